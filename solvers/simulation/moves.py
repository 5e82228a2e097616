"""Random moves in the unit cube, and which of them are worth a call."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from solvers.checks import Array
from solvers.simulation.evaluated import Evaluated
from solvers.statements.space import Space


def stepped(space: Space, starts: Array, radius: float, rng: np.random.Generator) -> Array:
    """Steps (j, n) from `starts` (j, n) in a few variables each. A choice jumps to any option."""
    count = len(starts)
    lengths = radius * np.exp(rng.uniform(np.log(0.1), 0, (count, 1)))
    steps = rng.normal(size=starts.shape) * np.maximum(lengths, 1 / space.counts)
    steps = np.where(space.is_unordered, rng.random(starts.shape) - starts, steps)
    chances = np.exp(rng.uniform(np.log(1 / space.size), 0, (count, 1)))
    draws = rng.random(starts.shape)
    return np.asarray(steps * ((draws < chances) | (draws == draws.min(axis=1, keepdims=True))))


class Clearance:
    """Keeps a batch's calls away from failures and, unless they `may_repeat`, from other calls."""

    def __init__(self, known: Evaluated, may_repeat: bool = False) -> None:
        self.space = known.space
        self.may_repeat = may_repeat
        self.worked = self.space.coded(known.shares)
        self.failed = self.space.coded(self.space.shares_of(known.failed))
        self.taken = np.r_[self.worked, self.failed]

    def first_clear(self, ranked: Array, gap: float, rng: np.random.Generator) -> Array:
        """The first of `ranked` (j, n) that is clear, or else any point. It is then taken."""
        for block in np.split(ranked, [1, 8, 40]):
            if (is_clear := self._is_clear(self.space.coded(block), gap)).any():
                found = block[is_clear.argmax()]
                break
        else:
            found = self.space.snapped(rng.random(self.space.size))
        self.taken = np.r_[self.taken, self.space.coded(found[None])]
        return np.asarray(found)

    def farthest_first(self, shares: Array) -> Array:
        """`shares` (j, n), by their distance from the nearest call, whether made or planned."""
        gaps = cdist(self.space.coded(shares), self.taken).min(axis=1)
        return np.asarray(shares[np.argsort(-gaps, kind="stable")])

    def _is_clear(self, inputs: Array, gap: float) -> Array:
        is_clear = (cdist(inputs, self.taken).min(axis=1) > gap) | self.may_repeat
        if len(self.failed):
            to_worked = cdist(inputs, self.worked).min(axis=1)
            is_clear &= to_worked < cdist(inputs, self.failed).min(axis=1)
        return np.asarray(is_clear)
