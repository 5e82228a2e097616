"""The objective values that a program can attain, as far as solves have shown them.

One such set serves any number of surrogates, which climb over it together.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from solvers.checks import Array
from solvers.errors import UnboundedError
from solvers.search.ascent import Hull
from solvers.search.sampling import spread_out
from solvers.search.surrogate import Surrogate, resolution_at, scale_of
from solvers.subproblems.base import Subproblems
from solvers.subproblems.goal import Differentiable
from solvers.subproblems.solutions import Solution

_FAR = 10.0  # ranges beyond the nadir, at which an objective with no worst value is cut off
_DIRECTIONS = 12  # for each objective, in which the first extreme points are sought
_SAMPLES = 1000  # mixtures, among which the starts are picked
_VALUED_AT_ONCE = 4096
_STARTS, _APART = 12, 0.15
_PASSES, _STEPS, _FURTHER_CLIMBS = 8, 25, 8


class Attainable(Hull):
    """`corners` are the solutions behind `points`. They may be those of a relaxation.

    If the search `is_signed`, it also goes where objectives are bad. It then sets the scale so that
    each runs from 0 at its worst to 1 at its best. Those with no worst are `cut_off` by a limit.
    """

    def __init__(self, subproblems: Subproblems, is_increasing: bool) -> None:
        self.subproblems = subproblems
        self.is_signed = subproblems.has_linear_objectives and not is_increasing
        self.is_cheap = subproblems.has_cheap_relaxation
        self.cut_off = np.zeros(subproblems.count, dtype=bool)
        self.corners: list[Solution] = []
        self._latest: dict[bytes, Solution] = {}
        subproblems.cut_short = False
        if self.is_signed:
            self._find_ends()
        self.has_true_ends = self.is_signed and not subproblems.cut_short
        super().__init__(subproblems, subproblems.points(self.corners))
        self._add(subproblems.known_within_limits())
        k, rng = subproblems.count, np.random.default_rng(0)
        directions = rng.normal(size=((_DIRECTIONS if self.is_cheap else 2) * k, k))
        directions = directions if self.is_signed else np.square(directions)
        self._add([self._farthest(own) for own in directions if not subproblems.is_late])

    def _find_ends(self) -> None:
        subproblems = self.subproblems
        axes, signs = np.eye(subproblems.count), subproblems.problem.signs
        subproblems.is_bounded = False  # in the directions that are tried now
        for objective, axis in enumerate(axes):
            try:
                subproblems.relaxed_optimum(-axis)
            except UnboundedError:
                self.cut_off[objective] = True
        known = subproblems.points(subproblems.known_within_limits())
        far = signs * subproblems.denormalize(np.minimum(known.min(axis=0), 0) - _FAR)
        subproblems.limit_to(np.where(self.cut_off, far, subproblems.limits))
        self.corners = [subproblems.relaxed_optimum(axis) for axis in np.r_[axes, -axes]]
        gains = signs * np.array([corner.z for corner in self.corners])
        best, worst = gains.max(axis=0), gains.min(axis=0)
        is_constant = best - worst <= subproblems.resolution * subproblems.span
        subproblems.rescale(signs * best, signs * np.where(is_constant, best, worst))

    def _add(self, solutions: Sequence[Solution]) -> None:
        points = self.subproblems.points(solutions)
        new = spread_out(points, len(points), self.points, 1e-9)
        self.corners += [solutions[i] for i in new]
        self.points = np.r_[self.points, points[new]]

    def _farthest(self, direction: Array) -> Solution:
        weights = direction if self.is_signed else np.maximum(direction, 1e-6)
        return self.subproblems.relaxed_optimum(weights)

    def _extreme(self, direction: Array) -> Array:
        solution = self._farthest(direction)
        point = self.subproblems.normalize(solution.z)
        self._latest[point.tobytes()] = solution
        return point

    def starts_for(
        self, together: Differentiable, surrogates: Sequence[Surrogate]
    ) -> tuple[Array, Array]:
        """For b surrogates of one shape: good mixtures (b, s, n) far apart, and scales (b,)."""
        shape, count = surrogates[0], len(surrogates)
        samples = np.eye(len(self.points)) if shape.is_concave else self._samples()
        points = samples @ self.points
        blocks = np.array_split(points, 1 + count * len(points) // _VALUED_AT_ONCE)
        values = np.hstack([together(np.tile(block, (count, 1, 1)))[0] for block in blocks])
        values = np.where(np.isfinite(values), values, -np.inf)
        wanted = 1 if shape.is_concave else _STARTS
        starts = [samples[_best_apart(points, own, wanted)] for own in values]
        scales = list(map(scale_of, values, surrogates))
        return np.array(starts), np.array(scales)

    def _samples(self) -> Array:
        """Mixtures (j, n): each point, and then some of a few points, which reach the faces."""
        count, rng = len(self.points), np.random.default_rng(0)
        shares = rng.dirichlet(np.full(self.subproblems.count + 1, 0.5), _SAMPLES)
        mix = np.zeros((_SAMPLES, count))
        places = np.arange(_SAMPLES)[:, None], rng.integers(count, size=shares.shape)
        np.add.at(mix, places, shares)
        return np.asarray(np.r_[np.eye(count), mix])

    def climbed(
        self, together: Differentiable, starts: Array, scales: Array, is_last: bool
    ) -> Array:
        """Local maxima (b, s, n) of a batch of b functions, from mixtures of the same shape."""
        count, each, _ = starts.shape

        def by_start(points: Array) -> tuple[Array, Array]:
            values, gradients = together(points.reshape(count, each, -1))
            values, gradients = values / scales[:, None], gradients / scales[:, None, None]
            return values.reshape(-1, 1), gradients.reshape(points.shape)

        mix = starts.reshape(count * each, -1)
        mix = np.pad(mix, ((0, 0), (0, len(self.points) - mix.shape[1])))
        width = len(mix) if self.is_cheap else 2 + count
        values = self.climb(by_start, mix, _PASSES, width, 1e-7, _STEPS)[1]
        tops = values.reshape(count, each).max(axis=1)
        # Nothing certifies or finishes these climbs, so they go on while any still gains.
        for _ in range(_FURTHER_CLIMBS if is_last else 0):
            if self.subproblems.is_late:
                break
            values = self.climb(by_start, self.mix, 0, width, 1e-13, _STEPS)[1]
            before, tops = tops, values.reshape(count, each).max(axis=1)
            if not (tops > before + [100 * resolution_at(top) for top in tops]).any():
                break
        self.corners += [self._latest[p.tobytes()] for p in self.points[len(self.corners) :]]
        self._latest = {}
        return self.mix.reshape(count, each, -1)


def _best_apart(points: Array, values: Array, count: int) -> Array:
    """The places (count,) of the best `points` that are not neighbours, repeated if too few."""
    order = np.argsort(-values, kind="stable")
    chosen: list[int] = []
    while len(order) and len(chosen) < count:
        chosen.append(order[0])
        order = order[np.abs(points[order] - points[order[0]]).max(axis=1) > _APART]
    return np.resize(chosen, count)
