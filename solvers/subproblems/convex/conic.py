"""Subproblems of convex programs, with or without integers, through cvxpy."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from solvers.checks import Array
from solvers.errors import SolverError
from solvers.problem import Problem
from solvers.statements.conic_form import conic_rows
from solvers.statements.program import Program
from solvers.subproblems.base import Subproblems
from solvers.subproblems.checking import refusal
from solvers.subproblems.conflicts import check_conflict, smallest_conflict
from solvers.subproblems.convex.conditioning import SHARPNESS, ballast, conditioned
from solvers.subproblems.engines import engine
from solvers.subproblems.goal import Goal
from solvers.subproblems.solutions import Solution
from solvers.subproblems.status import INACCURATE, Status

_CUT_BLOCK = 96  # cuts are padded to a multiple of this, so that few programs are compiled
_TOLERANCE = 1e-5  # of a constraint, as `checking` measures it
_SHORT = 1e-4  # of an objective's best value; missing it by more is no round-off
_FAR = 1e5  # an interior-point solver may call a point out here optimal when none is


class ConicSubproblems(Subproblems):
    """Each shape of subproblem is compiled once, and solved again with new parameters."""

    slack, resolution, is_curved = 1e-7, 1e-6, True

    def __init__(
        self, problem: Problem, program: Program, time_limit: float | None, solver: str | None
    ) -> None:
        super().__init__(problem, time_limit, solver)
        form = program.conic(problem.signs)
        assert form is not None
        self.program, self.given = program, form
        form = replace(form, constraints=conic_rows(program.region, form.x) + form.constraints)
        self._names = program.region.row_names + program.nonlinear_names
        self.is_convex_set = not problem.has_integers
        self.form, self.default_span, self.visited, self.sizes = conditioned(form, self._run)
        self.span = self.default_span
        self._compiled: dict[tuple[bool, int], Any] = {}

    @property
    def has_linear_objectives(self) -> bool:
        return bool(self.form.objectives.is_affine())

    def _run(self, program: Any) -> Status:
        return engine.run(
            program, linear=False, time_limit=self.seconds_left(), solver=self.solver_name
        )

    def check_feasible(self) -> None:
        anywhere = cp.Problem(cp.Maximize(0 * cp.sum(self.form.x)), self.form.constraints)
        if "infeasible" in self._run(anywhere):
            check_conflict(self._names, self._can_hold)

    def blocking(self, limits: Array) -> list[str] | None:
        held = np.flatnonzero(np.isfinite(limits))
        floors = [self.given.objectives[i] >= limits[i] for i in held]
        return smallest_conflict(self._names, partial(self._can_hold, always=floors))

    def _can_hold(self, chosen: list[int], always: Sequence[Any] = ()) -> bool:
        """Whether those rows and nonlinear constraints can hold, with those that `always` do."""
        form, region = self.given, self.program.region
        rows = len(region.row_names)
        constraints = conic_rows(region.only_rows([i for i in chosen if i < rows]), form.x)
        constraints += [form.constraints[i - rows] for i in chosen if i >= rows]
        constraints += [*always, *(edge for edge in form.objectives.domain if edge.is_dcp())]
        test = cp.Problem(cp.Maximize(0 * cp.sum(form.x)), constraints)
        return "infeasible" not in self._run(test)

    def broken(self, x: Array) -> str | None:
        return self.broken_in(self.program, x, self.sizes, _TOLERANCE)

    def _solve(self, goal: Goal, near: Solution | None) -> Solution | None:
        program, weights = self._posed(goal), goal.weights
        may_run_away = goal.is_plain and not self.is_bounded
        if may_run_away and any(self._runs_away(x, weights) for x in self.visited):
            raise self.unbounded()
        status = self._run(program)
        if status == "infeasible" or (status == "infeasible or unbounded" and goal.has_floors):
            return None
        if "unbounded" in status or (may_run_away and self._runs_away(self.form.x.value, weights)):
            raise self.unbounded()
        self.cut_short |= status == "cut short"
        if status == "cut short" and goal.cuts is not None:
            self.gap = engine.gap_of(program, status)
        solution = self._solution()
        if row := self.broken(solution.x):
            solution = self._repaired(program, goal, solution, row)
        # Floors at a curved optimum leave no interior. The point that set them is then kept.
        if status == "inaccurate" and near is None:
            self.note_inexact(INACCURATE)
        if may_run_away and np.count_nonzero(weights) == 1 and weights.max() > 0:
            self.gap = self._gap_to_its_own_optimum(int(weights.argmax()), solution)
        return solution

    def _gap_to_its_own_optimum(self, objective: int, solution: Solution) -> float:
        """Another objective may be infinite there, and the solver then stops short of it."""
        form = self.given
        edges = [edge for edge in form.objectives.domain if edge.is_dcp()]
        if not edges or self.problem.has_integers:
            return 0.0
        rows = [*conic_rows(self.program.region, form.x), *form.constraints, *edges]
        alone = cp.Problem(cp.Maximize(form.objectives.args[objective] + 0 * cp.sum(form.x)), rows)
        try:
            if self._run(alone) != "optimal":
                return 0.0
        except SolverError:
            return 0.0
        x = self.program.region.tidy(np.array(form.x.value, dtype=float))
        theirs = self.program.objective_values(x)[objective]
        ours = solution.z[objective]
        gain = self.problem.signs[objective] * (theirs - ours)
        is_clear = gain > _SHORT * max(abs(ours), min(1.0, self.span[objective]))
        return float(gain / self.span[objective]) if is_clear and not self.broken(x) else 0.0

    def _repaired(self, program: Any, goal: Goal, faulty: Solution, row: str) -> Solution:
        """The solution with its integers fixed and the rest solved again, if that loses nothing."""
        whole = np.flatnonzero(self.program.region.integer)
        if len(whole):
            held = [*program.constraints, self.form.x[whole] == faulty.x[whole]]
            fixed = cp.Problem(program.objective, held)
            if self._run(fixed) == "optimal":
                solution = self._solution()
                before, after = goal.value(self.points([faulty, solution]))
                if before - after <= _TOLERANCE and not self.broken(solution.x):
                    return solution
        raise refusal(row)

    def _posed(self, goal: Goal) -> Any:
        """The compiled program of this shape, with its parameters set."""
        weights, floors, cuts, _ = goal
        values = {
            "scale": 1 / self.span,
            "shift": 1 - self.problem.signs * self.ideal / self.span,
            "weights": weights,
            "plain_weights": SHARPNESS * weights / self.span,
        }
        if floors is not None:
            values["floored"] = np.isfinite(floors).astype(float)
            values["floors"] = np.where(np.isfinite(floors), floors, -1.0)
        if cuts is not None:
            padding = 0 if len(cuts) == self.count else -len(cuts) % _CUT_BLOCK
            cuts = np.pad(cuts, ((0, padding), (0, 0)), mode="edge")
            values["slopes"], values["intercepts"] = cuts[:, :-1], cuts[:, -1]
        shape = (goal.has_floors, 0 if cuts is None else len(cuts))
        if shape not in self._compiled:
            self._compiled[shape] = self._build(*shape)
        program = self._compiled[shape]
        for name, parameter in program.param_dict.items():
            if name.startswith("prefnet_"):
                parameter.save_value(np.asarray(values[name.removeprefix("prefnet_")]))
        return program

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
            values.append(weights[weights != 0] @ gains[weights != 0])
        return bool(values) and bool(values[2] - values[1] > (values[1] - values[0]) / 2 > 0.01)

    def _solution(self) -> Solution:
        x = self.program.region.tidy(np.array(self.form.x.value, dtype=float))
        z = self.program.objective_values(x)
        if not np.isfinite(z).all():
            z = self._values_just_inside(x)
        return Solution(z + 0.0, x)

    def _values_just_inside(self, x: Array) -> Array:
        """Objective values for an x that rounding has left a hair outside a root's domain."""
        rng, scale = np.random.default_rng(0), (1 + np.abs(x)) * ~self.program.region.integer
        for size in np.geomspace(1e-10, 1e-7, 200):
            z = self.program.objective_values(x + size * scale * rng.normal(size=len(x)))
            if np.isfinite(z).all():
                return z
        raise SolverError(
            "An objective is undefined or infinite at an optimum of another. "
            "Give the variables bounds that keep them inside every objective's domain."
        )

    def _build(self, has_floors: bool, cut_count: int) -> Any:
        def parameter(name: str, shape: Any = self.count, **attributes: bool) -> Any:
            return cp.Parameter(shape, name=f"prefnet_{name}", **attributes)

        objectives = self.form.objectives
        # This term also gives a value to variables that nothing else mentions.
        goal = ballast(self.form)
        constraints = list(self.form.constraints)
        if not has_floors and not cut_count:
            goal += parameter("plain_weights", nonneg=not objectives.is_affine()) @ objectives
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
            goal += least
        return cp.Problem(cp.Maximize(goal), constraints)
