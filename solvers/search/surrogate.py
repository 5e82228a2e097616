"""A learned value as a search sees it, and what the search finds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from solvers.checks import Array
from solvers.subproblems.base import Subproblems
from solvers.subproblems.goal import Differentiable
from solvers.subproblems.matrix.relu import ReluNetwork
from solvers.subproblems.solutions import Listing, Solution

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
    usual: tuple[float, float] | None = None  # its least and most values where it was trained
    rounding: float = 0.0  # the relative error of its arithmetic

    def values(self, points: Array) -> Array:
        """The values (n,) at `points` (n, k), with -inf where it is undefined."""
        blocks = (points[None, start : start + _BLOCK] for start in range(0, len(points), _BLOCK))
        values = np.concatenate([self.with_gradients(block)[0][0] for block in blocks])
        return np.where(np.isfinite(values), values, -np.inf)

    def over(self, scale: float) -> Surrogate:
        """Divide its values by `scale`, since a search's tolerances are absolute."""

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


def scale_of(values: Array, surrogate: Surrogate) -> float:
    """A difference of values that is large for `surrogate`, judged by a sample (n,) of them."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return 1.0
    top = finite.max()
    # The lowest may have overflowed, and most may lie on a plateau.
    spread = top - np.median(finite) or top - finite.min()
    if surrogate.usual is not None:
        # Loose bounds may put most of a sample where values are astronomically low.
        low, high = surrogate.usual
        spread = np.clip(spread, (high - low) / 10, max(high, top) - min(low, top))
    return float(max(spread, 1e5 * max(surrogate.rounding, 1e-14) * abs(top)) or 1.0)


def resolution_at(value: float) -> float:
    """The least difference that counts beside a scaled `value`. The scale may be far too large."""
    return 1e-7 * min(1.0, abs(value) + 1e-9)
