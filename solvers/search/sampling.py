"""Well-spread nondominated solutions."""

from collections.abc import Sequence

import numpy as np

from solvers.checks import Array
from solvers.subproblems.backend import SAME
from solvers.subproblems.base import Subproblems
from solvers.subproblems.solutions import Solution


def spread_out(
    points: Array, count: int, taken: Array | None = None, gap: float = SAME
) -> list[int]:
    """Indices of up to `count` `points` (n, k), each the farthest from `taken` and those before.

    Points within `gap` of one already there, in every coordinate, are left out.
    """
    distances = np.full(len(points), np.inf)

    def keep_clear_of(point: Array) -> None:
        offsets = np.abs(points - point)
        apart = np.where(offsets.max(axis=1) > gap, np.linalg.norm(offsets, axis=1), 0.0)
        np.minimum(distances, apart, out=distances)

    for point in () if taken is None else taken:
        keep_clear_of(point)
    chosen: list[int] = []
    while len(chosen) < count and distances.max(initial=0) > 0:
        chosen.append(int(distances.argmax()))
        keep_clear_of(points[chosen[-1]])
    return chosen


def draw_weights(lower: Array, upper: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` well-spread weight vectors (count, k) from a box, each scaled to sum to 1."""
    drawn = rng.uniform(lower, upper, (max(50 * len(lower), 4 * count), len(lower))) + 1e-6
    drawn /= drawn.sum(axis=1, keepdims=True)
    return np.asarray(drawn[spread_out(drawn, count)])


def dispersed(
    subproblems: Subproblems,
    count: int,
    rng: np.random.Generator,
    seen: Sequence[Solution] = (),
    gap: float = SAME,
) -> list[Solution]:
    """Find up to `count` nondominated solutions, far from each other and from those `seen`."""
    k, taken = subproblems.count, subproblems.inputs(seen)
    found: list[Solution] = []
    chosen: list[int] = []
    for attempt in range(3):
        # Later attempts lean towards the edges, where a short front hides its last points.
        weights = draw_weights(np.zeros(k), np.ones(k), 2 * count, rng) ** (1 + attempt)
        found += [subproblems.tchebycheff(row) for row in weights]
        chosen = spread_out(subproblems.inputs(found), count, taken, gap)
        if len(chosen) == count:
            break
    solutions = [found[i] for i in chosen]
    if listing := subproblems.listing:
        taken = np.r_[taken, subproblems.inputs(solutions)]
        rest = spread_out(subproblems.listed_inputs(), count - len(solutions), taken, gap)
        solutions += [listing.solution(position) for position in rest]
    return solutions
