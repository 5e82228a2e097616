"""A learned value as a search sees it, and what the search finds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.checks import Array
from solvers.subproblems.base import Listing, Solution, Subproblems
from solvers.subproblems.goal import Differentiable
from solvers.subproblems.matrix.relu import ReluNetwork

_BLOCK = 2048  # points valued at once


@dataclass(frozen=True)
class Surrogate:
    """A function of normalised points, and what is known about its shape."""

    with_gradients: Differentiable
    is_increasing: bool = False
    is_concave: bool = False
    pieces: Callable[[], ReluNetwork | None] = lambda: None  # if it is piecewise linear
    # Values (n,) in place of those at a list's `inputs`. NaN is for a solution that has none.
    of_listing: Callable[[Listing], Array] | None = None
    rounding: float = 0.0  # the relative error of its arithmetic

    def values(self, points: Array) -> Array:
        """(n,) at `points` (n, k), with -inf where it is undefined."""
        blocks = (points[None, start : start + _BLOCK] for start in range(0, len(points), _BLOCK))
        values = np.concatenate([self.with_gradients(block)[0][0] for block in blocks])
        return np.where(np.isfinite(values), values, -np.inf)

    def over(self, scale: float) -> Surrogate:
        """With its values divided by `scale`, since a search's tolerances are absolute."""

        def with_gradients(points: Array) -> tuple[Array, Array]:
            values, gradients = self.with_gradients(points)
            return values / scale, gradients / scale

        def pieces() -> ReluNetwork | None:
            network = self.pieces()
            return network and network.over(scale)

        return replace(self, with_gradients=with_gradients, pieces=pieces)


@dataclass(frozen=True)
class Maximum:
    solution: Solution
    value: float
    bound: float = np.inf  # no feasible point has a greater value


def best_of(
    subproblems: Subproblems, surrogate: Surrogate, solutions: Sequence[Solution]
) -> Maximum:
    values = surrogate.values(subproblems.points(solutions))
    return Maximum(solutions[int(values.argmax())], float(values.max()))
