"""The one kind of subproblem, over points u in which more is better."""

from typing import NamedTuple

import numpy as np

from solvers.checks import Array


class Goal(NamedTuple):
    """Maximise `weights` · u plus the least of the `cuts`, subject to u ≥ `floors`."""

    weights: Array  # (k,), nonnegative
    floors: Array | None = None  # (k,), which may be -inf
    cuts: Array | None = None  # (j, k + 1): nonnegative slopes, and then an intercept

    @property
    def has_floors(self) -> bool:
        return self.floors is not None and bool(np.isfinite(self.floors).any())

    @property
    def is_plain(self) -> bool:
        """Whether it is a weighted sum and no more."""
        return self.cuts is None and not self.has_floors

    def loosened(self, slack: float) -> "Goal":
        return self if self.floors is None else self._replace(floors=self.floors - slack)

    def value(self, u: Array) -> Array:
        """What points (..., k) score, floors aside."""
        if self.cuts is None:
            return np.asarray(u @ self.weights)
        heights = u @ self.cuts[:, :-1].T + self.cuts[:, -1]
        return np.asarray(u @ self.weights + heights.min(axis=-1))

    def shortfall(self, u: Array) -> Array:
        """How far points (..., k) are below the floors, or 0."""
        floors = -np.inf if self.floors is None else self.floors
        return np.asarray((floors - u).max(axis=-1, initial=0))
