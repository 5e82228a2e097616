"""What a model says each attribute is worth, with all the others at their middles."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from prefnet.data.attributes import Attribute
from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, quote

_LEVELS = 9  # at which a number's curve is given


class Profile(NamedTuple):
    attributes: Sequence[Attribute]
    extent: Array  # (2, k)
    typical: Callable[[Array], Array]  # points (n, k) to each member's values (n, members)
    people: Callable[[Array], Array]  # and to some people's (n, people)

    def along(self, place: int) -> tuple[list[Any], Array, Array]:
        """One attribute's levels, and their worth to the members and to people."""
        attribute = self.attributes[place]
        steps = np.linspace(self.extent[0, place], self.extent[1, place], _LEVELS)
        steps = np.arange(len(attribute.levels)) if attribute.levels else steps
        middle = np.where([bool(a.levels) for a in self.attributes], 0, self.extent.mean(axis=0))
        points = np.tile(middle, (len(steps), 1))
        points[:, place] = steps
        typical, people = self.typical(points), self.people(points)
        return list(attribute.levels or steps.tolist()), typical - typical[0], people - people[0]


def part_worths(profile: Profile) -> list[dict[str, Any]]:
    found = []
    for place, attribute in enumerate(profile.attributes):
        levels, typical, people = profile.along(place)
        if attribute.levels:
            typical, people = typical - typical.mean(axis=0), people - people.mean(axis=0)
        for level, members, theirs in zip(levels, typical, people, strict=True):
            found.append(_estimate(attribute, level, members, theirs))
    return found


def willingness_to_pay(profile: Profile, price: str) -> list[dict[str, Any]]:
    names = [attribute.name for attribute in profile.attributes]
    money = names.index(checks.one_of(price, "attribute", names))
    if not profile.attributes[money].is_signed:
        raise PrefnetError(f"{quote(price)} must be minimised or maximised to count as money.")
    levels, typical, people = profile.along(money)
    of_money = [
        np.abs(part[-1]).clip(1e-300) / (levels[-1] - levels[0]) for part in (typical, people)
    ]
    found = []
    for place, attribute in enumerate(profile.attributes):
        levels, typical, people = profile.along(place)
        steps = [(level, i, 1.0) for i, level in enumerate(levels)][1:]
        if not attribute.levels:
            steps = [(None, -1, levels[-1] - levels[0] or 1.0)]
        for level, i, size in steps if place != money else ():
            members, theirs = typical[i] / size / of_money[0], people[i] / size / of_money[1]
            found.append(_estimate(attribute, level, members, theirs))
    return found


def _estimate(attribute: Attribute, level: Any, members: Array, people: Array) -> dict[str, Any]:
    low, value, high = np.percentile(members, [10, 50, 90]).tolist()
    ends = np.percentile(people, [10, 90]).tolist() if len(people) else [None, None]
    found = {"attribute": attribute.name, "level": level, "value": value, "low": low, "high": high}
    return found | {"people_low": ends[0], "people_high": ends[1]}
