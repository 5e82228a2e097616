"""The one reader of tables: it finds the header, then gives columns as numbers or text."""

from __future__ import annotations

import copy
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, abridged, counted, listing, plain, quote, suggest
from solvers.reading.amounts import MARK_NAMES, Amounts, amount_of, read_amounts
from solvers.reading.cells import GAPS, Cell, Plain, Stated, as_seen, as_text, folded, read_grids
from solvers.reading.headers import Header, find_header
from solvers.reading.number_formats import Formatted
from solvers.reading.text import FilePath, on_code_page, read_bytes
from solvers.reading.units import Amount, read_amount
from solvers.reading.workbook import Linked, Uncomputed

FOOTER = 20  # rows at the end in which summaries are looked for
_SPELLED_OUT = 2  # bad rows after the first, so that several can be mended at once
_SEARCHED = 1000  # bad rows, for faults of another kind
_MOST_SKIPPED = 0.25  # of the rows; leaving out more is no advice to give
_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum:?|summe|gesamt|average|mean", re.IGNORECASE)


class Sheet:
    """The rows below the header, which is the row that holds most of the `wanted` names.

    `decimal` is "." or ",", for files whose numbers do not show which they use.
    With `may_turn`, the names may also stand down the first column, as in a decision matrix.
    With a `header` that a person has seen, the file is not read again.
    """

    aliases: Sequence[Sequence[str]] = ()
    hidden: Sequence[int] = ()  # the numbers of rows that a workbook hides
    hidden_columns: frozenset[int] = frozenset()
    other_sheets: Sequence[str] = ()  # of its workbook
    code_page = ""  # if that was guessed
    is_turned = False
    is_typed = False  # whether `own_rows` gives more than text
    is_reviewed = False  # whether a person has seen its doubtful rows, and kept these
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
        header: Header | None = None,
    ) -> None:
        self._begin(decimal)
        is_sheet_named = header is not None or sheet is not None
        if header is None:
            self.content = read_bytes(path)
            header = find_header(read_grids(self.content, path, encoding, sheet), wanted, may_turn)
        if header is None:
            raise PrefnetError(f"{path} is empty.")
        grid = header.grid
        self.path = path
        self.delimiter = grid.delimiter
        self.hidden, self.hidden_columns = grid.hidden, grid.hidden_columns
        self.code_page = grid.code_page
        self.is_turned = grid.is_turned
        self.header = [names[0] for names in header.names]
        self.aliases = [names[1:] for names in header.names]
        if not (grid.delimiter or is_sheet_named):
            self.other_sheets = [name for name in grid.siblings if name != grid.name]
        self.remarks += self._on_layout(header)
        # Long exports repeat the header on each page.
        repeated = [grid.rows[position][1] for position in header.rows]
        self.rows = [row for row in grid.rows[header.rows.stop :] if row[1] not in repeated]
        if not self.rows:
            raise PrefnetError(f"{path} has no rows below its header.{self._on_other_sheets()}")
        self._check_shape()

    def _begin(self, decimal: str | None) -> None:
        self.decimal = decimal and checks.one_of(decimal, "decimal mark", MARK_NAMES)
        self.meanings: Mapping[int, Mapping[str, str]] = {}  # by column and text; "" is any gap
        self.remarks: list[str] = []
        self._amounts: dict[str, Amount] = {}
        self.forget_faults()

    def forget_faults(self) -> None:
        self.bad_rows: dict[int, str] = {}  # by position in `rows`: what is wrong there, and where
        self.causes: dict[int, str] = {}  # the same, without the place
        self.spare_rows: set[int] = set()  # bad rows that are no data at all
        self._precious: set[int] = set()  # and those which it would be bad advice to leave out

    def _on_layout(self, header: Header) -> list[str]:
        grid = header.grid
        remarks = [on_code_page(grid.code_page)] if grid.code_page else []
        if self.other_sheets:
            remarks.append(f"The sheet {quote(grid.name)} was read.{self._on_other_sheets()}")
        remarks += [f"Row {n} was read as part of the header." for n in header.passed_over]
        remarks += [
            f"The table at row {n} has the same columns, and was left out." for n in grid.twins
        ]
        above = [
            f"row {number}"
            for number, cells in grid.rows[: header.rows.start]
            if sum(amount.is_number for amount in self.amounts_in(cells)) > 1
        ]
        if above and not grid.is_turned:
            remarks.append(counted("Rows of numbers above the header, which were left out", above))
        return remarks

    def _on_other_sheets(self) -> str:
        return f" The workbook also has {listing(self.other_sheets)}." * bool(self.other_sheets)

    def without(self, positions: Iterable[int]) -> Self:
        """A copy that lacks those rows, and in which no row is marked as bad."""
        gone, twin = set(positions), copy.copy(self)
        if gone:
            twin.rows = [row for position, row in enumerate(self.rows) if position not in gone]
        twin.remarks = list(self.remarks)
        twin.forget_faults()
        return twin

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
        for position in range(max(2, len(self.rows) - FOOTER), len(self.rows)):
            label = next(as_text(cell) for cell in self.rows[position][1] if as_text(cell))
            if _TOTALS.fullmatch(label):
                self.mark_spare(position, f"{quote(label)} looks like a summary row.")

    def is_set_apart(self, position: int) -> bool:
        """Whether empty rows part it, and few others, from the rest."""
        numbers = [number for number, _ in self.rows[max(0, position - 3) : position + 1]]
        is_near_the_end = bool(numbers) and position >= max(3, len(self) - 3)
        return is_near_the_end and np.diff(numbers).max() > self.rows[1][0] - self.rows[0][0]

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
            raise PrefnetError(
                f"{self.path} has no column {quote(name)}. {self._hint(name)}"
                f"{self._on_other_sheets()}{self.code_page and ' ' + on_code_page(self.code_page)}"
            )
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
        return self.as_meant(column, found)

    def as_meant(self, column: int, cells: list[Cell]) -> list[Cell]:
        """Some of a column's `cells`, with what a person has said that they mean."""
        if not (meanings := self.meanings.get(column)):
            return cells
        stated = {text: Stated(meaning) for text, meaning in meanings.items()}
        stated |= dict.fromkeys(GAPS, stated[""]) if "" in stated else {}
        texts = map(as_seen, cells)
        return [
            stated.get(text.casefold() if text.casefold() in GAPS else text, cell)
            for text, cell in zip(texts, cells, strict=True)
        ]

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
        found = self.amounts(column, may_be_empty=may_be_empty)
        return found.values, found.unit

    def amounts(self, column: int, *, may_be_empty: bool) -> Amounts:
        found = read_amounts(self, column, may_be_empty)
        self.remarks += [found.remark] if found.remark else []
        return found

    def amounts_in(self, cells: Sequence[Cell]) -> list[Amount]:
        """Each text is read once, for this sheet and its copies."""
        known = self._amounts
        unread = set(cells) - known.keys()
        known |= {text: read_amount(text) for text in unread if isinstance(text, str)}
        return [known[cell] if isinstance(cell, str) else amount_of(cell) for cell in cells]

    @cached_property
    def marks_in_file(self) -> set[str]:
        """The decimal marks proved by columns that hold nothing but numbers and gaps."""
        marks: set[str | None] = set()
        for column in range(len(self.header)):
            cells = [row[column] for _, row in self.rows[:1000] if column < len(row)]
            filled = [cell for cell in cells if as_text(cell).casefold() not in GAPS]
            if all(amount.is_number for amount in self.amounts_in(filled[:1])):
                amounts = self.amounts_in(filled)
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

    def formatted(self, position: int) -> dict[int, str]:
        """By column, a row's numbers that a workbook shows with a unit."""
        cells = enumerate(self.rows[position][1])
        return {i: c.text for i, c in cells if isinstance(c, Formatted) and c.format.has_unit}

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
        """Mark a row as faulty.

        Without `is_advised`, the row is sound and only misread, so skipping it is no remedy.
        """
        self.bad_rows.setdefault(position, f"{self.place(position, column)}: {cause}")
        self.causes.setdefault(position, cause)
        if not is_advised:
            self._precious.add(position)

    def mark_spare(self, position: int, cause: str) -> None:
        self.bad_rows.pop(position, None)
        self.causes.pop(position, None)
        self.mark_bad(position, None, cause)
        self.spare_rows.add(position)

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
        advice = [self.remedy] if self.remedy else []
        loss = len({*self.bad_rows, *lost} - self.spare_rows)
        is_harmless = loss <= _MOST_SKIPPED * len(self) and self._precious <= self.spare_rows
        if len(good) and self.can_skip and is_harmless:
            advice.append("Use --skip-bad-rows (skip_bad_rows=True) to leave such rows out.")
        error = PrefnetError(" ".join(parts))
        raise error.advising(" ".join(advice)) if advice else error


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
    """Turn a column's number into text."""
    return None if given is None else str(given)
