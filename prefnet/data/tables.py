"""People's judgments, from the columns of a table or a frame."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from prefnet.data.answers import names_in, stated_options
from prefnet.data.attributes import Attribute, is_outside
from prefnet.data.availability import flag_columns
from prefnet.data.chosen import on_unused_counts
from prefnet.data.columns import SurveyColumns
from prefnet.data.comparisons import Comparisons
from prefnet.data.items import one_item_a_row
from prefnet.data.labels import twins
from prefnet.data.layout import OptionAttributes, SurveyLayout
from prefnet.data.roles import Roles
from prefnet.data.sets import Sets
from prefnet.data.tasks import layout_of, layout_of_ranks, one_task_a_row
from solvers.checks import Array
from solvers.errors import PrefnetError, listing, quote
from solvers.reading.cells import folded
from solvers.reading.sheet import Sheet

_MANY_SETS = 10


class SurveyTable(NamedTuple):
    """What a table says."""

    attributes: tuple[Attribute, ...]
    covariates: tuple[Attribute, ...]
    sets: Sets
    labels: list[Any] | None  # of each set's person, if there is a group column
    roles: Roles
    account: Sequence[str] = ()  # of how it was read
    notes: Sequence[str] = ()  # on what was assumed, and which rows were left out


def read_table(sheet: Sheet, columns: SurveyColumns, skip_bad_rows: bool = False) -> SurveyTable:
    sheet, columns = one_item_a_row(sheet, columns)
    names = [attribute.name for attribute in columns.attributes]
    order = None
    if columns.choice is not None:
        order = layout_of(sheet, names, columns.choice, columns.layout)
    elif columns.rank is not None:
        order = layout_of_ranks(sheet, columns.rank, columns.layout)
    sheet = one_task_a_row(sheet, columns.wanted, order)
    if not len(sheet):
        raise PrefnetError(f"{sheet.path} has no judgment that can be used: every task is blank.")
    layout = _layout(sheet, names, columns)
    flags = flag_columns(layout, columns.available, columns.wanted, columns.options)
    described = layout.describe(columns.attributes, flags, None)
    attributes, points, offered, lacks, _ = described
    people = layout.keys(columns.group)
    read = [layout.covariate(name) for name in columns.covariates]
    covariates = tuple(attribute for attribute, _ in read)
    known = np.reshape([values for _, values in read], (len(read), len(sheet))).T
    is_empty = offered & is_outside(points, attributes)
    ratings = _ratings(layout, columns, offered, is_empty)
    has_sets = columns.choice is not None or columns.rank is not None
    sets = Comparisons(layout, columns, offered, people) if has_sets else None
    if sets and is_empty.any():
        sets.refuse_rare_gaps(is_empty, _first_columns(layout, columns))
    lost = sets.rows_at_stake() if sets else list(sheet.bad_rows)
    if _drops_a_level(described, lost):
        lost = list(range(len(sheet)))
    rows = sheet.good_rows(skip_bad_rows, lost)
    is_rated = np.isfinite(ratings) & offered & np.isin(np.arange(len(sheet)), rows)[:, None]
    raters = np.nonzero(is_rated)[0]
    judged = Sets.rated(points[is_rated], ratings[is_rated])._replace(covariates=known[raters])
    if sets:
        compared, members = sets.usable(points)
        compared = compared._replace(covariates=layout.by_set(known, members, covariates))
        judged = Sets.joined([compared, judged])
        raters = np.r_[members[:, 0], raters]
    if not len(raters):
        raise PrefnetError(f"{sheet.path} has no judgment that can be used.")
    labels = [people[row] for row in raters] if columns.group else None
    is_evident = not (columns.options or lacks or layout.left_out)
    is_evident &= SurveyLayout(sheet, names).options == layout.options
    options = {own: own for own in layout.options} | dict(columns.options)
    options = {} if is_evident or not layout.is_wide else options
    roles = Roles(
        tuple(columns.set), columns.group, columns.available, options, tuple(lacks), order
    )
    account = _account(layout, described, judged, labels, order)
    notes = [*_assumptions(layout, described, people), *sheet.notes()]
    notes += on_unused_counts(sheet, columns.wanted, layout.is_wide)
    if sets and not layout.is_wide:
        notes += _on_merged_sets(compared)
    return SurveyTable(tuple(attributes), covariates, judged, labels, roles, account, notes)


def _account(
    layout: SurveyLayout,
    described: OptionAttributes,
    sets: Sets,
    labels: list[Any] | None,
    order: str | None,
) -> list[str]:
    """How the table was read, in sentences for the person who gave it."""
    sizes = sets.available[~sets.is_rating].sum(axis=1)
    parts = []
    if len(sizes):
        span = " to ".join(map(str, sorted({sizes.min(), sizes.max()})))
        parts.append(f"{len(sizes):,} sets of {span} options")
    if sets.is_rating.any():
        parts.append(f"{sets.is_rating.sum():,} ratings")
    whose = f"{len(set(labels)):,} people" if labels else "people who are not told apart"
    shape = "several sets" if order else "one set" if layout.is_wide else "one option"
    account = [f"Read {' and '.join(parts)}, by {whose}, with {shape} a row."]
    if layout.is_wide:
        account.append(f"The options are {listing(layout.options)}.")
    if described.flags:
        flags = listing(layout.sheet.header[column] for column in described.flags)
        account.append(f"What was on offer comes from {flags}.")
    return account


def _assumptions(layout: SurveyLayout, described: OptionAttributes, people: list[Any]) -> list[str]:
    notes = [
        f"The {lack.category} {quote(lack.level)} has no {quote(lack.attribute)}; it counts as 0."
        for lack in described.lacks
    ]
    if layout.left_out:
        notes.append(
            f"The columns of {listing(layout.left_out)} were left out, since nobody chose such an "
            "option. If it was one, name them all with --options (options=)."
        )
    for one, other in list(twins(people).items())[:1]:
        notes.append(f"{quote(other)} and {quote(one)} were taken to be different people.")
    return notes


def _on_merged_sets(sets: Sets) -> list[str]:
    """Note ties in most sets, which more likely mean that a set's number was used twice."""
    is_tied = sets.firsts.sum(axis=1) > 1
    if len(is_tied) < _MANY_SETS or is_tied.mean() < 0.5:
        return []
    return [
        f"{is_tied.sum()} of {len(is_tied)} sets have several options in first place, which were "
        "read as ties. If the sets' numbers start again, as in a second wave or a file appended "
        "twice, add the column that tells them apart to set. Otherwise worths come out too small."
    ]


def _layout(sheet: Sheet, names: list[str], columns: SurveyColumns) -> SurveyLayout:
    stated = stated_options(columns.options)
    picked: set[str] = set()
    if columns.choice is not None and folded(columns.choice) in map(folded, sheet.header):
        texts = set(sheet.texts(sheet.column(columns.choice)))
        picked = {name for text in texts for name in names_in(folded(text))}
    layout = SurveyLayout(sheet, names, stated, picked)
    if missing := [option for option in stated if option not in layout.options]:
        unknown = [option for option in missing if option not in layout.candidates] or missing
        raise PrefnetError(
            f"{sheet.path} has no columns for the option {quote(unknown[0])}, such as "
            f"{quote(layout.title(names[0], unknown[0]))}. Options are named only in a wide table."
        )
    return layout


def _first_columns(layout: SurveyLayout, columns: SurveyColumns) -> list[int | None]:
    """Where to point when an option has no numbers at all."""
    return layout.columns(columns.attributes[0].name)


def _ratings(
    layout: SurveyLayout, columns: SurveyColumns, offered: Array, is_empty: Array
) -> Array:
    if columns.rating is None:
        return np.full(offered.shape, np.nan)
    own = layout.complete_columns(columns.rating)
    ratings = layout.numbers(columns.rating)[0]
    is_needed = offered & (len(columns.judgments) == 1)
    for row, option in np.argwhere(np.isnan(ratings) & is_needed).tolist():
        layout.sheet.mark_bad(row, own[option], "the cell is empty.")
    # A rated row without any numbers is a gap, since nobody rates "none of these".
    for row, option in np.argwhere(is_empty & np.isfinite(ratings)).tolist():
        layout.sheet.mark_bad(row, _first_columns(layout, columns)[option], "the cell is empty.")
    return ratings


def _drops_a_level(described: OptionAttributes, lost: list[int]) -> bool:
    """Whether some option, or a level that is more than a misprint, is offered only in `lost`."""
    is_lost = np.isin(np.arange(len(described.offered)), lost)[:, None]
    kinds = [described.points[..., i] for i, a in enumerate(described.attributes) if a.levels]
    for codes in [*kinds, np.indices(described.offered.shape)[1]] if lost else []:
        is_known = described.offered & np.isfinite(codes)
        levels, counts = np.unique(codes[is_known & is_lost], return_counts=True)
        if not np.isin(levels[counts > 1], codes[is_known & ~is_lost]).all():
            return True
    return False
