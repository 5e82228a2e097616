"""Subproblems of linear and piecewise-linear programs, with or without integers."""

import numpy as np
from scipy import sparse

from solvers.checks import Array
from solvers.errors import SolverError
from solvers.problem import Problem
from solvers.problem.program import Linear, Program
from solvers.problem.region import Region
from solvers.subproblems import highs
from solvers.subproblems.base import Solution, Subproblems
from solvers.subproblems.diagnosis import check_rows
from solvers.subproblems.goal import Goal
from solvers.subproblems.matrix_solver import Frame, MatrixSolver

_COPIES = 64  # weighted sums solved side by side in one linear program


class LinearSubproblems(Subproblems):
    """`linear` has the variables of `program` first, and may have more of its own."""

    def __init__(
        self, problem: Problem, program: Program, linear: Linear, time_limit: float | None
    ) -> None:
        super().__init__(problem, time_limit)
        self.program, self.linear = program, linear
        self.solver = MatrixSolver(linear.region, linear.costs, time_limit)
        self.span = self.default_span = self.solver.cost_units
        self.is_convex_set = not problem.has_integers
        self.batches_sums = self.is_convex_set and problem.matrices is not None

    def check_feasible(self) -> None:
        if not self.solver.is_feasible():
            check_rows(self.linear.region, self.time_limit)

    def broken(self, x: Array) -> str | None:
        if self.linear is self.program.linear:
            return self.solver.check.broken(x)
        return self.broken_in(self.program, x, self.solver.sizes[: len(x)], 1e-6)

    def _solve(self, goal: Goal, near: Solution | None) -> Solution | None:
        frame = Frame(self.problem.signs / self.span, self.normalize(self.linear.constants))
        answer = self.solver.maximize(goal, frame)
        if answer.status == "unbounded":
            raise self.unbounded()
        if answer.x is None:
            return None
        self.cut_short |= answer.status == "cut short"
        x = answer.x[: len(self.problem.variables)]
        return Solution(self.program.objective_values(x) + 0.0, x)

    def weighted_sums(self, weights: Array) -> Array:
        """Copies of a linear problem share one solver call, whose overhead dwarfs a small solve."""
        if not self.batches_sums:
            return super().weighted_sums(weights)
        blocks = (weights[start : start + _COPIES] for start in range(0, len(weights), _COPIES))
        return np.concatenate([self._side_by_side(block) for block in blocks])

    def _side_by_side(self, weights: Array) -> Array:
        (region, costs, _), count = self.solver.form, len(weights)
        goals = (weights * self.problem.signs / self.span) @ costs
        goals *= 1e3 / np.maximum(np.abs(goals).max(axis=1, keepdims=True), 1e-12 / self.span.max())
        box = Region.box(*(np.tile(p, count) for p in (region.lower, region.upper, region.integer)))
        copies = box.with_rows(
            sparse.kron(sparse.eye_array(count), region.matrix),
            np.tile(region.row_lower, count),
            np.tile(region.row_upper, count),
            region.row_names * count,
        )
        self.solves += 1
        answer = highs.maximize(goals.ravel(), copies, presolve="off", **self.solver.limits)
        if answer.status != "optimal" or answer.x is None:
            raise SolverError("The solver failed on a weighted sum.")
        x = self.linear.region.tidy(answer.x.reshape(count, -1) * self.solver.sizes)
        if any(map(self.broken, x)):
            return super().weighted_sums(weights)
        return np.asarray(x @ self.linear.costs.T + self.linear.constants)
