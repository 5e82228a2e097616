"""Subproblems of linear and convex programs, with or without integers, through cvxpy."""

from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from solvers.checks import Array
from solvers.errors import SolverError, UnboundedError
from solvers.problem import Problem
from solvers.problem.conic_form import conic_rows
from solvers.problem.program import Program
from solvers.subproblems import engine
from solvers.subproblems.base import Solution, Subproblems
from solvers.subproblems.conditioning import SHARPNESS, ballast, conditioned
from solvers.subproblems.diagnosis import check_constraints

_CUT_BLOCK = 96  # cuts are padded to a multiple of this, so that few programs are compiled
_COPIES = 64  # weighted sums solved side by side in one linear program
_FAR = 1e5  # an interior-point solver may call a point out here optimal when none is


class ConicSubproblems(Subproblems):
    """Each shape of subproblem is compiled once, and solved again with new parameters."""

    def __init__(self, problem: Problem, program: Program, time_limit: float | None) -> None:
        super().__init__(problem, time_limit)
        form = program.conic(problem.signs)
        assert form is not None
        self.program, self.given = program, form
        self.form = replace(form, constraints=conic_rows(program.region, form.x) + form.constraints)
        self.is_linear = problem.matrices is not None or (
            cp.Problem(cp.Maximize(cp.sum(form.objectives)), self.form.constraints).is_lp()
        )
        self.visited = np.empty((0, len(problem.variables)))
        self.is_convex_set = not problem.has_integers
        self.batches_sums = self.is_convex_set and problem.matrices is not None
        if not self.is_linear:
            self.slack, self.resolution = 1e-7, 1e-6
            self.form, self.default_span, self.visited = conditioned(self.form, time_limit)
            self.span = self.default_span
        self._compiled: dict[tuple[bool, int], Any] = {}
        self._side_by_side: Any = None

    def check_feasible(self) -> None:
        anywhere = cp.Problem(cp.Maximize(0 * cp.sum(self.form.x)), self.form.constraints)
        if "infeasible" in engine.run(anywhere, linear=self.is_linear, time_limit=self.time_limit):
            check_constraints(self.program, self.given, self.is_linear, self.time_limit)

    def _solve(
        self, weights: Array, floors: Array | None, cuts: Array | None, near: Solution | None
    ) -> Solution | None:
        # Solvers' tolerances are absolute, so rows are scaled to have coefficients near 1 or more.
        reach = self.span / self.default_span if self.problem.matrices else np.ones(1)
        gain = max(1.0, float(np.median(reach)), float(reach.max()) / 100)
        boost = 1e3 if self.is_linear else 1.0
        values = {
            "scale": gain / self.span,
            "shift": gain * (1 - self.problem.signs * self.ideal / self.span),
            "weights": boost * weights,
            "plain_weights": max(boost, SHARPNESS) * gain * weights / self.span,
            "boost": boost,
        }
        has_floors = floors is not None and bool(np.isfinite(floors).any())
        if floors is not None:
            values["floored"] = np.isfinite(floors).astype(float)
            values["floors"] = np.where(np.isfinite(floors), gain * floors, -1.0)
        if cuts is not None:
            padding = 0 if len(cuts) == self.count else -len(cuts) % _CUT_BLOCK
            cuts = np.pad(cuts, ((0, padding), (0, 0)), mode="edge")
            values["slopes"], values["intercepts"] = cuts[:, :-1], gain * cuts[:, -1]
        program = self._program(has_floors, 0 if cuts is None else len(cuts))
        for name, parameter in program.param_dict.items():
            if name.startswith("prefnet_"):
                parameter.save_value(np.asarray(values[name.removeprefix("prefnet_")]))
        is_plain = not has_floors and cuts is None
        if is_plain and any(self._runs_away(x, weights) for x in self.visited):
            raise UnboundedError("An objective can be improved without limit.")
        status = engine.run(program, linear=self.is_linear, time_limit=self.time_limit)
        if status == "infeasible" or (status == "infeasible or unbounded" and has_floors):
            return None
        is_curved = is_plain and not self.is_linear
        if "unbounded" in status or (is_curved and self._runs_away(self.form.x.value, weights)):
            raise UnboundedError("An objective can be improved without limit.")
        self.cut_short |= status == "cut short"
        return self._solution()

    def _runs_away(self, x: Array, weights: Array) -> bool:
        """Whether going ever farther out from `x` stays feasible, and gains as much as before."""
        region, values = self.program.region, []
        for factor in (1, 1e6, 1e12) if np.abs(x).max() > _FAR else ():
            point = region.tidy(np.where(np.abs(x) > _FAR, factor * x, x))
            rows, slack = region.matrix @ point, 1e-6 * (1 + abs(region.matrix) @ np.abs(point))
            holds = (region.row_lower - slack <= rows) & (rows <= region.row_upper + slack)
            if not (holds.all() and self.program.holds_at(point)):
                return False
            gains = self.problem.signs * self.program.objective_values(point) / self.span
            values.append(weights[weights > 0] @ gains[weights > 0])
        return bool(values) and bool(values[2] - values[1] > (values[1] - values[0]) / 2 > 0.01)

    def _solution(self) -> Solution:
        x = self.program.region.tidy(np.array(self.form.x.value, dtype=float))
        z = self.program.objective_values(x)
        if not np.isfinite(z).all():
            z = self._values_just_inside(x)
        return Solution(z + 0.0, x)

    def _values_just_inside(self, x: Array) -> Array:
        """Objective values for an x that rounding has left a hair outside a root's domain."""
        rng = np.random.default_rng(0)
        for size in np.geomspace(1e-10, 1e-7, 200):
            z = self.program.objective_values(x + size * (1 + np.abs(x)) * rng.normal(size=len(x)))
            if np.isfinite(z).all():
                return z
        raise SolverError(
            "An objective is undefined or infinite at an optimum of another. "
            "Give the variables bounds that keep them inside every objective's domain."
        )

    def _program(self, has_floors: bool, cut_count: int) -> Any:
        if (has_floors, cut_count) not in self._compiled:
            self._compiled[has_floors, cut_count] = self._build(has_floors, cut_count)
        return self._compiled[has_floors, cut_count]

    def _build(self, has_floors: bool, cut_count: int) -> Any:
        def parameter(name: str, shape: Any = self.count, **attributes: bool) -> Any:
            return cp.Parameter(shape, name=f"prefnet_{name}", **attributes)

        objectives = self.form.objectives
        # This term also gives a value to variables that nothing else mentions.
        goal = 0 * cp.sum(self.form.x) if self.is_linear else ballast(self.form)
        constraints = list(self.form.constraints)
        if not has_floors and not cut_count:
            goal += parameter("plain_weights", nonneg=True) @ objectives
            return cp.Problem(cp.Maximize(goal), constraints)
        u = cp.Variable(self.count)
        reached = cp.multiply(parameter("scale", nonneg=True), objectives) + parameter("shift")
        constraints.append(u == reached if objectives.is_affine() else u <= reached)
        goal += parameter("weights") @ u
        if has_floors:
            constraints.append(cp.multiply(parameter("floored"), u) >= parameter("floors"))
        if cut_count:
            least = cp.Variable()
            slopes = parameter("slopes", (cut_count, self.count))
            constraints.append(least <= slopes @ u + parameter("intercepts", cut_count))
            goal += parameter("boost", ()) * least
        return cp.Problem(cp.Maximize(goal), constraints)

    def weighted_sums(self, weights: Array) -> Array:
        """Copies of a linear problem share one solver call, whose overhead dwarfs a small solve."""
        if not self.batches_sums:
            return super().weighted_sums(weights)
        matrices = self.problem.matrices
        assert matrices is not None
        region = matrices.region
        if self._side_by_side is None:
            limits = [np.repeat(side[:, None], _COPIES, 1) for side in (region.lower, region.upper)]
            x = cp.Variable((len(region.lower), _COPIES), bounds=limits)
            goal = cp.sum(cp.multiply(cp.Parameter(x.shape), x))
            self._side_by_side = cp.Problem(cp.Maximize(goal), conic_rows(region, x))
        program, found = self._side_by_side, []
        for start in range(0, len(weights), _COPIES):
            block = weights[start : start + _COPIES]
            costs = matrices.costs.T @ (block * self.problem.signs / self.span).T
            costs *= 1e3 / np.maximum(np.abs(costs).max(axis=0), 1e-12 / self.span.max())
            padded = np.pad(costs, ((0, 0), (0, _COPIES - len(block))), mode="edge")
            program.parameters()[0].save_value(padded)
            self.solves += 1
            if engine.run(program, linear=True, time_limit=self.time_limit) != "optimal":
                raise SolverError("The solver failed on a weighted sum.")
            x = program.variables()[0].value[:, : len(block)]
            found.append((matrices.costs @ x).T + matrices.constants)
        return np.concatenate(found)
