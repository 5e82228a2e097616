"""Rows of a list that may be no alternatives: summaries, section headings and weights."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from solvers.checks import Array
from solvers.errors import quote
from solvers.reading.cells import as_text
from solvers.reading.headers import ABOUT_CRITERIA
from solvers.reading.sheet import FOOTER, Sheet

_TOP = 3  # rows at the start, in which such rows stand too
_SUBTOTALS = {"total", "totals", "subtotal", "sub-total", "sub total", "grand total"}
_STATISTICS = re.compile(
    r"(best|worst|ideal|lowest|highest|cheapest|min|max|minimum|maximum|median|avg|average|mean)"
    r"\b.{0,20}",
    re.IGNORECASE,
)


class Stray(NamedTuple):
    cause: str
    # A "heading" has no values, a "summary" has some, and a "suspect" may well be an alternative.
    kind: Literal["heading", "summary", "suspect"]


def stray_rows(sheet: Sheet, columns: Sequence[int], values: Array) -> dict[int, Stray]:
    """The rows that may be no alternatives, by position.

    `values` (rows, k) are those of the `columns` that hold numbers.
    """
    count = len(sheet)
    ends = sorted({*range(min(_TOP, count)), *range(max(0, count - FOOTER), count)})
    found = _headings(sheet, values) | _subtotals(sheet, columns)
    # One summary must not count towards another.
    is_data = np.ones(count, dtype=bool)
    is_data[[*found, *sheet.spare_rows]] = False
    is_data[[p for p in ends if _STATISTICS.fullmatch(_name(sheet, p, columns))]] = False
    for position in ends:
        if position not in found and (stray := _summary(sheet, position, columns, values, is_data)):
            found[position] = stray
    return _swallowing(sheet) | found | _about_criteria(sheet, ends, columns, values)


def _texts(sheet: Sheet, position: int) -> list[str]:
    return [as_text(cell) for cell in sheet.row(position, range(len(sheet.header)))]


def _name(sheet: Sheet, position: int, columns: Sequence[int]) -> str:
    """A row's first entry, unless that is one of its values."""
    first = next(((i, text) for i, text in enumerate(_texts(sheet, position)) if text), (0, ""))
    return "" if first[0] in columns else first[1]


def _headings(sheet: Sheet, values: Array) -> dict[int, Stray]:
    found = {}
    for position in np.flatnonzero(np.isnan(values).all(axis=1)).tolist() if values.size else ():
        texts = list(filter(None, _texts(sheet, position)))
        if len(texts) == 1:
            cause = f"{quote(texts[0])} has no values, and looks like a heading or a remark."
            found[position] = Stray(cause, "heading")
    return found


def _subtotals(sheet: Sheet, columns: Sequence[int]) -> dict[int, Stray]:
    firsts = (cells[0] for _, cells in sheet.rows)
    return {
        position: Stray(f"{quote(first.strip())} looks like a summary row.", "summary")
        for position, first in enumerate(firsts if 0 not in columns else ())
        if isinstance(first, str) and first.strip(" :").lower() in _SUBTOTALS
    }


def _swallowing(sheet: Sheet) -> dict[int, Stray]:
    """Rows with a cell that seems to hold further rows, as after a quote that was not closed."""
    delimiter, least = sheet.delimiter, max(2, len(sheet.header) - 1)
    cause = "a cell holds what look like further rows. A quotation mark may not be closed."
    return {
        position: Stray(cause, "suspect")
        for position, (_, cells) in enumerate(sheet.rows if delimiter else ())
        for cell in cells
        if isinstance(cell, str) and "\n" in cell and cell.count(delimiter) >= least
    }


def _summary(
    sheet: Sheet, position: int, columns: Sequence[int], values: Array, is_data: Array
) -> Stray | None:
    """Flag a row whose every value is the least, most, mean, median or sum of the rest."""
    is_named = not is_data[position]
    is_apart = sheet.is_set_apart(position)
    own = values[position]
    has_value = np.isfinite(own)
    is_last = position == len(values) - 1 and position > _TOP
    if has_value.sum() < (1 if is_named else 2 if is_apart else 3 if is_last else np.inf):
        return None
    rest = values[is_data & (np.arange(len(values)) != position)][:, has_value]
    if len(rest) < 2 or np.isnan(rest).all(axis=0).any():
        return None
    own = own[has_value]
    is_extreme = (own == np.nanmin(rest, axis=0)) | (own == np.nanmax(rest, axis=0))
    middles = [statistic(rest, axis=0) for statistic in (np.nanmean, np.nanmedian, np.nansum)]
    is_derived = is_extreme | np.isclose(own, middles, 0.02 if is_named else 1e-3).any(axis=0)
    is_twin = (rest == own).all(axis=1).any()
    if not (is_derived if is_named or is_apart else is_extreme).all() or (is_twin and not is_named):
        return None
    name = _name(sheet, position, columns)
    if is_named:
        return Stray(f"{quote(name)} looks like a summary row.", "summary")
    cause = f"{quote(name) if name else 'it'} has only values that sum up the other rows."
    return Stray(cause, "suspect")


def _about_criteria(
    sheet: Sheet, ends: Sequence[int], columns: Sequence[int], values: Array
) -> dict[int, Stray]:
    """Rows of weights or directions."""
    count, names = len(sheet), {position: _name(sheet, position, columns) for position in ends}
    found = {p: quote(name) for p, name in names.items() if ABOUT_CRITERIA.fullmatch(name)}
    # Without labels they show as a row of ±1 beside one of shares, in a table of other numbers.
    is_signs = (np.abs(values) == 1).all(axis=1)
    is_shares = (values > 0).all(axis=1) & (values.sum(axis=1) <= 1 + 1e-2)
    if count > 3 and is_signs.sum() == is_shares.sum() == 1:
        pair = {int(is_signs.argmax()), int(is_shares.argmax())}
        is_clear = (values[is_signs] < 0).any() or np.isclose(values[is_shares].sum(), 1)
        if is_clear and pair in ({0, 1}, {count - 2, count - 1}):
            found = {position: sheet.line(position) for position in pair} | found
    rows = " and ".join(found[position] for position in sorted(found))
    stray = Stray(f"{rows} must be about the criteria, not alternatives.", "summary")
    return dict.fromkeys(found, stray)
