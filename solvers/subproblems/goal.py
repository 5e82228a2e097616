"""The one kind of subproblem, over points u in which more is better."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.checks import Array

# Points (b, j, k) to values (b, j) and gradients (b, j, k). A batch of b functions takes one row
# each; a single function takes any b.
Differentiable = Callable[[Array], tuple[Array, Array]]


class Goal(NamedTuple):
    """Maximise `weights` · u plus the least of the `cuts` and any `curve`, for u ≥ `floors`.

    Weights and slopes are nonnegative, unless the back end `has_linear_objectives`.
    """

    weights: Array  # (k,)
    floors: Array | None = None  # (k,), which may be -inf
    cuts: Array | None = None  # (j, k + 1): slopes, and then an intercept
    curve: Differentiable | None = None  # only for a local search

    @property
    def has_floors(self) -> bool:
        return self.floors is not None and bool(np.isfinite(self.floors).any())

    @property
    def is_plain(self) -> bool:
        """Whether it is a weighted sum and no more."""
        return self.cuts is None and self.curve is None and not self.has_floors

    def loosened(self, slack: float) -> "Goal":
        return self if self.floors is None else self._replace(floors=self.floors - slack)

    def value(self, u: Array) -> Array:
        """What points (..., k) score, floors aside."""
        value = u @ self.weights
        if self.cuts is not None:
            value = value + (u @ self.cuts[:, :-1].T + self.cuts[:, -1]).min(axis=-1)
        if self.curve is not None and u.size:
            curved = self.curve(u.reshape(1, -1, u.shape[-1]))[0].reshape(u.shape[:-1])
            value = value + np.nan_to_num(curved, nan=-np.inf)
        return np.asarray(value)

    def shortfall(self, u: Array) -> Array:
        """How far points (..., k) are below the floors, or 0."""
        floors = -np.inf if self.floors is None else self.floors
        return np.asarray((floors - u).max(axis=-1, initial=0))

    def best_among(self, u: Array) -> int | None:
        """The place of the best of the points (n, k) that reach the floors, if any does."""
        scores = np.where(self.shortfall(u) > 0, -np.inf, self.value(u))
        return int(scores.argmax()) if scores.max(initial=-np.inf) > -np.inf else None
