"""Part-worths and willingness to pay, with their ranges."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from prefnet.fitted.profile import Profile
from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, quote

# Standard deviations from 0 within which money may be worth nothing. Fieller's (1954) 80% range is
# unbounded within 1.28, and a worth that is held above 0 lies 1.32 away if the data say nothing.
_APART = 1.4
_OPPOSITE = 0.95  # the share of draws from which money has clearly been learned the wrong way round


class Worths(NamedTuple):
    """Values at the points of `profile`."""

    profile: Profile
    typical: Array  # (n, draws): a typical person's
    people: Array  # (n, people): a draw of each of some people's
    expected: Array  # (n, people): the same people's means over all draws
    has_range: bool  # whether the typical draws spread as the truth does around the estimate
    shared: set[int]  # the places of attributes in which the model cannot tell people apart


def part_worths(worths: Worths) -> list[dict[str, Any]]:
    profile, found = worths.profile, []
    both = zip(profile.worths(worths.typical), profile.worths(worths.people), strict=True)
    for place, (typical, people) in enumerate(both):
        name, at = profile.attributes[place].name, profile.held(place)
        entries = zip(profile.levels(place), _entries(worths, place, typical, people), strict=False)
        found += [{"attribute": name, "level": level, **own, "at": at} for level, own in entries]
    return found


def willingness_to_pay(worths: Worths, price: str) -> tuple[list[dict[str, Any]], bool]:
    """The entries, and whether their ranges are unbounded since money may be worth nothing."""
    profile = worths.profile
    names = [attribute.name for attribute in profile.attributes]
    money = names.index(checks.one_of(price, "attribute", names))
    if not profile.attributes[money].is_signed:
        raise PrefnetError(f"{quote(price)} must be minimised or maximised to count as money.")
    sign = 1 if profile.attributes[money].kind == "max" else -1
    typical, people, expected = map(profile.worths, worths[1:4])
    slopes = sign * typical[money][-1]
    if (slopes < 0).mean() > (_OPPOSITE if worths.has_range else 0.5):
        raise PrefnetError(f"The model has learned the opposite direction for {quote(price)}.")
    is_unbounded = worths.has_range and bool(slopes.mean() <= _APART * slopes.std())
    # A draw in which money is worth less than nothing lies beyond any finite ratio.
    slopes = slopes if worths.has_range and not is_unbounded else np.abs(slopes)
    # People's is money's expected worth, since dividing by a single draw near 0 gives any figure.
    units = slopes.clip(1e-150), np.abs(expected[money][-1]).clip(1e-150)
    found, at = [], profile.held()
    for place, attribute in enumerate(profile.attributes):
        levels = attribute.levels[1:] if attribute.levels else [None] * (place != money)
        both = typical[place], people[place]
        gains = (own[1:] - own[0] if attribute.levels else own[-1:] for own in both)
        own_ratios, ratios = (gain / unit for gain, unit in zip(gains, units, strict=True))
        entries = _entries(worths, place, own_ratios, ratios)
        for level, own in zip(levels, entries, strict=False):
            ends = {"low": -math.inf, "high": math.inf} if is_unbounded else {}
            found.append({"attribute": attribute.name, "level": level, **own | ends, "at": at})
    return found, is_unbounded


def _entries(worths: Worths, place: int, typical: Array, people: Array) -> list[dict[str, Any]]:
    """An attribute's entries, one for each row of `typical` (n, draws) and `people` (n, people)."""
    middles = np.percentile(typical, [50, 10, 90], axis=1).T
    if not worths.has_range:
        middles[:, 1:] = np.nan
    ends = [[None, None]] * len(people)
    if people.shape[1] and place not in worths.shared:
        ends = np.percentile(people, [10, 90], axis=1).T.tolist()
    keys = ("value", "low", "high", "people_low", "people_high")
    rows = zip(middles.tolist(), ends, strict=True)
    return [dict(zip(keys, first + second, strict=True)) for first, second in rows]
