"""Climbing a surrogate over mixtures of known solutions, to which solves add new ones."""

import numpy as np

from solvers.checks import Array
from solvers.search.sampling import spread_out
from solvers.subproblems.base import Subproblems
from solvers.subproblems.goal import Differentiable
from solvers.subproblems.solutions import Solution


class Hull:
    """Simplicial decomposition: an inner approximation of the feasible set that grows as needed.

    `points` (n, k) are attainable. With `boxed`, the set is cut off at the nadir and holds all
    that a feasible point dominates, which keeps a surrogate that is not increasing in bounds.
    """

    def __init__(self, subproblems: Subproblems, points: Array, *, boxed: bool = False) -> None:
        self.subproblems, self.points, self.boxed = subproblems, points, boxed
        self.solutions: list[Solution] = []
        self.mix = np.zeros((0, len(points)))  # (b, n): the points' shares in the latest maxima

    def climb(
        self,
        surrogate: Differentiable,
        starts: Array,
        passes: int,
        width: int,
        tolerance: float,
        steps: int = 60,
    ) -> tuple[Array, Array]:
        """Local maxima (b, k) and their values (b,), from the points numbered `starts` (b,),
        or from mixtures (b, n).

        Each pass re-weights the points in up to `steps` steps, then looks for new ones along up to
        `width` gradients.
        """
        mix = np.eye(len(self.points))[starts] if starts.ndim == 1 else starts
        steps = min(steps, self.subproblems.effort.ascent_steps)
        for remaining in range(passes, -1, -1):
            mix, values, gradients = _reweigh(surrogate, self.points, mix, tolerance, steps)
            tops = mix @ self.points
            sizes = np.abs(gradients).sum(axis=1, keepdims=True)
            directions = gradients / np.maximum(sizes, 1e-300)
            if not remaining or self.subproblems.is_late:
                break
            reach = (directions @ self.points.T).max(axis=1)
            found = np.array([self._extreme(directions[i]) for i in spread_out(directions, width)])
            is_new = ((found @ directions.T - reach) * sizes.T > tolerance).any(axis=1)
            if not is_new.any():
                break
            self.points = np.r_[self.points, found[is_new]]
            mix = np.pad(mix, ((0, 0), (0, is_new.sum())))
        self.mix = mix
        return tops, values

    @property
    def in_use(self) -> Array:
        """Which points (n,) the latest maxima are mixed from."""
        return np.asarray((self.mix > 1e-9).any(axis=0))

    def _extreme(self, direction: Array) -> Array:
        subproblems = self.subproblems
        weights = np.maximum(direction, 1e-6)
        found = subproblems.maximize(weights, np.zeros(len(weights))) if self.boxed else None
        self.solutions.append(found or subproblems.weighted_sum(weights))
        point = subproblems.normalize(self.solutions[-1].z)
        return np.where(direction < 0, 0.0, point) if self.boxed else point


def _reweigh(
    surrogate: Differentiable, points: Array, mix: Array, tolerance: float, most_steps: int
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
