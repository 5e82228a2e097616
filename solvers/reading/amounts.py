"""A sheet's column as numbers in one unit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.reading.cells import GAPS, Cell, Stated, as_seen, as_text
from solvers.reading.number_formats import Formatted
from solvers.reading.numerals import Numeral, read_numeral
from solvers.reading.styles import NumberStyle, style_of
from solvers.reading.units import (
    Amount,
    Conversion,
    as_shown,
    common_unit,
    factor_between,
    is_money,
    read_amount,
    sign_of,
    split_heading,
)

if TYPE_CHECKING:
    from solvers.reading.sheet import Sheet

MARK_NAMES = {".": "point", ",": "comma"}
ONE_UNIT = " Give the column one unit."
_SAMPLE = 200  # cells, that show a column's style


class Amounts(NamedTuple):
    values: Array  # NaN for a gap, and in rows now marked as bad
    style: NumberStyle
    unit: str = ""
    remark: str = ""  # on how its units were brought together
    doubt: str = ""  # on its decimal mark, if nothing proves that


def read_amounts(sheet: Sheet, column: int, may_be_empty: bool) -> Amounts:
    cells = sheet.cells(column)
    if (plain := _plain_numbers(cells, sheet.decimal, may_be_empty)) is not None:
        return Amounts(plain, _style(sheet, cells, plain, None, ""))
    amounts = sheet.amounts_in(cells)
    numerals = [amount.numeral for amount in amounts]
    mark, doubt = _decimal_mark(sheet, column, cells, numerals)
    values = np.array([n.with_comma if mark == "," else n.with_point for n in numerals], float)
    for position in np.flatnonzero(np.isnan(values)).tolist():
        text = as_text(cells[position])
        if may_be_empty and text.casefold() in GAPS:
            continue
        cause = f"{quote(text)} is not a number." if text else "the cell is empty."
        if mark and numerals[position].mark:
            cause = f"{quote(text)} does not fit a column with a decimal {MARK_NAMES[mark]}."
        sheet.mark_bad(position, column, cause)
    unit, remark = _into_one_unit(sheet, column, cells, amounts, values)
    return Amounts(values, _style(sheet, cells, values, mark, unit), unit, remark, doubt)


def amount_of(cell: Cell) -> Amount:
    if isinstance(cell, str):
        return read_amount(cell)
    if not np.isfinite(cell):
        return Amount(Numeral(None, None))
    if isinstance(cell, Formatted):
        own = cell.format
        return Amount(Numeral(cell, cell, own.currency), own.unit, own.after.startswith(" "))
    return Amount(Numeral(cell, cell))


def _plain_numbers(cells: list[Cell], decimal: str | None, may_be_empty: bool) -> Array | None:
    """The quick way, for a column that Python reads as it stands and without doubt."""
    kinds = set(map(type, cells))
    if Formatted in kinds and any(isinstance(c, Formatted) and c.format.has_unit for c in cells):
        return None
    gaps = cells.count("") if may_be_empty else 0
    try:
        values = np.array([np.nan if c == "" else c for c in cells] if gaps else cells, dtype=float)
    except ValueError:
        return None
    dotted = (cell for cell in cells if isinstance(cell, str) and "." in cell)
    first = next(dotted, None)
    is_sure = first is None or (
        decimal != "," and any(read_numeral(cell).mark for cell in (first, *dotted))
    )
    has_underscore = any(isinstance(cell, str) and "_" in cell for cell in cells)
    is_finite = np.isfinite(values).sum() + gaps == len(values)
    return values if is_sure and not has_underscore and is_finite else None


def _style(
    sheet: Sheet, cells: list[Cell], values: Array, mark: str | None, unit: str
) -> NumberStyle:
    """A column's style. Without a `mark` of its own, a column has that of the rest of the file."""
    known = np.flatnonzero(np.isfinite(values))
    sample = [*known[:_SAMPLE], known[np.abs(values[known]).argmax()]] if len(known) else []
    own = [cells[position] for position in sample if not isinstance(cells[position], Stated)]
    # A frame's numbers were never written in any way.
    texts = [as_seen(cell) for cell in own if isinstance(cell, str) or not sheet.is_typed]
    if mark is None:
        is_pointless = not any("." in text for text in texts)
        has_commas = is_pointless and (sheet.decimal == "," or sheet.marks_in_file == {","})
        mark = "," if has_commas else "."
    return style_of(texts, values, mark, unit)


def _decimal_mark(
    sheet: Sheet, column: int, cells: list[Cell], numerals: list[Numeral]
) -> tuple[str | None, str]:
    """A column's decimal mark, or None if it makes no difference.

    With it comes a doubt, if it is only assumed.
    """
    marks = [numeral.mark for numeral in numerals if numeral.mark]
    is_twofold = (not n.mark and n.with_point != n.with_comma for n in numerals)
    doubtful = next((position for position, is_so in enumerate(is_twofold) if is_so), None)
    if sheet.decimal and (doubtful is not None or len(set(marks)) > 1):
        return sheet.decimal, ""
    if marks or doubtful is None:
        return max(".,", key=marks.count) if marks else None, ""
    text, numeral = as_text(cells[doubtful]), numerals[doubtful]
    point, comma = numeral.with_point or 0, numeral.with_comma or 0
    is_plain = sheet.delimiter != ";" and "," not in text and numeral.unit in ("", "%")
    is_assumed = not sheet.marks_in_file and (sheet.delimiter == "," or is_plain)
    mark = next(iter(sheet.marks_in_file)) if len(sheet.marks_in_file) == 1 else None
    mark = "." if is_assumed else mark
    chosen, other = (comma, point) if mark == "," else (point, comma)
    # Beside 649 €, nobody takes 1.049 € for a euro and five cents.
    is_price = numeral.unit not in ("", "%") or is_money(split_heading(sheet.header[column])[1])
    sure = (abs(n.with_point or 0) for n in numerals if n.with_point == n.with_comma)
    is_dwarfed = abs(chosen) < abs(other) and any(value >= 50 * abs(chosen) for value in sure)
    if mark is None or (is_price and is_dwarfed):
        raise PrefnetError(
            f"{sheet.place(doubtful, column)}: {quote(text)} could be {point:g} or {comma:g}, "
            "and the file does not show its decimal mark."
        ).advising('Say which it is: --decimal "." or --decimal ",".')
    largest = max(abs(n.with_point or 0) for n in numerals)
    is_usual = abs(chosen) > abs(other) and (is_price or mark == "," or largest >= 10_000)
    # A point in another column proves little where 42.500 stands beside 38.900.
    is_round = all(f"{n.with_point or 0:.3f}".endswith("0") for n in numerals)
    is_suspect = abs(chosen) < abs(other) and mark == "." and (sheet.delimiter == ";" or is_round)
    if is_dwarfed or is_suspect or (is_assumed and not is_usual):
        taken, spurned = (f"{'about ' * (value % 1 > 0)}{value:.0f}" for value in (chosen, other))
        heading = quote(sheet.header[column])
        return mark, f"In {heading}, {quote(text)} was read as {taken}, and not as {spurned}."
    return mark, ""


def _into_one_unit(
    sheet: Sheet, column: int, cells: list[Cell], amounts: list[Amount], values: Array
) -> tuple[str, str]:
    """Convert the `values`, and give their unit and a remark on that.

    Zero is the same in any unit, but for degrees.
    """
    is_degrees = np.array([amount.unit.startswith("°") for amount in amounts])
    counted = np.flatnonzero(np.isfinite(values) & ((values != 0) | is_degrees)).tolist()
    adopting = _without_need_of_a_unit(cells, amounts, counted)
    voting = [position for position in counted if position not in adopting]
    unit, factors = _conversion([amounts[i] for i in voting], sheet.header[column])
    fitting = [i for i in voting if amounts[i].unit in factors]
    for position in voting:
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
            cause = _unlike(sheet, cells, position, fitting[0]) + ONE_UNIT
        sheet.mark_bad(position, column, cause, is_advised=False)
    shown = as_shown(_one_currency(sheet, column, cells, amounts, values, fitting), unit)
    heading = quote(sheet.header[column])
    if unit and len({factors[amounts[i].unit] for i in fitting}) > 1:
        return shown, f"The amounts in {heading} were converted to {shown}."
    if unit and any(not isinstance(cells[position], Stated) for position in adopting):
        return shown, f"The numbers without a unit in {heading} were taken to be in {shown}."
    return shown, ""


def _without_need_of_a_unit(
    cells: list[Cell], amounts: list[Amount], counted: list[int]
) -> set[int]:
    """Bare numbers that a person has stated, or that only lack their column's one format."""
    bare = [i for i in counted if not (amounts[i].unit or amounts[i].numeral.unit)]
    is_clock = any(":" in as_text(cells[i]) for i in counted[:_SAMPLE])  # 13 could be hours
    if len(bare) == len(counted) or is_clock:
        return set()
    formats = {amounts[i].unit for i in counted if isinstance(cells[i], Formatted)} - {""}
    kinds = (Stated, float) if len(formats) == 1 else Stated
    return {position for position in bare if isinstance(cells[position], kinds)}


def _conversion(amounts: list[Amount], heading: str) -> Conversion:
    """Where only some cells have a unit, the others are in that of the `heading`."""
    units, stated = {amount.unit for amount in amounts}, split_heading(heading)[1]
    factors = {own: factor for own in units if own and (factor := factor_between(own, stated))}
    if "" in units and factors:
        return Conversion(stated, {"": 1.0} | factors)
    return common_unit(amounts, heading)


def _one_currency(
    sheet: Sheet,
    column: int,
    cells: list[Cell],
    amounts: list[Amount],
    values: Array,
    positions: Sequence[int],
) -> str:
    """The commonest currency or percent sign. Rows with another are marked as bad."""
    written = Counter(amounts[i].numeral.unit for i in positions)
    if "%" not in written:
        written.pop("", None)  # a currency is often written in the first row only
    currency = written.most_common(1)[0][0] if written else ""
    others = {own for own in written if sign_of(own) != sign_of(currency)}
    if others:
        first = next(i for i in positions if amounts[i].numeral.unit == currency)
        for position in (i for i in positions if amounts[i].numeral.unit in others):
            values[position] = np.nan
            cause = _unlike(sheet, cells, position, first)
            sheet.mark_bad(position, column, cause, is_advised=False)
    return currency


def _unlike(sheet: Sheet, cells: list[Cell], position: int, other: int) -> str:
    return (
        f"{quote(as_seen(cells[position]))} is not in the same unit as "
        f"{quote(as_seen(cells[other]))} in {sheet.line(other)}."
    )
