"""The one reader of tables: it finds the header, then gives columns as numbers or text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, abridged, counted, listing, plain, quote, suggest
from solvers.reading.amounts import MARK_NAMES, amount_of, read_amounts
from solvers.reading.cells import Cell, Plain, as_text, folded, read_grids
from solvers.reading.headers import ABOUT_CRITERIA, find_header
from solvers.reading.text import FilePath, read_bytes
from solvers.reading.workbook import Linked, Uncomputed

_FOOTER = 20  # rows at the end in which summaries are looked for
_SPELLED_OUT = 2  # bad rows after the first, so that several can be mended at once
_SEARCHED = 1000  # bad rows, for faults of another kind
_MOST_SKIPPED = 0.25  # of the rows; leaving out more is no advice to give
_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum:?|summe|gesamt|average|mean", re.IGNORECASE)


class Sheet:
    """The rows below the header, which is the row that holds most of the `wanted` names.

    `decimal` is "." or ",", for files whose numbers do not show which they use.
    With `may_turn`, the names may also stand down the first column, as in a decision matrix.
    """

    aliases: Sequence[Sequence[str]] = ()
    hidden: Sequence[int] = ()  # the numbers of rows that a workbook hides
    is_turned = False
    is_typed = False  # whether `own_rows` gives more than text
    can_skip = True  # whether the caller has a way to leave bad rows out
    remedy = ""  # advice on bad rows, other than to leave them out

    def __init__(
        self,
        path: FilePath,
        wanted: Sequence[str],
        *,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        may_turn: bool = False,
    ) -> None:
        self.path = path
        self.content = read_bytes(path)
        self._begin(decimal)
        header = find_header(read_grids(self.content, path, encoding, sheet), wanted, may_turn)
        if header is None:
            raise PrefnetError(f"{path} is empty.")
        grid = header.grid
        self.delimiter = grid.delimiter
        self.hidden = grid.hidden
        self.is_turned = grid.is_turned
        self.header = [names[0] for names in header.names]
        self.aliases = [names[1:] for names in header.names]
        self.remarks += [f"Row {n} was read as part of the header." for n in header.passed_over]
        self.remarks += [
            f"The table at row {n} has the same columns, and was left out." for n in grid.twins
        ]
        # Long exports repeat the header on each page.
        repeated = [grid.rows[position][1] for position in header.rows]
        self.rows = [row for row in grid.rows[header.rows.stop :] if row[1] not in repeated]
        if not self.rows:
            raise PrefnetError(f"{path} has no rows below its header.")
        self._check_shape()

    def _begin(self, decimal: str | None) -> None:
        self.decimal = decimal and checks.one_of(decimal, "decimal mark", MARK_NAMES)
        self.bad_rows: dict[int, str] = {}  # by position in `rows`: what is wrong there
        self._spare: set[int] = set()  # bad rows that are no data at all
        self._precious: set[int] = set()  # and those which it would be bad advice to leave out
        self.remarks: list[str] = []

    def __len__(self) -> int:
        return len(self.rows)

    def _check_shape(self) -> None:
        width = len(self.header)
        for position, (_, cells) in enumerate(self.rows):
            if self.delimiter and any(map(as_text, cells[width:])):
                cause = f"it has {len(cells)} cells, and the header {width}"
                self.mark_bad(position, None, f"{cause}; does a value hold an unquoted separator?")
            elif self.delimiter == " " and len(cells) < width:
                cause = f"it has {len(cells)} cells, and the header {width}"
                self.mark_bad(position, None, f"{cause}; blanks do not show which is missing.")
        for position in range(max(2, len(self.rows) - _FOOTER), len(self.rows)):
            label = next(as_text(cell) for cell in self.rows[position][1] if as_text(cell))
            if _TOTALS.fullmatch(label):
                self._mark_spare(position, f"{quote(label)} looks like a summary row.")

    def mark_rows_about_criteria(self, columns: Sequence[int], values: Array) -> None:
        """Mark rows of weights or directions. `values` (rows, k) are those of `columns`."""
        count, found = len(self), dict[int, str]()
        for position in {*range(min(3, count)), *range(max(0, count - _FOOTER), count)}:
            texts = [as_text(cell) for cell in self.row(position, range(len(self.header)))]
            label = next((text for text in texts if text), "")
            if texts.index(label) not in columns and ABOUT_CRITERIA.fullmatch(label):
                found[position] = quote(label)
        # Without labels they show as a row of ±1 beside one of shares, in a table of other numbers.
        is_signs = (np.abs(values) == 1).all(axis=1)
        is_shares = (values > 0).all(axis=1) & (values.sum(axis=1) <= 1 + 1e-2)
        if count > 3 and is_signs.sum() == is_shares.sum() == 1:
            pair = {int(is_signs.argmax()), int(is_shares.argmax())}
            is_clear = (values[is_signs] < 0).any() or np.isclose(values[is_shares].sum(), 1)
            if is_clear and pair in ({0, 1}, {count - 2, count - 1}):
                found = {position: self.line(position) for position in pair} | found
        rows = " and ".join(found[position] for position in sorted(found))
        for position in found:
            self._mark_spare(position, f"{rows} must be about the criteria, not alternatives.")

    def column(self, name: str) -> int:
        found = [i for i, heading in enumerate(self.header) if folded(heading) == folded(name)]
        exact = [i for i in found if self.header[i] == name.strip()]
        if len(found) > 1 and len(exact) != 1:
            raise PrefnetError(f"{self.path} has {len(found)} columns named {quote(name)}.")
        found = exact or found or self.known_as(name)
        if len(found) > 1:
            headings = listing(self.header[i] for i in found)
            raise PrefnetError(f"In {self.path}, {quote(name)} stands for {headings}. Name one.")
        if not found:
            raise PrefnetError(f"{self.path} has no column {quote(name)}. {self._hint(name)}")
        return found[0]

    def known_as(self, name: str) -> list[int]:
        """The columns to which another row of the header gives that name."""
        return [i for i, others in enumerate(self.aliases) if folded(name) in map(folded, others)]

    def _hint(self, name: str) -> str:
        for heading in self.header:
            if "," in heading and folded(name) in map(folded, heading.split(",")):
                return f"In a flag, a name with a comma needs inner quotes: '\"{plain(heading)}\"'."
        return suggest(name, filter(None, self.header))

    def cells(self, column: int) -> list[Cell]:
        found = [cells[column] if column < len(cells) else "" for _, cells in self.rows]
        for position, cell in enumerate(() if self.delimiter else found):
            if isinstance(cell, Uncomputed):
                raise PrefnetError(
                    f"{self.place(position, column)}: the formula {quote(cell)} has no saved "
                    "value. Open the workbook in a spreadsheet program, and save it again."
                )
        return found

    def texts(self, column: int) -> list[str]:
        return [as_text(cell) for cell in self.cells(column)]

    def keys(self, column: int) -> list[Any]:
        """A column of labels, none of which may be empty."""
        texts = self.texts(column)
        for position in (i for i, text in enumerate(texts) if not text):
            self.mark_bad(position, column, "the cell is empty.")
        return texts

    def numbers(self, column: int, *, may_be_empty: bool = False) -> tuple[Array, str]:
        """The column's values (rows,), NaN in rows now marked as bad; and its unit, if any."""
        values, unit, is_converted = read_amounts(self, column, may_be_empty)
        if is_converted:
            self.note(f"The amounts in {quote(self.header[column])} were converted to {unit}.")
        return values, unit

    @cached_property
    def marks_in_file(self) -> set[str]:
        """The decimal marks proved by columns that hold nothing but numbers."""
        marks: set[str | None] = set()
        for column in range(len(self.header)):
            cells = [row[column] for _, row in self.rows[:1000] if column < len(row)]
            amounts = [amount_of(cell) for cell in cells if as_text(cell)]
            if all(amount.is_number for amount in amounts):
                marks.update(amount.numeral.mark for amount in amounts)
        return {mark for mark in marks if mark}

    def levels(self, column: int) -> list[str] | None:
        """The column's own words in their order, if it has such a type."""
        return None

    def row(self, position: int, columns: Sequence[int]) -> list[Cell]:
        cells = self.rows[position][1]
        return [cells[column] if column < len(cells) else "" for column in columns]

    def own_rows(self, positions: Sequence[int]) -> list[list[Plain]]:
        """Rows as the user has them, with "" for a gap."""
        columns = range(len(self.header))
        return [list(map(as_text, self.row(position, columns))) for position in positions]

    def links(self, position: int) -> dict[str, str]:
        """The addresses behind a row's cells, by heading."""
        cells = zip(self.header, self.row(position, range(len(self.header))), strict=True)
        return {heading: cell.address for heading, cell in cells if isinstance(cell, Linked)}

    def line(self, position: int) -> str:
        return f"{'column' if self.is_turned else 'row'} {self.rows[position][0]}"

    def place(self, position: int, column: int | None) -> str:
        where, across = f"{self.path}, {self.line(position)}", "row" if self.is_turned else "column"
        return where if column is None else f"{where}, {across} {quote(self.header[column])}"

    def mark_bad(
        self, position: int, column: int | None, cause: str, *, is_advised: bool = True
    ) -> None:
        """Without `is_advised`, the row is sound and only misread, so skipping it is no remedy."""
        self.bad_rows.setdefault(position, f"{self.place(position, column)}: {cause}")
        if not is_advised:
            self._precious.add(position)

    def _mark_spare(self, position: int, cause: str) -> None:
        self.bad_rows.pop(position, None)
        self.mark_bad(position, None, cause)
        self._spare.add(position)

    def note(self, text: str) -> None:
        self.remarks.append(text)

    def notes(self) -> list[str]:
        """How it was read, and which rows were left out."""
        hidden = [f"row {number}" for number in self.hidden]
        left_out = {"Faulty": self.lines(self.bad_rows), "Hidden": hidden}
        named = [counted(f"{k} rows left out of the table", v) for k, v in left_out.items() if v]
        return list(dict.fromkeys([*self.remarks, *named]))

    def lines(self, positions: Iterable[int]) -> list[str]:
        return list(dict.fromkeys(map(self.line, sorted(positions))))

    def good_rows(self, skip_bad_rows: bool, lost: Iterable[int] = ()) -> Array:
        """Positions of the rows with nothing wrong; any other is an error unless skipped.

        Skipping would also cost the rows that are `lost`.
        """
        good = np.setdiff1d(np.arange(len(self)), list(self.bad_rows))
        if not self.bad_rows or (skip_bad_rows and len(good)):
            return good
        parts = _each_said_once([self.bad_rows[p] for p in sorted(self.bad_rows)], self.path)
        if len(lines := self.lines(self.bad_rows)) > 1:
            parts.append(f"{len(lines):,} rows have such a fault ({abridged(lines)}).")
        parts += [self.remedy] if self.remedy else []
        loss = len({*self.bad_rows, *lost} - self._spare)
        is_harmless = loss <= _MOST_SKIPPED * len(self) and self._precious <= self._spare
        if len(good) and self.can_skip and is_harmless:
            parts.append("Use --skip-bad-rows (skip_bad_rows=True) to leave such rows out.")
        raise PrefnetError(" ".join(parts))


def _each_said_once(faults: list[str], path: FilePath) -> list[str]:
    """The first of `faults`, and a few others with what they add to it."""
    parts: list[str] = []
    said: set[str] = set()
    for fault in faults[:_SEARCHED]:
        place, _, cause = fault.removeprefix(f"{path}, ").partition(": ")
        new = [clause for clause in re.split(r"(?<=[.;]) ", cause) if clause not in said]
        column = place.partition(", ")[2]
        if (new or column not in said) and len(parts) <= _SPELLED_OUT:
            text = re.sub(";$", ".", " ".join(new)) or "the same."
            parts.append(f"Also {place}: {text}" if parts else fault)
        said.update([*new, column])
    return parts


def column_names(given: str | Iterable[str] | None) -> list[str]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [str(name) for name in given]
    return [] if given is None else [str(given)]


def column_name(given: object) -> str | None:
    """A frame's columns may be numbered."""
    return None if given is None else str(given)
