"""Subproblems of a linear program so large that a question can afford only a few solves.

Mixtures of known solutions are feasible, and lie close to the front if those are well placed. So
quick solves only mix, and `explore` adds corners where they are wanted: column generation.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.cluster.vq import kmeans

from solvers.checks import Array
from solvers.effort import default_effort
from solvers.statements.dominance import nondominated
from solvers.statements.program import LinearProgram
from solvers.statements.region import Region
from solvers.subproblems import watch
from solvers.subproblems.engines.highs import HighsResult
from solvers.subproblems.exploration import Guide
from solvers.subproblems.goal import Goal
from solvers.subproblems.matrix.linear import LinearSubproblems
from solvers.subproblems.matrix.matrix_solver import MatrixSolver, Normalization
from solvers.subproblems.solutions import Solution

_FIRST_CORNERS, _LATER_CORNERS = 3, 2  # sought for a question, for each objective beyond the first
_TRIED_POINTS = 60  # of the mixtures' front, among which the guides choose
_LEAST_WEIGHT = 1e-4


def is_large(linear: LinearProgram) -> bool:
    region = linear.region
    return len(region.row_names) >= default_effort().large_rows and not region.integer.any()


class LargeSubproblems(LinearSubproblems):
    mixes = True

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.has_emphasis = True
        self.batches_sums = False
        self._optima: dict[int, HighsResult] = {}  # by objective

    def begin(self, known: Sequence[Solution]) -> None:
        super().begin(known)
        self.corners = list(self.known)
        self._optima = {}

    def _solve(self, goal: Goal, near: Solution | None) -> Solution | None:
        if self.emphasis in ("quick", "careful") and (mixed := self._mixed(goal)):
            return mixed[0]
        found = super()._solve(goal, near)
        if found:
            self.corners = [*self.corners, found]
        return found

    def _answer(self, goal: Goal, frame: Normalization) -> HighsResult:
        """A floor at an objective's optimum is a long row, and costs several times a plain sum."""
        floored = [] if goal.floors is None else np.flatnonzero(np.isfinite(goal.floors)).tolist()
        optimum = self._optima.get(floored[0]) if len(floored) == 1 else None
        if optimum is not None and (tied := self.solver.among_ties(optimum, goal, frame)):
            return tied
        answer = self.solver.maximize(goal, frame)
        if goal.is_plain and np.count_nonzero(goal.weights) == 1 and answer.status == "optimal":
            self._optima[int(goal.weights.argmax())] = answer
        return answer

    def _mixed(self, goal: Goal) -> tuple[Solution, Array] | None:
        """The best mixture of the corners, and the weights (k,) for which it is best too."""
        if not self.corners:
            return None
        corners = [self.corners[i] for i in nondominated(self.points(self.corners))]
        count = len(corners)
        simplex = Region.box(np.zeros(count), np.ones(count), np.zeros(count, dtype=bool))
        simplex = simplex.with_rows(np.ones((1, count)), np.ones(1), np.ones(1), ["shares"])
        # Lifted by 1, so that no coefficient is a speck of round-off.
        solver = MatrixSolver(simplex, sparse.csr_array(1 + self.points(corners).T))
        found = solver.relaxed(goal, Normalization(np.ones(self.count), -np.ones(self.count)))
        if found is None:
            return None
        shares, weights = found
        used = np.flatnonzero(shares > 1e-9)
        if len(used) == 1:
            return corners[used[0]], weights
        x = sum(shares[i] * corners[i].x for i in used) / shares[used].sum()
        x = self.program.region.tidy(x)
        return Solution(self.program.objective_values(x) + 0.0, x), weights

    def explore(self, share: float, guides: Sequence[Guide] = ()) -> None:
        if not self.emphasis:
            return
        count = (_LATER_CORNERS if guides else _FIRST_CORNERS) * (self.count - 1)
        targets = self._peaks(guides, count) if guides else self._spread(count)
        tried: list[Array] = []
        for done, target in enumerate(targets):
            mixed = self._mixed(self._towards(target))
            weights = np.maximum(mixed[1] if mixed else target.clip(0), _LEAST_WEIGHT)
            if watch.current().is_hurried or any(np.allclose(weights, w) for w in tried):
                continue
            tried.append(weights)
            watch.current().begin("Solving the model for better options", done, len(targets))
            with self.slowed(), self.lifting(*range(self.count)):
                self.weighted_sum(weights)

    def _towards(self, target: Array) -> Goal:
        """The goal of beating `target` (k,) by most in all objectives, within the limits."""
        cuts = np.c_[np.eye(self.count), -target]
        return Goal(np.full(self.count, _LEAST_WEIGHT), self.floors, cuts)

    def _spread(self, count: int) -> Array:
        """Targets (count, k): the middle, and then points around it."""
        rng = np.random.default_rng(0)
        drawn = rng.dirichlet(np.ones(self.count), 100 * count)
        around = kmeans(drawn, count - 1, rng=rng)[0]
        return np.asarray(np.r_[np.full((1, self.count), 1 / self.count), around])

    def _peaks(self, guides: Sequence[Guide], count: int) -> Array:
        """Targets (≤ count, k) that stand for where the `guides` peak among the mixtures."""
        rng = np.random.default_rng(0)
        drawn = rng.dirichlet(np.ones(self.count), _TRIED_POINTS)
        mixed = (self._mixed(self._towards(target)) for target in drawn)
        points = self.points([found[0] for found in mixed if found])
        if not len(points):
            return np.asarray(drawn[:count])
        peaks = points[[guide(points).argmax() for guide in guides]]
        return np.asarray(kmeans(peaks, min(count, len(peaks)), rng=rng)[0])
