"""What comparisons rule out in two objectives, for any increasing quasiconcave value function.

If a is at least as good as b, then so is b to every point on or below the ray that leads from b
away from a (Korhonen, Wallenius and Zionts, 1984; Theorem 2 in Allen, 1992).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from solvers.checks import Array
from solvers.dialogue.evidence import Comparison

_ROUNDING = 1e-13


def under_ray(winners: Array, losers: Array, points: Array) -> Array:
    """Whether `points` are ruled out by `winners` beating `losers`; all (..., 2), broadcast."""
    away, offsets = losers - winners, points - losers
    height = np.abs(away[..., 1]) * offsets[..., 0] + np.abs(away[..., 0]) * offsets[..., 1]
    # Towards the winner, only what the loser dominates is ruled out.
    is_behind = np.where(away[..., 0] > 0, offsets[..., 1], offsets[..., 0]) <= _ROUNDING
    return np.asarray(is_behind & (height <= _ROUNDING * np.abs(away).sum(axis=-1)))


class PreferenceGraph:
    """The comparisons among `points` (n, 2), with all that follows from them by transitivity."""

    def __init__(self, points: Array, comparisons: Sequence[Comparison]) -> None:
        self.points = points
        self.shown = np.unique([c[:2] for c in comparisons]).astype(int)
        count = len(self.shown)
        weak, strict = np.eye(count, dtype=bool), np.zeros((count, count), dtype=bool)
        for comparison in comparisons:
            better, worse = self.shown.searchsorted(comparison[:2])
            weak[better, worse] = True
            weak[worse, better] |= comparison.is_tie
            strict[better, worse] |= not comparison.is_tie
        for middle in range(count):
            weak |= weak[:, middle, None] & weak[middle]
        self.at_least = weak  # (shown, shown)
        self.is_beaten = (weak.T @ strict.any(axis=0)).astype(bool)
        self._winners, self._losers = np.nonzero(weak & ~np.eye(count, dtype=bool))

    def _rays(self, points: Array) -> Array:
        """Which known preference (r) rules out which of `points` (j, 2): (r, j)."""
        winners, losers = (self.points[self.shown[i], None] for i in (self._winners, self._losers))
        return under_ray(winners, losers, points)

    def alive(self) -> Array:
        """Which points (n,) could still be better than all the others that are left."""
        blocks = np.array_split(self.points, 1 + len(self.points) // 5000)
        alive = np.concatenate([~self._rays(block).any(axis=0) for block in blocks])
        # A tie's rays must not rule out the points that tie, or the best could vanish entirely.
        by_beaten = self._rays(self.points[self.shown])[self.is_beaten[self._losers]].any(axis=0)
        has_earlier_equal = np.triu(self.at_least, 1).any(axis=0)
        alive[self.shown] = ~(self.is_beaten | by_beaten | has_earlier_equal)
        return alive

    def rules_out(self, corners: Array) -> bool:
        """Whether one ray rules out all of the convex region below `corners` (j, 2)."""
        return bool(self._rays(corners).all(axis=1).any())

    def relation(self, indices: Array) -> Array:
        """Who is known to be at least as good as whom, (j, j), among the points `indices`."""
        matches = indices[:, None] == self.shown
        return np.asarray((matches @ self.at_least @ matches.T) | np.eye(len(indices), dtype=bool))
