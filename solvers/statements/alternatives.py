"""The columns of a sheet or a frame as a table of alternatives."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, counted, listing, quote
from solvers.reading.amounts import Amounts
from solvers.reading.cells import GAPS, as_text, folded
from solvers.reading.sheet import Sheet, column_names
from solvers.reading.strays import stray_rows
from solvers.reading.units import read_amount
from solvers.statements.extremes import ordinary_mean
from solvers.statements.objective import Objective, signs_of
from solvers.statements.stored import Details, PictureColumn
from solvers.statements.table import Table, column_means
from solvers.statements.traits import MOST_LEVELS, NO_LEVEL, Trait

_MOST_CELLS = 500_000  # beyond these, a study keeps only the rows that it may show
_MOST_DOUBTS = 8  # rows that are named
_FAR = 20  # times
_NO_LEVEL = set(GAPS) - {"na"}  # NA may be North America
DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?([./])\d\d?\1\d{4}")
_QUANTITY = re.compile(r"(\W|ca|approx|about|up to|[A-Z]{3} )*[0-9](?![0-9]*(st|nd|rd|th)\b)")
NO_YES = dict.fromkeys(("no", "n", "false", "✗"), 0) | dict.fromkeys(("yes", "y", "true", "✓"), 1)


@dataclass(frozen=True)
class Criterion:
    name: str
    sense: str
    levels: Sequence[str] | None = None
    target: float | str | None = None  # a text is in the column's style, and may have a unit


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
        is_written = isinstance(target, str) and read_amount(target).is_number
        if not (is_written or checks.is_number(target)):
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
    checks.distinct([folded(word) for word in words], f"The list of levels of {quote(name)}")
    return words


@dataclass(frozen=True)
class ColumnRoles:
    """What the user says of a table's columns."""

    criteria: Sequence[Criterion]
    labels: Sequence[str]  # the columns that name a row together
    free: Sequence[str]
    categories: Sequence[str]
    picture: str | None
    keeps_blanks: bool

    @property
    def compared(self) -> list[str]:
        """The objectives' columns, and then the traits'."""
        return [*(criterion.name for criterion in self.criteria), *self.free, *self.categories]


def read_alternatives(
    sheet: Sheet, wanted: ColumnRoles, skip_bad_rows: bool, folder: str | None
) -> tuple[tuple[Objective, ...], Table]:
    """`folder` holds the pictures."""
    columns = [sheet.column(name) for name in wanted.compared]
    for column in columns:
        if columns.count(column) > 1:
            raise PrefnetError(f"The column {quote(sheet.header[column])} is named twice.")
    # In a table on its side, the top row names the alternatives.
    naming = [sheet.column(name) for name in wanted.labels] or [0] * sheet.is_turned
    labels = _labels(sheet, naming)
    for column in sheet.hidden_columns.intersection(columns):
        sheet.note(f"The column {quote(sheet.header[column])} is hidden in the workbook.")
    k = len(wanted.criteria)
    given = list(zip(columns, wanted.criteria, strict=False))
    read, objectives = zip(*(_read(sheet, *pair) for pair in given), strict=True)
    doubts = _screen(sheet, columns[:k], np.column_stack(read), wanted.keeps_blanks)
    numbers = [_read_free(sheet, column) for column in columns[k : k + len(wanted.free)]]
    if not wanted.keeps_blanks:
        _mark_blanks(sheet, columns, [*read, *(values for values, _ in numbers)])
    rows = sheet.good_rows(skip_bad_rows)
    traits = [(values[rows], trait) for values, trait in numbers]
    traits += [_read_category(sheet, column, rows) for column in columns[k + len(numbers) :]]
    values = np.column_stack([*(own[rows] for own in read), *(own for own, _ in traits)])
    # With neither a value nor a name, it is some stray line of the file.
    is_stray = np.isnan(values).all(axis=1)
    is_stray[is_stray] = [not (labels and re.search(r"\w", labels[row])) for row in rows[is_stray]]
    for position in np.intersect1d(rows[~is_stray], list(doubts)).tolist()[:_MOST_DOUBTS]:
        sheet.note(f"Check {sheet.line(position)}: {doubts[position]}")
    if is_stray.any() and not is_stray.all():
        lines = sheet.lines(rows[is_stray])
        sheet.note(counted("Rows without a value left out of the table", lines))
        rows, values = rows[~is_stray], values[~is_stray]
    blanks = np.argwhere(np.isnan(values))
    values = _filled(sheet, columns, values, k + len(numbers))
    is_numbered = sheet.rows and not (labels and all(labels))
    picture = None if wanted.picture is None else sheet.column(wanted.picture)
    table = Table(
        values[:, :k],
        None if labels is None else tuple(labels[row] for row in rows),
        rows if len(rows) < len(sheet) else None,
        len(sheet.bad_rows),
        len(sheet.hidden),
        notes=tuple(sheet.notes()),
        traits=tuple(trait for _, trait in traits),
        trait_values=values[:, k:] if traits else None,
        blanks=blanks if len(blanks) else None,
        pictures=None if picture is None else PictureColumn(picture, folder),
        lines=np.array([sheet.rows[row][0] for row in rows]) if is_numbered else None,
    )
    # A distance from a target does not say on which side the value lies, so that is still shown.
    used = [column for column, criterion in given if criterion.target is None]
    used += naming
    if len(rows) * len(sheet.header) > _MOST_CELLS:
        rows = rows[table.front(signs_of(objectives))]
    return objectives, replace(table, details=_details(sheet, rows.tolist(), used))


def _labels(sheet: Sheet, columns: Sequence[int]) -> list[str] | None:
    """The rows' labels. On the page, rows of one name are told apart by their numbers."""
    if not columns:
        return None
    parts = zip(*map(sheet.texts, columns), strict=True)
    labels = [" ".join(filter(None, own)) for own in parts]
    counts = Counter(labels if sheet.is_reviewed or columns[1:] else ())
    return [
        f"{label} ({sheet.line(position)})" if label and counts[label] > 1 else label
        for position, label in enumerate(labels)
    ]


def _screen(
    sheet: Sheet, columns: Sequence[int], values: Array, keeps_blanks: bool
) -> dict[int, str]:
    """Mark the rows that are no alternatives, and say by position why others may be none."""
    doubts = {}
    strays = {} if sheet.is_reviewed else stray_rows(sheet, columns, values)
    for position, (cause, kind) in strays.items():
        if kind == "summary" or (kind == "heading" and not keeps_blanks):
            sheet.mark_spare(position, cause)
        else:
            doubts[position] = cause
    return doubts


def _details(sheet: Sheet, rows: list[int], used: list[int]) -> Details:
    cells = dict(zip(map(str, rows), sheet.own_rows(rows), strict=True))
    details = Details(sheet.header, cells, sheet.is_typed, used)
    details.meanings = {str(column): dict(said) for column, said in sheet.meanings.items()}
    if not (sheet.is_typed or sheet.delimiter):
        details.links = {str(row): own for row in rows if (own := sheet.links(row))}
        details.formatted = {
            str(row): {str(column): text for column, text in texts.items()}
            for row in rows
            if (texts := sheet.formatted(row))
        }
    return details


def _mark_blanks(sheet: Sheet, columns: Sequence[int], numbers: Sequence[Array]) -> None:
    """The first `columns` have been read as `numbers`, and the others are categories."""
    for place, column in enumerate(columns):
        if place < len(numbers):
            what = "number"
            is_blank = np.isnan(numbers[place])
        else:
            what = "kind"
            is_blank = np.array([folded(text) in _NO_LEVEL for text in sheet.texts(column)])
        for position in np.flatnonzero(is_blank).tolist():
            text = as_text(sheet.row(position, [column])[0])
            cause = f"{quote(text)} is not a {what}." if text else "the cell is empty."
            if position not in sheet.bad_rows:
                sheet.mark_bad(position, column, cause)
                sheet.remedy = 'Use --missing keep (missing="keep") to count blanks as unknown.'


def _filled(sheet: Sheet, columns: Sequence[int], values: Array, numbers: int) -> Array:
    """The values with a stand-in for each blank. The first `numbers` columns are no categories."""
    is_blank = np.isnan(values)
    for place in np.flatnonzero(is_blank.all(axis=0)).tolist():
        raise PrefnetError(f"{sheet.path}: {quote(sheet.header[columns[place]])} has no values.")
    means = column_means(values)
    for place in np.flatnonzero(is_blank[:, :numbers].any(axis=0)).tolist():
        known = values[~is_blank[:, place], place]
        if (ordinary := ordinary_mean(known)) != known.mean():
            means[place] = ordinary
    means[numbers:] = NO_LEVEL
    return np.where(is_blank, means, values)


def _read_free(sheet: Sheet, column: int) -> tuple[Array, Trait]:
    values, style, unit, *_ = _amounts(sheet, column)
    if np.isnan(values).all() and (words := _words(sheet, column)):
        raise PrefnetError(
            f"{sheet.path}: {quote(sheet.header[column])} holds words ({listing(words, 5)})."
        ).advising("Name it in --categories (categories=).")
    return values, Trait(sheet.header[column], unit=unit, style=style)


def _amounts(sheet: Sheet, column: int) -> Amounts:
    found = sheet.amounts(column, may_be_empty=True)
    if found.doubt:
        sheet.note(found.doubt)
    return found


def _read_category(sheet: Sheet, column: int, rows: Array) -> tuple[Array, Trait]:
    """Spellings that differ only in case or spacing are one level."""
    texts = np.array(sheet.texts(column), dtype=object)[rows].tolist()
    spellings = {folded(text): text for text in reversed(texts) if folded(text) not in _NO_LEVEL}
    if len(spellings) > MOST_LEVELS:
        raise PrefnetError(
            f"{sheet.path}: {quote(sheet.header[column])} has {len(spellings):,} different "
            f"entries. A problem can have a category of up to {MOST_LEVELS}."
        )
    codes = {key: code for code, key in enumerate(sorted(spellings))}
    values = np.array([codes.get(folded(text), np.nan) for text in texts], dtype=float)
    return values, Trait(sheet.header[column], tuple(spellings[key] for key in codes))


def _read(sheet: Sheet, column: int, criterion: Criterion) -> tuple[Array, Objective]:
    """An objective and its values, with NaN for a blank, and in the rows that it marks as bad."""
    name, target = sheet.header[column], criterion.target
    levels = criterion.levels or sheet.levels(column)
    # A frame's own categories may differ in nothing but case, so exact spellings come first.
    places = {folded(level): place for place, level in enumerate(levels or ())}
    places |= {level: place for place, level in enumerate(levels or ())}
    if not levels and is_yes_or_no(sheet, column):
        levels, places = ["no", "yes"], NO_YES
    if levels and target is None:
        values = _ranks(sheet, column, places, levels)
        known = np.unique(values[~np.isnan(values)]).astype(int)
        if len(known) == 1 and np.isnan(values).any():
            only = quote(levels[known[0]])
            sheet.note(f"{quote(name)} has only {only} and blanks, and a blank counts as unknown.")
        return values, Objective(name, criterion.sense, levels=tuple(levels))
    values, style, unit, *_ = _amounts(sheet, column)
    words = _words(sheet, column) if np.isnan(values).all() else []
    if words and all(map(DATE.match, words)):
        raise PrefnetError(
            f"{sheet.place(0, column)}: {quote(words[0])} is a date. Give it as a number of days."
        )
    are_quantities = 2 * sum(bool(_QUANTITY.match(word)) for word in words) > len(words)
    if len(words) > 1 and not are_quantities:
        raise PrefnetError(
            f"{sheet.place(0, column)}: {quote(sheet.texts(column)[0])} is not a number."
        ).advising(
            f"If the words ({listing(words, 5)}) have an order, give it with --levels (levels=)."
        )
    objective = Objective(name, criterion.sense, unit, style=style)
    if target is None:
        return values, objective
    try:
        target = objective.parsed(target) if isinstance(target, str) else target
    except PrefnetError as error:
        raise PrefnetError(f"The best value of {quote(name)}: {error}") from None
    if doubt := on_far_target(objective, values, target):
        sheet.note(doubt)
    # Or 7.1 would be nearer to 7 than 6.9 is.
    distances = np.array([float(f"{distance:.12g}") for distance in np.abs(values - target)])
    return distances, Objective.distance(name, unit, target, style)


def on_far_target(objective: Objective, values: Array, target: float) -> str:
    """Warn of a target so far from all `values` (rows,) that it may be in another unit."""
    sizes = np.abs(values[~np.isnan(values)])
    if not (target and sizes.any()) or sizes.min() / _FAR <= abs(target) <= _FAR * sizes.max():
        return ""
    low, high = objective.text(np.nanmin(values)), objective.text(np.nanmax(values))
    return (
        f"The best value of {quote(objective.name)}, {objective.exact(target)}, is far from those "
        f"of its rows, {low} to {f'{high} {objective.shown_unit}'.strip()}."
    )


def _words(sheet: Sheet, column: int) -> list[str]:
    return [text for text in dict.fromkeys(sheet.texts(column)) if text.casefold() not in GAPS]


def is_yes_or_no(sheet: Sheet, column: int) -> bool:
    """Whether most of a column's first cells are yes or no. Any other word is then a fault."""
    cells = [sheet.row(position, [column])[0] for position in range(min(len(sheet), 200))]
    texts = map(folded, sheet.as_meant(column, cells))
    known = [text in NO_YES for text in texts if text not in GAPS]
    return 2 * sum(known) > len(known)


def _ranks(sheet: Sheet, column: int, places: Mapping[str, int], levels: Sequence[str]) -> Array:
    texts = sheet.texts(column)
    values = np.array([places.get(t, places.get(folded(t), np.nan)) for t in texts], dtype=float)
    for position in np.flatnonzero(np.isnan(values)).tolist():
        if texts[position].casefold() not in GAPS:
            cause = f"{quote(texts[position])} is not one of {listing(levels)}."
            sheet.mark_bad(position, column, cause)
    return values
