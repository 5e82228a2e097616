"""Options to predict for, from an array, a frame or a table."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from prefnet.data.answers import stated_options
from prefnet.data.attributes import Attribute, aligned, is_unnamed
from prefnet.data.availability import flag_columns, flags_named
from prefnet.data.headings import OPTION
from prefnet.data.layout import SurveyLayout, categorised
from prefnet.data.roles import Roles
from prefnet.data.tasks import one_task_a_row
from prefnet.data.zeros import without_zeros
from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, listing
from solvers.reading.cells import folded
from solvers.reading.frames import Frame, is_frame
from solvers.reading.sheet import Sheet


class Options(NamedTuple):
    points: Array  # (n, k)
    is_there: Array  # in the shape of a result: true for those n, and false for any others
    covariates: Array  # (n, c), NaN where unknown
    people: list[Any] | None = None  # (n,)
    sets: Array | None = None  # (s, j): the points' numbers, or -1

    def shaped(self, values: Array, absent: float = np.nan) -> Array:
        found = np.full(self.is_there.shape, absent)
        found[self.is_there] = values[: self.is_there.sum()]
        return found

    def for_each(self, labels: Any) -> Any:
        """Labels by row, by set or by option, as one for each point."""
        given = np.array(labels.tolist() if hasattr(labels, "tolist") else labels, dtype=object)
        shape = self.is_there.shape
        if given.shape != shape[: given.ndim]:
            return labels
        return np.broadcast_to(given.T, shape[::-1]).T[self.is_there].tolist()


def options_of(
    given: Any,
    attributes: Sequence[Attribute],
    covariates: Sequence[Attribute],
    roles: Roles,
    *,
    with_sets: bool = False,
) -> Options:
    if is_frame(given):
        frame, names = Frame(given), [attribute.name for attribute in attributes]
        layout = layout_for(frame, attributes, covariates, roles)
        is_bare = not any(isinstance(name, str) for name in getattr(given, "columns", "?"))
        # Where either side has no names, columns can only be matched by place.
        if not (is_bare or is_unnamed(names)) or layout.is_wide or any(map(layout.has, names)):
            options = options_in(layout, attributes, covariates, roles, with_sets=with_sets)
            for remark in layout.sheet.remarks:
                warnings.warn(remark, stacklevel=3)
            return options
    points, k = checks.numbers(given, "Z"), len(attributes)
    if points.ndim <= with_sets or points.shape[-1] != k:
        raise PrefnetError(f"Z must have {k} columns, but its shape is {points.shape}.")
    for place, attribute in enumerate(attributes):
        if attribute.levels and not np.isin(points[..., place], range(len(attribute.levels))).all():
            raise PrefnetError("This model has categories, so give it a frame with their levels.")
    flat = points.reshape(-1, k)
    flat = without_zeros(flat, attributes) if roles.zeros_are_none else flat
    sets = np.arange(len(flat)).reshape(-1, points.shape[-2]) if with_sets else None
    unknown = np.full((len(flat), len(covariates)), np.nan)
    return Options(flat, np.ones(points.shape[:-1], dtype=bool), unknown, sets=sets)


def layout_for(
    sheet: Sheet, attributes: Sequence[Attribute], covariates: Sequence[Attribute], roles: Roles
) -> SurveyLayout:
    """The layout of a table like the one that was fitted."""
    names = [attribute.name for attribute in attributes]
    others = [*(covariate.name for covariate in covariates), roles.available]
    sheet = one_task_a_row(sheet, [*names, *filter(None, others)], roles.layout)
    layout = SurveyLayout(sheet, names, stated_options(roles.options))
    return layout if layout.is_wide else SurveyLayout(sheet, names)


def options_in(
    layout: SurveyLayout,
    attributes: Sequence[Attribute],
    covariates: Sequence[Attribute],
    roles: Roles,
    *,
    with_sets: bool = False,
    skip_bad_rows: bool = False,
) -> Options:
    """The options that a table holds.

    Of the `roles` and `covariates`, only the sets' columns are needed, and only for sets.
    """
    names = [attribute.name for attribute in attributes]
    sheet = layout.sheet
    if layout.left_out:
        sheet.note(f"The columns of {listing(layout.left_out)} were not taken for an option.")
    is_flagged = roles.available and flags_named(layout, roles.available, roles.options)
    flags = flag_columns(layout, roles.available if is_flagged else None, names, roles.options)
    found, points, is_there, *_ = layout.describe(attributes, flags, roles.lacks)
    points = without_zeros(points, found) if roles.zeros_are_none else points
    people = layout.keys(roles.group) if roles.group and layout.has(roles.group) else None
    if with_sets and not (layout.is_wide or roles.set):
        raise PrefnetError("Say with set= which column ties the rows into sets.")
    members = layout.sets(people or [""] * len(sheet), roles.set) if with_sets else None
    columns = [_background(layout, covariate) for covariate in covariates]
    known = np.reshape(columns, (len(covariates), len(sheet))).T
    is_there &= np.isin(np.arange(len(sheet)), sheet.good_rows(skip_bad_rows))[:, None]
    rows = np.nonzero(is_there)[0]
    sets = None
    if members is not None:
        is_member = members >= 0
        of_sets = layout.by_set(known, members, covariates)
        known[members[is_member]] = of_sets[np.nonzero(is_member)[0]]
        numbers = np.where(is_there, is_there.cumsum().reshape(is_there.shape) - 1, -1)
        sets = np.where(is_member[..., None], numbers[members], -1).reshape(len(members), -1)
        sets = _in_position(sets[(sets >= 0).any(axis=1)], layout, attributes)
    return Options(
        aligned(points[is_there], found, attributes),
        is_there if layout.is_wide else is_there[:, 0],
        known[rows],
        None if people is None else [people[row] for row in rows],
        sets,
    )


def _in_position(sets: Array, layout: SurveyLayout, attributes: Sequence[Attribute]) -> Array:
    """Where a wide table lacks some of the options fitted, the others keep their positions."""
    levels = next((a.levels for a in attributes if folded(a.name) == OPTION), ())
    if not (layout.is_wide and set(layout.options) < set(levels)):
        return sets
    placed = np.full((len(sets), len(levels)), -1)
    placed[:, [levels.index(suffix) for suffix in layout.options]] = sets
    return placed


def _background(layout: SurveyLayout, covariate: Attribute) -> Array:
    sheet = layout.sheet
    if not layout.has(covariate.name):
        return np.full(len(sheet), np.nan)
    column = sheet.column(covariate.name)
    if not covariate.levels:
        return sheet.numbers(column, may_be_empty=True)[0]
    found, codes = categorised(covariate.name, [sheet.texts(column)])
    return aligned(codes, [found], [covariate], is_lenient=True)[:, 0]
