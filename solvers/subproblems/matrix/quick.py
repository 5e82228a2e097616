"""Good solutions of an integer program without proof, at about the cost of a weighted sum.

Solvers find a weighted sum far easier than a goal with cuts or floors. So such a goal is met by
solving the weighted sum that it resembles, and then by a small program that only recombines the
best solutions known. Limits are counted in nodes, so the same call gives the same answer.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from solvers.checks import Array
from solvers.subproblems import watch
from solvers.subproblems.engines.highs import HighsResult
from solvers.subproblems.goal import Goal
from solvers.subproblems.matrix.matrix_solver import Branching, MatrixSolver, Normalization

_SUM_NODES, _RECOMBINING_NODES = 60, 60
_PARENTS = 6  # known solutions that are recombined
_MOST_FREE, _MOST_FREE_IF_MIXED = 40, 7  # integers left open; with flows, each node costs more
_ALIKE = 0.25  # weights this near to some already tried, in the sum of differences, are not tried
_LEAST_WEIGHT = 1e-3


class QuickSearch:
    """`pool` gives the known solutions' x (j, n) and u (j, k), and `keep` adds an x to them."""

    def __init__(
        self,
        solver: MatrixSolver,
        pool: Callable[[], tuple[Array, Array]],
        keep: Callable[[Array], None],
    ) -> None:
        self.solver, self.pool, self.keep = solver, pool, keep
        self.tried: list[Array] = []
        self.is_mixed = not solver.region.is_discrete.all()

    def search(self, goal: Goal, frame: Normalization) -> bool:
        """Add good solutions to the pool. It returns False if the floors are out of all reach."""
        if goal.is_plain:
            self._explore(goal.weights / (goal.weights.sum() or 1.0), frame, _ALIKE / 10)
            return True
        relaxed = self.solver.relaxed(goal, frame)
        if relaxed is None:
            return False
        weights = np.maximum(relaxed[1], _LEAST_WEIGHT)
        self._explore(weights / weights.sum(), frame, _ALIKE)
        self._recombine(goal, frame, relaxed[0])
        return True

    def solve(self, goal: Goal, frame: Normalization, branching: Branching) -> HighsResult:
        """One solve from the best known start. Its limit rises until there is a solution."""
        branching = branching._replace(start=self.start_for(goal))
        answer = self._kept(self.solver.maximize(goal, frame, branching))
        while answer.status == "unproved" and answer.x is None and branching.start is None:
            branching = Branching(10 * (branching.nodes or 1), is_light=False)
            answer = self._kept(self.solver.maximize(goal, frame, branching))
        return answer

    def start_for(self, goal: Goal) -> Array | None:
        """The best known x that reaches the floors."""
        x, u = self.pool()
        best = goal.best_among(u)
        return None if best is None else np.asarray(x[best])

    def _kept(self, answer: HighsResult) -> HighsResult:
        for x in (*answer.others, *([] if answer.x is None else [answer.x])):
            self.keep(x)
        return answer

    def _explore(self, weights: Array, frame: Normalization, alike: float) -> None:
        if any(np.abs(weights - other).sum() < alike for other in self.tried):
            return
        self.tried.append(weights)
        self.solve(Goal(weights), frame, Branching(_SUM_NODES))

    def _recombine(self, goal: Goal, frame: Normalization, relaxed: Array) -> None:
        """Leave open only the integers on which good solutions, and the relaxation, disagree."""
        (x, u), integer = self.pool(), self.solver.region.integer
        ranked = np.argsort(10 * goal.shortfall(u) - goal.value(u), kind="stable")
        best, is_free = x[ranked[0]], np.zeros(len(integer), dtype=bool)
        patterns = {x[i, integer].tobytes(): i for i in ranked[::-1]}
        parents = [i for i in ranked if patterns[x[i, integer].tobytes()] == i][: 1 + _PARENTS]
        # With flows, a linear program for each parent is far cheaper, and will do for an option.
        is_for_an_option = goal.cuts is not None and len(goal.cuts) <= len(goal.weights)
        if self.is_mixed and is_for_an_option and goal.shortfall(u[ranked[0]]) == 0:
            for parent in parents:
                held = np.where(integer, x[parent], np.nan)
                self._kept(self.solver.maximize(goal, frame, Branching(held=held)))
            return
        differences = [integer & (x[i] != best) for i in parents[1:]]
        differences.insert(1, integer & (np.abs(relaxed - best) > 1e-6))
        room = _MOST_FREE_IF_MIXED if self.is_mixed else _MOST_FREE
        for differs in () if watch.current().is_hurried else differences:
            if (is_free | differs).sum() <= room:
                is_free |= differs
        if not (is_free.any() or self.is_mixed):
            return
        held = np.where(integer & ~is_free, best, np.nan)
        start = best if goal.shortfall(u[ranked[0]]) == 0 else None
        self._kept(self.solver.maximize(goal, frame, Branching(_RECOMBINING_NODES, start, held)))
