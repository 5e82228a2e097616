"""What a model says each attribute is worth, with all the others at a typical option's values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from prefnet.data.attributes import Attribute
from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, quote

_LEVELS = 9  # at which a number's curve is given
_SKEWED = 1.5  # how much farther from the median one quartile is than the other


class Profile(NamedTuple):
    attributes: Sequence[Attribute]
    quantiles: Array  # (5, k): the least usual value, the quartiles, and the greatest
    few_values: Sequence[Sequence[float]]  # of each attribute, where the data have only a few
    typical: Callable[[Array], Array]  # points (n, k) to a typical person's values (n, draws)
    people: Callable[[Array, bool], Array]  # and to some people's (n, people), drawn or expected

    @property
    def reference(self) -> Array:
        """The typical option (k,): each number's median, and each category's first level."""
        return np.where([bool(a.levels) for a in self.attributes], 0, self.quantiles[2])

    def held(self, place: int | None = None) -> dict[str, Any]:
        """The typical option in the user's terms, without the attribute at `place`."""
        pairs = enumerate(zip(self.attributes, self.reference.tolist(), strict=True))
        return {a.name: a.levels[0] if a.levels else value for i, (a, value) in pairs if i != place}

    def along(self, place: int, steps: Array, are_expected: bool = False) -> tuple[Array, Array]:
        """What `steps` (n,) of one attribute gain over the first, typically and for people."""
        points = np.tile(self.reference, (len(steps), 1))
        points[:, place] = steps
        typical = self.typical(points)
        people = self.people(points, are_expected)
        return typical - typical[0], people - people[0]

    def marginal(self, place: int, are_expected: bool = False) -> tuple[Array, Array]:
        """A number's worth a unit around its median.

        Between the quartiles, a network's wiggles average out. But where they are skewed, the
        slope between them is that of some other point, so it is taken nearer the median. Of a few
        values, it is taken between those on either side, since no data lie nearer.
        """
        least, lower, median, upper, greatest = self.quantiles[:, place]
        nearer, farther = sorted([median - lower, upper - median])
        ends = np.array([lower, upper] if lower < upper else [least, greatest])
        if len(values := np.array(self.few_values[place])):
            below, above = values[values < median], values[values > median]
            ends = np.array([below.max(initial=values[0]), above.min(initial=values[-1])])
        elif 0 < _SKEWED * nearer < farther:
            ends = median + nearer**2 / farther * np.array([-1, 1])
        typical, people = self.along(place, ends, are_expected)
        return typical[1] / (np.ptp(ends) or 1.0), people[1] / (np.ptp(ends) or 1.0)


def part_worths(profile: Profile) -> list[dict[str, Any]]:
    found = []
    for place, attribute in enumerate(profile.attributes):
        levels: list[Any]
        if attribute.levels:
            levels = list(attribute.levels)
            worths = [w - w.mean(axis=0) for w in profile.along(place, np.arange(len(levels)))]
        else:
            least, *_, greatest = profile.quantiles[:, place]
            levels = list(
                profile.few_values[place] or np.linspace(least, greatest, _LEVELS).tolist()
            )
            worths = list(profile.along(place, np.array(levels)))
        for level, draws, people in zip(levels, *worths, strict=True):
            found.append(_estimate(attribute, level, draws, people, profile.held(place)))
    return found


def willingness_to_pay(profile: Profile, price: str) -> list[dict[str, Any]]:
    names = [attribute.name for attribute in profile.attributes]
    money = names.index(checks.one_of(price, "attribute", names))
    if not profile.attributes[money].is_signed:
        raise PrefnetError(f"{quote(price)} must be minimised or maximised to count as money.")
    sign = 1 if profile.attributes[money].kind == "max" else -1
    # Money's expected worth, since dividing by a single draw near 0 gives any figure at all.
    slopes = [sign * part for part in profile.marginal(money, are_expected=True)]
    if np.median(slopes[0]) < 0:
        raise PrefnetError(f"The model has learned the opposite direction for {quote(price)}.")
    typical_money, people_money = (np.abs(part).clip(1e-300) for part in slopes)
    found = []
    for place, attribute in enumerate(profile.attributes):
        gains: list[tuple[Any, ...]] = []
        if attribute.levels:
            worths = profile.along(place, np.arange(len(attribute.levels)))
            gains = list(zip(attribute.levels, *worths, strict=True))[1:]
        elif place != money:
            gains = [(None, *profile.marginal(place))]
        for level, draws, people in gains:
            in_money = (draws / typical_money, people / people_money)
            found.append(_estimate(attribute, level, *in_money, profile.held()))
    return found


def _estimate(
    attribute: Attribute, level: Any, draws: Array, people: Array, at: dict[str, Any]
) -> dict[str, Any]:
    low, value, high = np.percentile(draws, [10, 50, 90]).tolist()
    ends = np.percentile(people, [10, 90]).tolist() if len(people) else [None, None]
    found = {"attribute": attribute.name, "level": level, "value": value, "low": low, "high": high}
    return found | {"people_low": ends[0], "people_high": ends[1], "at": at}
