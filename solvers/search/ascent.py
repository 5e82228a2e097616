"""Maximising a surrogate of the person's value over the feasible set: the 1996 paper's Step 5.

All of it works in normalised criterion space, and knows the surrogate only by value and gradient.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from solvers.checks import Array
from solvers.search.sampling import spread_out
from solvers.subproblems.base import Listing, Solution, Subproblems

# Points (b, j, k) to values (b, j) and gradients (b, j, k). A batch of b surrogates takes one row
# each; a single surrogate takes any b.
Surrogate = Callable[[Array], tuple[Array, Array]]

CERTIFIED_GAP = 1e-5  # as a share of the surrogate's scale; far below what a person can tell
# A cut costs little and a solve much, so each pass lays many. Slack ones make room for them.
_CUTS_A_PASS, _MOST_CUTS, _MOST_PASSES = 48, 192, 60
_QUICK_PASSES = 3  # where solves prove nothing, more would certify nothing either
UNFINISHED = (
    f"The search for the learned preference's optimum stopped after {_MOST_PASSES} solves, "
    "so slightly better solutions may exist."
)


@dataclass(frozen=True)
class Optimum:
    solution: Solution
    value: float
    bound: float = np.inf  # no feasible point has a greater value


def maximize_concave(
    subproblems: Subproblems, surrogate: Surrogate, guesses: Array, rng: np.random.Generator
) -> Optimum:
    """The certified maximum of an increasing concave surrogate, by tangent cuts.

    Tangents overestimate it, so each solve gives both a feasible point and an upper bound.
    The first cuts are laid around `guesses` (j, k), which need not be feasible.
    """
    if subproblems.listing:
        return _scan(subproblems, subproblems.listing, surrogate)
    k = subproblems.count

    def cuts_around(centres: Array, count: int, radius: float) -> Array:
        radii = radius * np.geomspace(1, 0.03, count)[:, None]
        scattered = np.resize(centres, (count, k)) + radii * rng.normal(size=(count, k)) / k**0.5
        points = np.r_[centres, scattered[: count - len(centres)]]
        values, gradients = (part[0] for part in surrogate(points[None]))
        return np.asarray(np.c_[gradients, values - (gradients * points).sum(axis=1)])

    cuts = cuts_around(guesses[:_CUTS_A_PASS], 2 * _CUTS_A_PASS, 0.2)
    best: Optimum | None = None
    bound = np.inf
    for _ in range(_QUICK_PASSES if subproblems.haste else _MOST_PASSES):
        solution = subproblems.weighted_sum(np.zeros(k), cuts)
        point = subproblems.normalize(solution.z)
        heights = cuts @ np.r_[point, 1]
        bound = min(bound, heights.min())
        value = float(surrogate(point[None, None])[0][0, 0])
        if best is None or value > best.value:
            best = Optimum(solution, value)
        if bound - best.value <= CERTIFIED_GAP:
            break
        leader = subproblems.normalize(best.solution.z)
        radius = max(float(np.linalg.norm(point - leader)), (bound - best.value) ** 0.5)
        fresh = cuts_around(np.linspace(leader, point, 4), _CUTS_A_PASS, radius)
        slack = np.minimum(heights - heights.min(), cuts @ np.r_[leader, 1] - best.value)
        cuts = np.r_[cuts[np.argsort(slack)[: _MOST_CUTS - _CUTS_A_PASS]], fresh]
    else:
        if not subproblems.haste:
            subproblems.doubt(UNFINISHED)
    assert best is not None
    is_proven = not (subproblems.is_local or subproblems.cut_short or subproblems.haste)
    bound = max(bound, best.value) if is_proven else np.inf
    solution = best.solution if subproblems.haste else subproblems.improve(best.solution)
    return Optimum(solution, best.value, float(bound))


class Hull:
    """Simplicial decomposition: an inner approximation of the feasible set that grows as needed.

    `points` (n, k) are attainable. With `boxed`, the set is cut off at the nadir and holds all
    that a feasible point dominates, which keeps a surrogate that is not increasing in bounds.
    """

    def __init__(self, subproblems: Subproblems, points: Array, *, boxed: bool = False) -> None:
        self.subproblems, self.points, self.boxed = subproblems, points, boxed
        self.solutions: list[Solution] = []
        self.in_use = np.zeros(len(points), dtype=bool)

    def climb(
        self,
        surrogate: Surrogate,
        starts: Array,
        passes: int,
        width: int,
        tolerance: float,
        steps: int = 60,
    ) -> tuple[Array, Array]:
        """Local maxima (b, k) and their values (b,), from the points numbered `starts` (b,).

        Each pass re-weights the points in up to `steps` steps, then looks for new ones along up to
        `width` gradients.
        """
        mix = np.eye(len(self.points))[starts]
        steps = min(steps, self.subproblems.effort.ascent_steps)
        for remaining in range(passes, -1, -1):
            mix, values, gradients = _reweigh(surrogate, self.points, mix, tolerance, steps)
            tops = mix @ self.points
            sizes = np.abs(gradients).sum(axis=1, keepdims=True)
            directions = gradients / np.maximum(sizes, 1e-300)
            if not remaining:
                break
            reach = (directions @ self.points.T).max(axis=1)
            found = np.array([self._extreme(directions[i]) for i in spread_out(directions, width)])
            is_new = ((found @ directions.T - reach) * sizes.T > tolerance).any(axis=1)
            if not is_new.any():
                break
            self.points = np.r_[self.points, found[is_new]]
            mix = np.pad(mix, ((0, 0), (0, is_new.sum())))
        self.in_use = np.asarray((mix > 1e-9).any(axis=0))
        return tops, values

    def _extreme(self, direction: Array) -> Array:
        subproblems = self.subproblems
        weights = np.maximum(direction, 1e-6)
        found = subproblems.maximize(weights, np.zeros(len(weights))) if self.boxed else None
        self.solutions.append(found or subproblems.weighted_sum(weights))
        point = subproblems.normalize(self.solutions[-1].z)
        return np.where(direction < 0, 0.0, point) if self.boxed else point


def _reweigh(
    surrogate: Surrogate, points: Array, mix: Array, tolerance: float, most_steps: int
) -> tuple[Array, Array, Array]:
    """Improve the mixtures `mix` (b, n) of `points` (n, k) by spectral projected gradient."""

    def evaluate(weights: Array) -> tuple[Array, Array]:
        values, gradients = surrogate((weights @ points)[:, None])
        return np.nan_to_num(values[:, 0], nan=-np.inf), np.nan_to_num(gradients[:, 0])

    values, gradients = evaluate(mix)
    steps = 1 / np.maximum(np.abs(gradients).max(axis=1), 1e-12)
    for _ in range(most_steps):
        slopes = gradients @ points.T
        if (slopes.max(axis=1) - (slopes * mix).sum(axis=1)).max() <= tolerance:
            break
        trial = _onto_simplex(mix + steps[:, None] * (slopes - slopes.max(axis=1, keepdims=True)))
        new_values, new_gradients = evaluate(trial)
        move = trial - mix
        curvature = ((gradients - new_gradients) * (move @ points)).sum(axis=1)
        spectral = (move**2).sum(axis=1) / np.maximum(curvature, 1e-30)
        better = new_values >= values
        steps = np.where(better, np.clip(spectral, steps / 10, steps * 10), steps / 4).clip(0, 1e9)
        mix = np.where(better[:, None], trial, mix)
        gradients = np.where(better[:, None], new_gradients, gradients)
        values = np.maximum(values, new_values)
    return mix, values, gradients


def _onto_simplex(rows: Array) -> Array:
    """The nearest point of the unit simplex to each row."""
    totals = np.cumsum(-np.sort(-rows, axis=1), axis=1)
    shifts = ((totals - 1) / np.arange(1, rows.shape[1] + 1)).max(axis=1, keepdims=True)
    return np.asarray(np.maximum(rows - shifts, 0))


def maximize_any(
    subproblems: Subproblems, surrogate: Surrogate, known: Sequence[Solution], starts: int = 6
) -> Optimum:
    """The best local maximum of any surrogate, from several of the `known` solutions.

    The search stays between nadir and ideal, and the solution is then made nondominated.
    """
    if subproblems.listing:
        return _scan(subproblems, subproblems.listing, surrogate)

    known = [solution for solution in known if subproblems.obeys(solution.z)] or [
        subproblems.tchebycheff(np.ones(subproblems.count))
    ]

    def values_of(solutions: Sequence[Solution]) -> Array:
        return np.asarray(
            np.nan_to_num(surrogate(subproblems.points(solutions)[None])[0][0], nan=-np.inf)
        )

    hull = Hull(subproblems, subproblems.points(known), boxed=True)
    ranked = np.argsort(-values_of(known))
    first = ranked[spread_out(hull.points[ranked], starts)]
    tops, values = hull.climb(surrogate, first, passes=15, width=3, tolerance=1e-7)
    order = np.argsort(-values)
    if subproblems.is_convex_set:
        return Optimum(subproblems.project(tops[order[0]]), float(values.max()))
    # Mixtures are not feasible here, so look near them, then climb in ever smaller boxes.
    near = [subproblems.project(tops[order[i]]) for i in spread_out(tops[order], 3, gap=0.02)]
    solutions = [*near, *hull.solutions, *known]
    for radius in (0.2, 0.1, 0.05, 0.02):
        point = subproblems.normalize(solutions[int(values_of(solutions).argmax())].z)
        gradient = np.maximum(np.nan_to_num(surrogate(point[None, None])[1][0, 0]), 1e-12)
        if found := subproblems.maximize(gradient / gradient.sum() + 1e-4, point - radius):
            solutions.append(found)
    values = values_of(solutions)
    return Optimum(subproblems.improve(solutions[int(values.argmax())]), float(values.max()))


def _scan(subproblems: Subproblems, listing: Listing, surrogate: Surrogate) -> Optimum:
    front = subproblems.listed_inputs()
    blocks = [surrogate(front[None, i : i + 2048])[0][0] for i in range(0, len(front), 2048)]
    values = np.nan_to_num(np.concatenate(blocks), nan=-np.inf)
    subproblems.solves += 1
    return Optimum(listing.solution(int(values.argmax())), float(values.max()), float(values.max()))
