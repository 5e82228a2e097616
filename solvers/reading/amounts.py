"""A sheet's column as numbers in one unit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.reading.cells import GAPS, Cell, as_text
from solvers.reading.numerals import Numeral, read_numeral
from solvers.reading.units import Amount, as_shown, common_unit, read_amount

MARK_NAMES = {".": "point", ",": "comma"}


class Source(Protocol):
    header: list[str]
    decimal: str | None
    delimiter: str

    @property
    def marks_in_file(self) -> set[str]: ...
    def cells(self, column: int) -> list[Cell]: ...
    def line(self, position: int) -> str: ...
    def place(self, position: int, column: int | None) -> str: ...
    def mark_bad(
        self, position: int, column: int, cause: str, *, is_advised: bool = ...
    ) -> Any: ...


class Amounts(NamedTuple):
    values: Array  # NaN for a gap, and in rows now marked as bad
    unit: str = ""
    is_converted: bool = False  # whether its cells have several units


def read_amounts(sheet: Source, column: int, may_be_empty: bool) -> Amounts:
    cells = sheet.cells(column)
    if may_be_empty and all(isinstance(cell, float) or not cell for cell in cells):
        values = np.array([np.nan if cell == "" else cell for cell in cells])
        if not np.isinf(values).any():
            return Amounts(values)
    if (plain := _plain_numbers(cells, sheet.decimal)) is not None:
        return Amounts(plain)
    read = {cell: amount_of(cell) for cell in set(cells)}
    amounts = [read[cell] for cell in cells]
    numerals = [amount.numeral for amount in amounts]
    mark = sheet.decimal or _decimal_mark(sheet, column, numerals)
    values = np.array([n.with_point if mark == "." else n.with_comma for n in numerals], float)
    for position in np.flatnonzero(np.isnan(values)).tolist():
        text = as_text(cells[position])
        if may_be_empty and text.casefold() in GAPS:
            continue
        cause = f"{quote(text)} is not a number." if text else "the cell is empty."
        if numerals[position].mark:
            cause = f"{quote(text)} does not fit a column with a decimal {MARK_NAMES[mark]}."
        sheet.mark_bad(position, column, cause)
    return _in_one_unit(sheet, column, amounts, values)


def amount_of(cell: Cell) -> Amount:
    if isinstance(cell, str):
        return read_amount(cell)
    return Amount(Numeral(cell, cell) if np.isfinite(cell) else Numeral(None, None))


def _plain_numbers(cells: list[Cell], decimal: str | None) -> Array | None:
    """The quick way, for a column that Python reads as it stands and without doubt."""
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        return None
    dotted = (cell for cell in cells if isinstance(cell, str) and "." in cell)
    first = next(dotted, None)
    is_sure = first is None or (
        decimal != "," and any(read_numeral(cell).mark for cell in (first, *dotted))
    )
    has_underscore = any(isinstance(cell, str) and "_" in cell for cell in cells)
    return values if is_sure and not has_underscore and np.isfinite(values).all() else None


def _decimal_mark(sheet: Source, column: int, numerals: list[Numeral]) -> str:
    marks = [numeral.mark for numeral in numerals if numeral.mark]
    if marks:
        return max(".,", key=marks.count)
    doubtful = next((i for i, n in enumerate(numerals) if n.with_point != n.with_comma), None)
    if doubtful is None:
        return "."
    if len(sheet.marks_in_file) == 1:
        return next(iter(sheet.marks_in_file))
    text = as_text(sheet.cells(column)[doubtful])
    numeral = numerals[doubtful]
    is_plain = sheet.delimiter != ";" and "," not in text and numeral.unit in ("", "%")
    if not sheet.marks_in_file and (sheet.delimiter == "," or is_plain):
        return "."
    raise PrefnetError(
        f"{sheet.place(doubtful, column)}: {quote(text)} could be {numeral.with_point:g} or "
        f"{numeral.with_comma:g}, and nothing else in the file shows its decimal mark. "
        'Say which it is: --decimal "." or --decimal ",".'
    )


def _in_one_unit(sheet: Source, column: int, amounts: list[Amount], values: Array) -> Amounts:
    """Zero is the same in any unit, but for degrees."""
    is_degrees = np.array([amount.unit.startswith("°") for amount in amounts])
    counted = np.flatnonzero(np.isfinite(values) & ((values != 0) | is_degrees)).tolist()
    unit, factors = common_unit([amounts[i] for i in counted], sheet.header[column])
    fitting = [i for i in counted if amounts[i].unit in factors]
    cells = sheet.cells(column)
    for position in counted:
        own = amounts[position].unit
        if own in factors:
            if factors[own] != 1:
                values[position] = float(f"{values[position] * factors[own]:.14g}")
            continue
        values[position] = np.nan
        if own == "m:s":
            cause = (
                f"{quote(as_text(cells[position]))} could be hours or minutes. "
                "Put (h:mm) or (m:ss) in the heading."
            )
        else:
            cause = _unlike(sheet, cells, position, fitting[0]) + " Give the column one unit."
        sheet.mark_bad(position, column, cause, is_advised=False)
    currency = _currency(sheet, column, amounts, fitting)
    sizes = {factors[amounts[i].unit] for i in fitting}
    return Amounts(values, f"{currency} {as_shown(unit)}".strip(), bool(unit) and len(sizes) > 1)


def _currency(sheet: Source, column: int, amounts: list[Amount], positions: Sequence[int]) -> str:
    """Or a percent sign."""
    first_with = {amounts[i].numeral.unit: i for i in reversed(positions)}
    if "%" not in first_with:
        first_with.pop("", None)  # a currency is often written in the first row only
    if len(first_with) > 1:
        one, other = sorted(first_with.values())[:2]
        cause = _unlike(sheet, sheet.cells(column), other, one)
        raise PrefnetError(f"{sheet.place(other, column)}: {cause}")
    return next(iter(first_with), "")


def _unlike(sheet: Source, cells: list[Cell], position: int, other: int) -> str:
    return (
        f"{quote(as_text(cells[position]))} is not in the same unit as "
        f"{quote(as_text(cells[other]))} in {sheet.line(other)}."
    )
