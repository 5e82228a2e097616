"""What options are described by: numbers with or without a direction, and categories."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
from msgspec import Struct

from prefnet.data.labels import level_key
from solvers.checks import Array
from solvers.errors import PrefnetError, listing, quote, suggest
from solvers.reading.cells import folded
from solvers.reading.units import factor_between
from solvers.statements.objective import Objective

# The unit of a number that is 0 at the nadir and 1 at the ideal, whatever the problem.
SHARE_OF_RANGE = "share of the range"


class Attribute(Struct, frozen=True):
    """One column of an array of points. A category stands there as its place among `levels`.

    An option that is "none of these" has NaN for every number.
    """

    name: str
    kind: Literal["max", "min", "free", "category"]
    levels: tuple[str, ...] = ()
    unit: str = ""  # if the cells had one

    @classmethod
    def of(cls, objective: Objective) -> Attribute:
        return cls(objective.name, "max" if objective.sense == "max" else "min")

    @property
    def is_signed(self) -> bool:
        return self.kind in ("max", "min")


def aligned(
    points: Array,
    given: Sequence[Attribute],
    wanted: Sequence[Attribute],
    *,
    is_lenient: bool = False,
) -> Array:
    """`points` (..., k) with the columns and the level codes of `wanted`, matched by name.

    A level that `wanted` lacks is an error; or a blank if `is_lenient`, and in "none of these".
    """
    ours, theirs = ([attribute.name for attribute in side] for side in (wanted, given))
    is_by_place = (is_unnamed(ours) or is_unnamed(theirs)) and not set(ours) & set(theirs)
    if is_by_place and len(ours) == len(theirs) and not any(a.levels for a in (*given, *wanted)):
        return points
    places = {spelled(name): i for spelled in (folded, str) for i, name in enumerate(theirs)}
    if missing := [name for name in ours if name not in places and folded(name) not in places]:
        raise PrefnetError(f"The data have no column {listing(missing)}.")
    columns = [places[name if name in places else folded(name)] for name in ours]
    points = points[..., columns]
    may_lack = is_lenient | is_outside(points, wanted)
    for place, (attribute, column) in enumerate(zip(wanted, columns, strict=True)):
        if bool(attribute.levels) != bool(given[column].levels):
            raise PrefnetError(f"{quote(attribute.name)} must be a category in both or in neither.")
        if attribute.levels:
            levels = given[column].levels
            points[..., place] = _recoded(points[..., place], levels, attribute, may_lack)
        elif attribute.unit and given[column].unit:
            points[..., place] *= _factor(given[column].unit, attribute)
    return points


def is_unnamed(names: Sequence[str]) -> bool:
    """Whether they are those that columns get when no names are given."""
    return all(name == f"f{place}" for place, name in enumerate(names, 1))


def _factor(unit: str, attribute: Attribute) -> float:
    factor = factor_between(unit, attribute.unit)
    if factor is None:
        raise PrefnetError(
            f"{quote(attribute.name)} is in {quote(unit)}, and the model has it in "
            f"{quote(attribute.unit)}."
        )
    return factor


def _recoded(codes: Array, levels: Sequence[str], attribute: Attribute, may_lack: Array) -> Array:
    known = {level_key(level): place for place, level in enumerate(attribute.levels)}
    table = np.array([*(known.get(level_key(level), -1) for level in levels), np.nan])
    used = np.nan_to_num(codes, nan=-1).astype(int)
    for code in used[(table[used] < 0) & ~may_lack]:
        raise PrefnetError(
            f"The model has not seen {quote(levels[code])} as {quote(attribute.name)}. "
            f"{suggest(levels[code], attribute.levels)}"
        )
    return np.where(table[used] < 0, np.nan, table[used])


def is_outside(points: Array, attributes: Sequence[Attribute]) -> Array:
    """Which `points` (..., k) are "none of these"."""
    is_number = np.array([not attribute.levels for attribute in attributes])
    return np.asarray(np.isnan(points[..., is_number | ~is_number.any()]).all(axis=-1))
