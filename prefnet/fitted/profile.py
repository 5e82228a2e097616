"""The options at which worths are reported: a typical one, varied in one attribute at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from prefnet.data.attributes import Attribute
from solvers.checks import Array

_LEVELS = 9  # at which a number's curve is given
_SKEWED = 1.5  # how much farther from the median one quartile is than the other


class Profile(NamedTuple):
    attributes: Sequence[Attribute]
    quantiles: Array  # (5, k): the least usual value, the quartiles, and the greatest
    few_values: Sequence[Sequence[float]]  # of each attribute, where the data have only a few

    @property
    def reference(self) -> Array:
        """The typical option (k,): each number's median, and each category's first level."""
        return np.where([bool(a.levels) for a in self.attributes], 0, self.quantiles[2])

    def held(self, place: int | None = None) -> dict[str, Any]:
        """The typical option in the user's terms, without the attribute at `place`."""
        pairs = enumerate(zip(self.attributes, self.reference.tolist(), strict=True))
        return {a.name: a.levels[0] if a.levels else value for i, (a, value) in pairs if i != place}

    def levels(self, place: int) -> list[Any]:
        if levels := self.attributes[place].levels or self.few_values[place]:
            return list(levels)
        least, *_, greatest = self.quantiles[:, place]
        return list(np.linspace(least, greatest, _LEVELS).tolist())

    def slope_ends(self, place: int) -> Array:
        """The two values around a number's median between which its slope is taken.

        Between the quartiles, a network's wiggles average out. But where they are skewed, the
        slope between them is that of some other point, so it is taken nearer the median. Of a few
        values, it is taken between those on either side, since no data lie nearer.
        """
        least, lower, median, upper, greatest = self.quantiles[:, place]
        nearer, farther = sorted([median - lower, upper - median])
        if len(values := np.array(self.few_values[place])):
            below, above = values[values < median], values[values > median]
            return np.array([below.max(initial=values[0]), above.min(initial=values[-1])])
        if 0 < _SKEWED * nearer < farther:
            return np.asarray(median + nearer**2 / farther * np.array([-1, 1]))
        return np.array([lower, upper] if lower < upper else [least, greatest])

    def steps(self, place: int) -> Array:
        """An attribute's levels and then, for a number, the ends of its slope."""
        if levels := self.attributes[place].levels:
            return np.arange(len(levels), dtype=float)
        return np.asarray(np.r_[self.levels(place), self.slope_ends(place)])

    def points(self, places: Sequence[int] | None = None) -> Array:
        """The options (n, k) at the steps of the attributes at those `places`, by default all."""
        blocks, reference = [], self.reference
        for place in range(len(reference)) if places is None else places:
            steps = self.steps(place)
            blocks.append(np.tile(reference, (len(steps), 1)))
            blocks[-1][:, place] = steps
        return np.concatenate(blocks)

    def worths(self, values: Array, places: Sequence[int] | None = None) -> list[Array]:
        """From `values` (n, m) at the `points`, each attribute's part-worths (levels, m).

        A number's are followed by one more row, for its slope.
        """
        found, start = [], 0
        for place in range(len(self.attributes)) if places is None else places:
            steps = self.steps(place)
            own, start = values[start : start + len(steps)], start + len(steps)
            if self.attributes[place].levels:
                found.append(own - own.mean(axis=0))
            else:
                slope = (own[-1] - own[-2]) / (steps[-1] - steps[-2] or 1.0)
                found.append(np.r_[own[:-2] - own[0], [slope]])
        return found
