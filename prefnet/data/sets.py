"""Judgments as arrays. Each is about one set of options, and a rating about a set of one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from solvers.checks import Array
from solvers.dialogue.evidence import PAIRS_AN_OPTION

_PAIRS_AT_ONCE = 2**18
USUAL_NONE = 0.25  # the least share of sets that offer "none of these", if any do


class Sets(NamedTuple):
    """s sets of up to j options. An option keeps its position when others are not on offer."""

    options: Array  # (s, j, k)
    places: Array  # (s, j): lower is better, equal places tie, inf is unranked, NaN not on offer
    is_ranking: Array  # (s,): if not, only the first place is known
    ratings: Array  # (s,): NaN for a comparison
    covariates: Array  # (s, c): NaN where unknown

    @classmethod
    def compared(cls, options: Array, places: Array, is_ranking: bool) -> Sets:
        count = len(options)
        nothing = np.empty((count, 0))
        return cls(options, places, np.full(count, is_ranking), np.full(count, np.nan), nothing)

    @classmethod
    def rated(cls, points: Array, ratings: Array) -> Sets:
        alone = cls.compared(points[:, None], np.zeros((len(points), 1)), is_ranking=False)
        return alone._replace(ratings=ratings)

    @classmethod
    def joined(cls, parts: Sequence[Sets]) -> Sets:
        width = max(part.places.shape[1] for part in parts)
        return cls(*map(np.concatenate, zip(*(part.widened(width) for part in parts), strict=True)))

    def widened(self, width: int) -> Sets:
        """The sets with at least `width` positions, the further ones not on offer."""
        added = (0, max(0, width - self.places.shape[1]))
        options = np.pad(self.options, ((0, 0), added, (0, 0)), constant_values=np.nan)
        places = np.pad(self.places, ((0, 0), added), constant_values=np.nan)
        return self._replace(options=options, places=places)

    def only(self, index: Any) -> Sets:
        """Some of the sets, without the last positions if none of them uses those."""
        kept = Sets(*(part[index] for part in self))
        is_used = kept.available.reshape(-1, self.places.shape[1]).any(axis=0)
        width = np.flatnonzero(is_used).max(initial=0) + 1
        return kept._replace(options=kept.options[..., :width, :], places=kept.places[..., :width])

    def blocks(self) -> Iterator[slice]:
        """Parts that are small enough for an array over all their pairs."""
        size = max(1, _PAIRS_AT_ONCE // self.places.shape[1] ** 2)
        return (slice(start, start + size) for start in range(0, len(self.places), size))

    @property
    def available(self) -> Array:
        return np.asarray(~np.isnan(self.places))

    @property
    def is_rating(self) -> Array:
        return np.asarray(~np.isnan(self.ratings))

    @property
    def firsts(self) -> Array:
        """Which options (s, j) came first."""
        return np.asarray(self.places == np.fmin.reduce(self.places, axis=-1, keepdims=True))

    def pair_targets(self) -> Array:
        """The outcome of each pair, (s, j, j): 1 where one option beat another, 0.5 for one side of
        a tie, and else 0.
        """
        upper = self.places[..., None]
        lower = self.places[..., None, :]
        is_judged = self.firsts | (self.is_ranking[..., None] & np.isfinite(self.places))
        is_tie = np.triu(upper == lower, k=1)
        return np.asarray(is_judged[..., None] * ((upper < lower) + is_tie / 2))

    def pair_weights(self) -> Array:
        """What each pair of a set (s,) counts for. Those of a long ranking overlap."""
        shares = np.minimum(1, PAIRS_AN_OPTION / self.available.sum(axis=-1))
        return np.where(self.is_ranking, shares, 1.0)


def gathered(values: Array, index: Array) -> Array:
    """`values` (n, ...) at `index`, and NaN where that is -1."""
    found = values[index].astype(float, copy=False)
    found[index < 0] = np.nan
    return np.asarray(found)


def consecutive(sizes: Sequence[int]) -> Array:
    """Number the items of groups of those `sizes` in turn, as rows (s, longest) padded with -1."""
    is_there = np.arange(max(sizes, default=1)) < np.array(sizes, dtype=int)[:, None]
    return np.where(is_there, is_there.cumsum().reshape(is_there.shape) - 1, -1)
