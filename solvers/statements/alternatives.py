"""The columns of a sheet or a frame as a table of alternatives."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers import checks, display
from solvers.checks import Array
from solvers.errors import PrefnetError, listing, quote
from solvers.reading.cells import GAPS, as_text, folded
from solvers.reading.sheet import Sheet, column_names
from solvers.statements.dominance import nondominated
from solvers.statements.objective import Objective, signs_of
from solvers.statements.stored import Details
from solvers.statements.table import Table

_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?([./])\d\d?\1\d{4}")
_QUANTITY = re.compile(r"(\W|ca|approx|about|up to|[A-Z]{3} )*[0-9](?![0-9]*(st|nd|rd|th)\b)")
_NO_YES = dict.fromkeys(("no", "n", "false", "✗"), 0) | dict.fromkeys(("yes", "y", "true", "✓"), 1)


@dataclass(frozen=True)
class Criterion:
    name: str
    sense: str
    levels: Sequence[str] | None = None
    target: float | None = None


def criteria(maximize: Any, minimize: Any, levels: Any, targets: Any) -> list[Criterion]:
    """A column with levels or a target is an objective, whether it is listed as one or not."""
    for given, what in ((levels, "levels"), (targets, "targets")):
        if not isinstance(given, Mapping | None):
            raise PrefnetError(f"{what} must be a dict by column.")
    more, less = column_names(maximize), column_names(minimize)
    levels, targets = levels or {}, targets or {}
    listed = {folded(name) for name in more + less}
    more += [str(name) for name in levels if folded(name) not in listed]
    less += [str(name) for name in targets if folded(name) not in listed]
    words = {folded(name): _checked_levels(name, given) for name, given in levels.items()}
    aims = {folded(name): target for name, target in targets.items()}
    for name, target in targets.items():
        if not checks.is_number(target):
            raise PrefnetError(
                f"The target for {quote(name)} must be a number, not {quote(target)}."
            )
        if folded(name) in words:
            raise PrefnetError(f"{quote(name)} can have levels or a target, but not both.")
        if folded(name) in map(folded, more):
            raise PrefnetError(f"{quote(name)} has a target, so more of it cannot be better.")
    return [
        Criterion(name, sense, words.get(folded(name)), aims.get(folded(name)))
        for sense, names in (("max", more), ("min", less))
        for name in names
    ]


def _checked_levels(name: Any, given: Any) -> list[str]:
    what = f"The levels of {quote(name)}"
    if isinstance(given, str | set | Mapping) or not hasattr(given, "__len__") or len(given) < 2:
        raise PrefnetError(f"{what} must be a list of two or more words, from least to most.")
    words = [as_text(word if isinstance(word, float) else str(word)) for word in given]
    checks.names(
        [folded(word) for word in words], len(words), f"The list of levels of {quote(name)}", ""
    )
    return words


def read_alternatives(
    sheet: Sheet, wanted: Sequence[Criterion], label: str | None, skip_bad_rows: bool
) -> tuple[tuple[Objective, ...], Table]:
    columns = [sheet.column(criterion.name) for criterion in wanted]
    for column in columns:
        if columns.count(column) > 1:
            raise PrefnetError(f"The column {quote(sheet.header[column])} is named twice.")
    # In a table on its side, the top row names the alternatives.
    naming = sheet.column(label) if label is not None else 0 if sheet.is_turned else None
    labels = None if naming is None else sheet.texts(naming)
    values, objectives = zip(*map(_read, [sheet] * len(wanted), columns, wanted), strict=True)
    sheet.mark_rows_about_criteria(columns, np.column_stack(values))
    rows = sheet.good_rows(skip_bad_rows)
    points = np.column_stack(values)[rows]
    # A distance from a target does not say on which side the value lies, so that is kept.
    used = [naming, *(c for c, given in zip(columns, wanted, strict=True) if given.target is None)]
    front = nondominated(points * signs_of(objectives))
    return objectives, Table(
        points,
        None if labels is None else tuple(labels[row] for row in rows),
        rows if sheet.bad_rows else None,
        len(sheet.bad_rows),
        len(sheet.hidden),
        _details(sheet, used, rows[front].tolist()),
        tuple(sheet.notes()),
    )


def _read(sheet: Sheet, column: int, criterion: Criterion) -> tuple[Array, Objective]:
    name, target = sheet.header[column], criterion.target
    levels = criterion.levels or sheet.levels(column)
    # A frame's own categories may differ in nothing but case, so exact spellings come first.
    places = {folded(level): place for place, level in enumerate(levels or ())}
    places |= {level: place for place, level in enumerate(levels or ())}
    if not levels and _is_yes_or_no(sheet, column):
        levels, places = ["no", "yes"], _NO_YES
    if levels and target is None:
        values = _ranks(sheet, column, places, levels)
        return values, Objective(name, criterion.sense, levels=tuple(levels))
    values, unit = sheet.numbers(column)
    words = _words(sheet, column) if np.isnan(values).all() else []
    if words and all(map(_DATE.match, words)):
        raise PrefnetError(
            f"{sheet.place(0, column)}: {quote(words[0])} is a date. Give it as a number of days."
        )
    are_quantities = 2 * sum(bool(_QUANTITY.match(word)) for word in words) > len(words)
    if len(words) > 1 and not are_quantities:
        raise PrefnetError(
            f"{sheet.place(0, column)}: {quote(sheet.texts(column)[0])} is not a number. If the "
            f"words ({listing(words, 5)}) have an order, give it with --levels (levels=)."
        )
    if target is None:
        return values, Objective(name, criterion.sense, unit)
    # Or 7.1 would be nearer to 7 than 6.9 is.
    distances = np.array([float(f"{distance:.12g}") for distance in np.abs(values - target)])
    return distances, Objective(name, "min", f"{unit} off {display.exact(target)}".strip())


def _words(sheet: Sheet, column: int) -> list[str]:
    return [text for text in dict.fromkeys(sheet.texts(column)) if text.casefold() not in GAPS]


def _is_yes_or_no(sheet: Sheet, column: int) -> bool:
    """By its first cells, most of them, so that a stray word is reported and not misread."""
    texts = (folded(sheet.row(i, [column])[0]) for i in range(min(len(sheet), 20)))
    known = [text in _NO_YES for text in texts if text not in GAPS]
    return 2 * sum(known) > len(known)


def _ranks(sheet: Sheet, column: int, places: Mapping[str, int], levels: Sequence[str]) -> Array:
    texts = sheet.texts(column)
    values = np.array([places.get(t, places.get(folded(t), np.nan)) for t in texts], dtype=float)
    for position in np.flatnonzero(np.isnan(values)).tolist():
        cause = f"{quote(texts[position])} is not one of {listing(levels)}."
        sheet.mark_bad(position, column, cause if texts[position] else "the cell is empty.")
    return values


def _details(sheet: Sheet, used: Sequence[int | None], rows: list[int]) -> Details | None:
    others = [i for i, heading in enumerate(sheet.header) if heading and i not in used]
    if not others:
        return None
    cells = {str(row): sheet.own_values(row, others) for row in rows}
    return Details([sheet.header[i] for i in others], cells, sheet.is_typed)
