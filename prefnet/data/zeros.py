"""Zeros that are no amounts: those of "none of these", and of what a kind of option lacks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from prefnet.data.attributes import Attribute, aligned, is_outside
from prefnet.data.preferences import Preferences
from prefnet.data.sets import USUAL_NONE
from solvers.checks import Array

_LEAST_SETS = 10


def _are_zeros(options: Array, attributes: Sequence[Attribute]) -> Array:
    is_number = np.array([not attribute.levels for attribute in attributes])
    return np.asarray((options[..., is_number] == 0).all(axis=-1) & is_number.any())


def codes_none_as_zeros(data: Preferences) -> bool:
    """Many sets have one such option, always the same, and some number is 0 in no other."""
    sets = data.sets
    is_zeros = _are_zeros(sets.options, data.attributes) & sets.available
    counts = is_zeros.sum(axis=1)
    if counts.sum() < max(_LEAST_SETS, USUAL_NONE * len(counts)) or counts.max() > 1:
        return False
    is_number = np.array([not attribute.levels for attribute in data.attributes])
    levels = np.nan_to_num(sets.options[is_zeros][:, ~is_number], nan=-1)
    others = sets.options[sets.available & ~is_zeros][:, is_number]
    is_apart = (others != 0).all(axis=0).any()
    return bool(is_apart and (levels == levels[0]).all() and not sets.is_rating[counts > 0].any())


def without_zeros(options: Array, attributes: Sequence[Attribute]) -> Array:
    """`options` (..., k), with those blank that have only zeros."""
    return np.where(_are_zeros(options, attributes)[..., None], np.nan, options)


def with_zeros_as_none(data: Preferences) -> Preferences:
    data = _with_blanked(data, without_zeros(data.sets.options, data.attributes))
    return replace(data, roles=structs.replace(data.roles, zeros_are_none=True))


def has_level_for_none(data: Preferences) -> bool:
    """Whether "none of these" is always the same, and has a level that no other option has."""
    is_none = is_outside(data.points, data.attributes)
    is_category = [bool(attribute.levels) for attribute in data.attributes]
    codes = np.nan_to_num(data.points[:, is_category], nan=-1)
    own = np.unique(codes[is_none], axis=0)
    return len(own) == 1 and bool(((own >= 0) & (codes[~is_none] != own).all(axis=0)).any())


def without_level_for_none(data: Preferences) -> Preferences:
    is_none = is_outside(data.sets.options, data.attributes)
    return _with_blanked(data, np.where(is_none[..., None], np.nan, data.sets.options))


def _with_blanked(data: Preferences, options: Array) -> Preferences:
    """A level that only blanked options had goes too, since nothing can be compared at it."""
    attributes = []
    for place, attribute in enumerate(data.attributes):
        if attribute.levels:
            before = data.sets.options[data.sets.available, place]
            spare = np.setdiff1d(before, options[data.sets.available, place])
            levels = [level for code, level in enumerate(attribute.levels) if code not in spare]
            attribute = structs.replace(attribute, levels=tuple(levels))
        attributes.append(attribute)
    recoded = aligned(options, data.attributes, attributes, is_lenient=True)
    return replace(data, attributes=tuple(attributes), sets=data.sets._replace(options=recoded))


def without_structural_zeros(points: Array, attributes: Sequence[Attribute]) -> Array:
    """`points` (n, k), with a number blank where it is 0 in just the options of some levels.

    That level's constant takes up the step from 0, so the data say nothing of its slope.
    """
    points = points.copy()
    kinds = [points[:, place] for place, own in enumerate(attributes) if own.levels]
    for values in (points[:, place] for place, own in enumerate(attributes) if not own.levels):
        is_zero, is_amount = values == 0, np.nan_to_num(values) != 0
        is_by_kind = any(not np.isin(codes[is_zero], codes[is_amount]).any() for codes in kinds)
        if is_by_kind and len(np.unique(values[is_amount])) > 1:
            values[is_zero] = np.nan
    return points
