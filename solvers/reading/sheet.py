"""The one reader of tables: it finds the header, then gives columns as numbers or text."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, quote, suggest
from solvers.reading.cells import Cell, Grid, Plain, read_grids, turned
from solvers.reading.numerals import Numeral, read_numeral
from solvers.reading.text import FilePath, read_bytes
from solvers.reading.workbook import Uncomputed

_HEADER_WITHIN = 200  # rows
_FOOTER = 20  # rows at the end in which summaries are looked for
_MOST_LISTED = 8
GAPS = ("", "na", "n/a", "nan", "null", "-")  # ways to write that there is no value
_MARK_NAMES = {".": "point", ",": "comma"}
_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum:?|summe|gesamt|average|mean", re.IGNORECASE)
# Rows that decision matrices carry above or below their alternatives.
_ABOUT_CRITERIA = re.compile(
    r"((criteri(a|on)|attribute)[ _])?(weight(ing)?s?|types?|directions?|senses?|impacts?"
    r"|importance|min ?/ ?max|max ?/ ?min|benefit ?/ ?cost|cost ?/ ?benefit)( ?\(.*\))?:?",
    re.IGNORECASE,
)


def folded(name: Cell) -> str:
    """A heading without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", as_text(name)).split()).casefold()


def as_text(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"


class Sheet:
    """The rows below the header, which is the row that holds most of the `wanted` names.

    `decimal` is "." or ",", for files whose numbers do not show which they use.
    With `may_turn`, the names may also stand down the first column, as in a decision matrix.
    """

    is_turned = False
    is_typed = False  # whether `own_values` gives more than text
    can_skip = True  # whether the caller has a way to leave bad rows out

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
        self.path, self.content = path, read_bytes(path)
        self.decimal = decimal and checks.one_of(decimal, "decimal mark", _MARK_NAMES)
        names, best = {folded(name) for name in wanted}, None
        grids = read_grids(self.content, path, encoding, sheet)
        for grid in _in_all_forms(grids, names, may_turn):
            found = _header_of(grid, names)
            if found and (best is None or found[0][0] > best[0][0]):
                best = (*found, grid)
            if best and best[0][0] >= len(names):
                break
        if best is None:
            raise PrefnetError(f"{path} is empty.")
        _, position, grid = best
        self.delimiter, header = grid.delimiter, grid.rows[position][1]
        self.hidden, self.is_turned = grid.hidden, grid.is_turned
        self.header = [" ".join(as_text(cell).split()) for cell in header]
        # Long exports repeat the header on each page.
        self.rows = [row for row in grid.rows[position + 1 :] if row[1] != header]
        if not self.rows:
            raise PrefnetError(f"{path} has no rows below its header.")
        self.bad_rows: dict[int, str] = {}  # by position in `rows`: what is wrong there
        self._check_shape()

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
                self.mark_bad(position, None, f"{quote(label)} looks like a summary row.")

    def mark_rows_about_criteria(self, columns: Sequence[int], values: Array) -> None:
        """Mark rows of weights or directions. `values` (rows, k) are those of `columns`."""
        count, found = len(self), dict[int, str]()
        for position in {*range(min(3, count)), *range(max(0, count - _FOOTER), count)}:
            texts = [as_text(cell) for cell in self.row(position, range(len(self.header)))]
            label = next((text for text in texts if text), "")
            if texts.index(label) not in columns and _ABOUT_CRITERIA.fullmatch(label):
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
            self.bad_rows.pop(position, None)
            self.mark_bad(position, None, f"{rows} must be about the criteria, not alternatives.")

    def column(self, name: str) -> int:
        found = [i for i, heading in enumerate(self.header) if folded(heading) == folded(name)]
        exact = [i for i in found if self.header[i] == name.strip()]
        if not found:
            hint = suggest(name, filter(None, self.header))
            raise PrefnetError(f"{self.path} has no column {quote(name)}. {hint}")
        if len(found) > 1 and len(exact) != 1:
            raise PrefnetError(f"{self.path} has {len(found)} columns named {quote(name)}.")
        return (exact or found)[0]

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
        cells = self.cells(column)
        if may_be_empty and all(isinstance(cell, float) or not cell for cell in cells):
            values = np.array([np.nan if cell == "" else cell for cell in cells])
            if not np.isinf(values).any():
                return values, ""
        if (plain := self._plain_numbers(cells)) is not None:
            return plain, ""
        numerals = [_numeral(cell) for cell in cells]
        mark = self.decimal or self._decimal_mark(column, numerals)
        values = np.array(
            [n.with_point if mark == "." else n.with_comma for n in numerals], dtype=float
        )
        for position in np.flatnonzero(np.isnan(values)).tolist():
            text = as_text(cells[position])
            if may_be_empty and text.casefold() in GAPS:
                continue
            cause = f"{quote(text)} is not a number." if text else "the cell is empty."
            if numerals[position].mark:
                cause = f"{quote(text)} does not fit a column with a decimal {_MARK_NAMES[mark]}."
            self.mark_bad(position, column, cause)
        return values, self._unit(column, numerals, values)

    def _plain_numbers(self, cells: list[Cell]) -> Array | None:
        """The quick way, for a column that Python reads as it stands and without doubt."""
        try:
            values = np.array(cells, dtype=float)
        except ValueError:
            return None
        dotted = (cell for cell in cells if isinstance(cell, str) and "." in cell)
        first = next(dotted, None)
        is_sure = first is None or (
            self.decimal != "," and any(read_numeral(cell).mark for cell in (first, *dotted))
        )
        has_underscore = any(isinstance(cell, str) and "_" in cell for cell in cells)
        return values if is_sure and not has_underscore and np.isfinite(values).all() else None

    def _decimal_mark(self, column: int, numerals: list[Numeral]) -> str:
        marks = [numeral.mark for numeral in numerals if numeral.mark]
        if marks:
            return max(".,", key=marks.count)
        doubtful = next((i for i, n in enumerate(numerals) if n.with_point != n.with_comma), None)
        if doubtful is None:
            return "."
        if len(self._marks_in_file) == 1:
            return next(iter(self._marks_in_file))
        text = as_text(self.cells(column)[doubtful])
        numeral = numerals[doubtful]
        is_plain = self.delimiter != ";" and "," not in text and numeral.unit in ("", "%")
        if not self._marks_in_file and (self.delimiter == "," or is_plain):
            return "."
        raise PrefnetError(
            f"{self.place(doubtful, column)}: {quote(text)} could be {numeral.with_point:g} or "
            f"{numeral.with_comma:g}, and nothing else in the file shows its decimal mark. "
            'Say which it is: --decimal "." or --decimal ",".'
        )

    @cached_property
    def _marks_in_file(self) -> set[str]:
        """The decimal marks proved by columns that hold nothing but numbers."""
        marks: set[str | None] = set()
        for column in range(len(self.header)):
            cells = [row[column] for _, row in self.rows[:1000] if column < len(row)]
            numerals = [_numeral(cell) for cell in cells if as_text(cell)]
            if all(numeral[:2] != (None, None) for numeral in numerals):
                marks.update(numeral.mark for numeral in numerals)
        return {mark for mark in marks if mark}

    def _unit(self, column: int, numerals: list[Numeral], values: Array) -> str:
        first_with = {numerals[i].unit: i for i in np.flatnonzero(np.nan_to_num(values))[::-1]}
        if "%" not in first_with:
            first_with.pop("", None)  # a currency is often written in the first row only
        if len(first_with) > 1:
            one, other = sorted(first_with.values())[:2]
            cells = self.cells(column)
            raise PrefnetError(
                f"{self.place(other, column)}: {quote(as_text(cells[other]))} is not in the same "
                f"unit as {quote(as_text(cells[one]))} in {self.line(one)}."
            )
        return next(iter(first_with), "")

    def levels(self, column: int) -> list[str] | None:
        """The column's own words in their order, if it has such a type."""
        return None

    def row(self, position: int, columns: Sequence[int]) -> list[Cell]:
        cells = self.rows[position][1]
        return [cells[column] if column < len(cells) else "" for column in columns]

    def own_values(self, position: int, columns: Sequence[int]) -> list[Plain]:
        """A row as the user has it, with "" for a gap."""
        return list(map(as_text, self.row(position, columns)))

    def line(self, position: int) -> str:
        return f"{'column' if self.is_turned else 'row'} {self.rows[position][0]}"

    def place(self, position: int, column: int | None) -> str:
        where, across = f"{self.path}, {self.line(position)}", "row" if self.is_turned else "column"
        return where if column is None else f"{where}, {across} {quote(self.header[column])}"

    def mark_bad(self, position: int, column: int | None, cause: str) -> None:
        self.bad_rows.setdefault(position, f"{self.place(position, column)}: {cause}")

    def good_rows(self, skip_bad_rows: bool) -> Array:
        """Positions of the rows with nothing wrong; any other is an error unless skipped."""
        good = np.setdiff1d(np.arange(len(self)), list(self.bad_rows))
        if self.bad_rows and not (skip_bad_rows and len(good)):
            lines = ", ".join(map(self.line, sorted(self.bad_rows)[:_MOST_LISTED]))
            lines += ", …" * (len(self.bad_rows) > _MOST_LISTED)
            more = f" {len(self.bad_rows):,} rows have such a fault ({lines})."
            more *= len(self.bad_rows) > 1
            hint = " Use --skip-bad-rows (skip_bad_rows=True) to leave such rows out." * bool(
                len(good) and self.can_skip
            )
            raise PrefnetError(f"{self.bad_rows[min(self.bad_rows)]}{more}{hint}")
        return good


def column_names(given: str | Iterable[str] | None) -> list[str]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return [str(name) for name in given]
    return [] if given is None else [str(given)]


def column_name(given: object) -> str | None:
    """A frame's columns may be numbered."""
    return None if given is None else str(given)


def _numeral(cell: Cell) -> Numeral:
    if isinstance(cell, str):
        return read_numeral(cell)
    return Numeral(cell, cell) if np.isfinite(cell) else Numeral(None, None)


def _in_all_forms(grids: Iterable[Grid], names: set[str], may_turn: bool) -> Iterator[Grid]:
    """Each grid as it is, and on its side if one of the `names` leads a row of numbers."""
    for grid in grids:
        led = [cells for _, cells in grid.rows[:_HEADER_WITHIN] if folded(cells[0]) in names]
        is_turned = any(len(cells) > 1 and _numeral(cells[1])[:2] != (None, None) for cells in led)
        is_upright = any(len(names & set(map(folded, cells))) > 1 for cells in led)
        if may_turn and not is_upright and (is_turned or len({folded(c[0]) for c in led}) > 1):
            yield turned(grid)
        yield grid


def _header_of(grid: Grid, names: set[str]) -> tuple[tuple[int, int], int] | None:
    """The best row's score and position. Where no name matches, the most text decides."""

    def score(cells: list[Cell]) -> tuple[int, int]:
        headings = {folded(cell) for cell in cells}
        stems = headings | {re.sub(r"[ _.]?\d+$|[ _.]\w$", "", heading) for heading in headings}
        words = sum(bool(h) and read_numeral(h)[:2] == (None, None) for h in headings)
        return len(names & stems), words

    scores = [score(cells) for _, cells in grid.rows[:_HEADER_WITHIN]]
    return (max(scores), scores.index(max(scores))) if scores else None
