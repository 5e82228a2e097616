"""Surveys that code "none of these" as an option whose numbers are all 0."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from prefnet.data.attributes import Attribute, aligned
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
    """A level that only that option has goes too, since nothing can be compared at it."""
    options = without_zeros(data.sets.options, data.attributes)
    attributes = []
    for place, attribute in enumerate(data.attributes):
        if attribute.levels:
            before = data.sets.options[data.sets.available, place]
            spare = np.setdiff1d(before, options[data.sets.available, place])
            levels = [level for code, level in enumerate(attribute.levels) if code not in spare]
            attribute = structs.replace(attribute, levels=tuple(levels))
        attributes.append(attribute)
    recoded = aligned(options, data.attributes, attributes, is_lenient=True)
    return replace(
        data,
        attributes=tuple(attributes),
        sets=data.sets._replace(options=recoded),
        roles=structs.replace(data.roles, zeros_are_none=True),
    )
