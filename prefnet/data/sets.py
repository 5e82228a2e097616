"""Choices and rankings as whole sets, as the pairs they imply, and as softmax picks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.checks import Array
from solvers.dialogue.evidence import PAIRS_AN_OPTION


class Sets(NamedTuple):
    """s sets of up to j options."""

    options: Array  # (s, j): the points' numbers, or -1
    places: Array  # (s, j): lower is better, equal places tie, and inf stands for the rest
    is_ranking: Array  # (s,): if not, only the first place is known

    @classmethod
    def of(cls, places: Sequence[Array], is_ranking: Sequence[bool]) -> Sets:
        """The options are numbered set by set."""
        sizes = np.array([len(own) for own in places])
        is_there = np.arange(sizes.max()) < sizes[:, None]
        options, padded = np.full(is_there.shape, -1), np.full(is_there.shape, np.inf)
        options[is_there], padded[is_there] = np.arange(sizes.sum()), np.concatenate(places)
        return cls(options, padded, np.array(is_ranking))

    def only(self, kept: Array) -> Sets:
        return Sets(*(part[kept] for part in self))

    @property
    def firsts(self) -> Array:
        """Which options (s, j) came first."""
        return np.asarray(
            (self.places == self.places.min(axis=1, keepdims=True)) & (self.options >= 0)
        )

    def pair_targets(self) -> Array:
        """(s, j, j): 1 where one option beat another, 0.5 for one side of a tie, and else 0."""
        upper, lower = self.places[:, :, None], self.places[:, None]
        is_judged = (self.firsts | self.is_ranking[:, None] & np.isfinite(self.places))[:, :, None]
        is_tie = (upper == lower) & np.tri(self.options.shape[1], k=-1, dtype=bool).T
        is_implied = is_judged & (self.options >= 0)[:, None]
        return np.asarray(is_implied * ((upper < lower) + is_tie / 2))

    def pairs(self) -> tuple[Array, Array, Array, Array]:
        """For each pair (o,): its set, its points (o, 2) better first, 1 or 0.5, and its weight."""
        is_there, targets = self.options >= 0, self.pair_targets()
        sets, better, worse = np.nonzero(targets)
        compared = np.c_[self.options[sets, better], self.options[sets, worse]]
        shares = np.where(self.is_ranking, np.minimum(1, PAIRS_AN_OPTION / is_there.sum(axis=1)), 1)
        return sets, compared, targets[sets, better, worse], shares[sets]

    def picks(self) -> tuple[Array, Array, Array, Array]:
        """For each pick (p,): its set, the options left (p, j), those picked, and its weight."""
        left, found = self.options >= 0, []
        sets = np.arange(len(left))
        while len(sets):
            places = np.where(left, self.places[sets], np.inf)
            picked = left & (places == places.min(axis=1, keepdims=True))
            tied = picked.sum(axis=1)
            counts = np.where(self.is_ranking[sets], tied - (tied == left.sum(axis=1)), 1.0)
            found.append((sets, np.where(left, self.options[sets], -1), picked, counts))
            left = left & ~picked
            goes_on = self.is_ranking[sets] & (left.sum(axis=1) > 1)
            goes_on &= (left & np.isfinite(places)).any(axis=1)
            sets, left = sets[goes_on], left[goes_on]
        source, options, picked, counts = map(np.concatenate, zip(*found, strict=True))
        return source, options, picked, counts
