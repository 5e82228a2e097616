"""Subproblems of linear and piecewise-linear programs, with or without integers."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from solvers.checks import Array
from solvers.errors import SolverError, UnboundedError
from solvers.problem import Problem
from solvers.statements.program import LinearProgram, Program
from solvers.statements.region import Region
from solvers.subproblems import watch
from solvers.subproblems.base import Subproblems
from solvers.subproblems.conflicts import smallest_conflict
from solvers.subproblems.engines import highs
from solvers.subproblems.engines.highs import HighsResult
from solvers.subproblems.goal import Goal
from solvers.subproblems.grid import feasible_grid
from solvers.subproblems.matrix.big_m import ActivationBounds, added_sizes, with_network
from solvers.subproblems.matrix.diagnosis import can_hold, check_rows
from solvers.subproblems.matrix.matrix_solver import Branching, MatrixSolver, Normalization
from solvers.subproblems.matrix.quick import QuickSearch
from solvers.subproblems.matrix.relaxation import Relaxation
from solvers.subproblems.matrix.relu import ReluNetwork
from solvers.subproblems.numerics.tightening import implied_bounds
from solvers.subproblems.solutions import Listing, Solution

_COPIES = 64  # weighted sums solved side by side in one linear program
_FEW_INTEGERS = 12  # so few are solved exactly in no time
_FEW_ENTRIES = 20_000  # of a matrix, with which a solve from the last basis takes no time
_SECONDS_FOR_A_CONFLICT = 10.0  # for each solve that only helps to word a refusal


class LinearSubproblems(Subproblems):
    """`linear` has the variables of `program` first, and may have more of its own."""

    def __init__(
        self,
        problem: Problem,
        program: Program,
        linear: LinearProgram,
        time_limit: float | None,
        solver: str | None,
    ) -> None:
        super().__init__(problem, time_limit, solver)
        self.program, self.linear = program, linear
        self.solver = MatrixSolver(linear.region, linear.costs, time_limit, solver)
        self.span = self.default_span = self.solver.cost_units
        self.has_cheap_relaxation = linear.region.matrix.nnz <= _FEW_ENTRIES
        self.is_convex_set = not problem.has_integers
        self.batches_sums = self.is_convex_set and problem.matrices is not None and solver is None
        whole = linear.region.integer & (linear.region.lower < linear.region.upper)
        self.has_emphasis = whole.sum() > _FEW_INTEGERS and not self.solver.is_delicate
        self._full: dict[bytes, Array] = {}  # for each known x, it and the variables after it
        self.quick = QuickSearch(self.solver, self._pool, self._keep)

    @cached_property
    def has_linear_objectives(self) -> bool:
        if self.linear is self.program.linear:
            return True
        form = self.program.conic(self.problem.signs)
        return form is not None and bool(form.objectives.is_affine())

    @property
    def frame(self) -> Normalization:
        return Normalization(self.problem.signs / self.span, self.normalize(self.linear.constants))

    @cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self.solver)

    def relaxed_within(self, weights: Array, lower: Array, upper: Array) -> HighsResult:
        """Solve as `Relaxation.maximize` does, in the time that is left."""
        return self._relaxation.maximize(weights, lower, upper, self.frame, self.seconds_left())

    def every_solution(self) -> Iterator[Listing] | None:
        linear = self.linear
        is_small = self.problem.has_integers and linear.region.grid_size <= linear.enumerable
        is_listed = is_small and self.problem.matrices is not None and self.solver_name is None
        return feasible_grid(linear) if is_listed else None

    def relaxed_optimum(self, weights: Array) -> Solution:
        answer = self.relaxed_within(weights, self.floors, np.full(self.count, np.inf))
        if "unbounded" in answer.status:
            raise UnboundedError("An objective can be changed without limit.")
        if answer.x is None:
            return self.weighted_sum(weights)
        x = answer.x[: len(self.problem.variables)]
        return Solution(self.program.objective_values(x) + 0.0, x)

    def most_gain_over(self, point: Array) -> float:
        """A bound on the sum of the gains of any solution that dominates `point` (k,)."""
        ones = np.ones(self.count)
        answer = self.relaxed_within(ones, point, np.inf * ones)
        return np.inf if answer.x is None else float((answer.x[-self.count :] - point).sum())

    def maximize_network(
        self, network: ReluNetwork, ends: ActivationBounds
    ) -> tuple[Solution | None, float]:
        """The best solution within those `ends` by a `network` of u, and a bound on its value."""
        linear = self.linear
        region, output = with_network(linear.region, linear.costs, self.frame, network, ends)
        steps = self.solver.cost_units / self.span
        sizes = np.r_[self.solver.sizes, added_sizes(network, ends, steps)]
        # A big M may have made a variable seem far larger than it can be within the ends.
        lower, upper = implied_bounds(region)
        reach = np.maximum(np.abs(lower), np.abs(upper)).clip(1, 1e300)
        sizes = np.minimum(sizes, 2 ** np.log2(reach).round())
        seconds, name = self.seconds_left(), self.solver_name
        solver = MatrixSolver(region, output, seconds, name, sizes=sizes, through_cvxpy=True)
        self.solves += 1
        unscaled = Normalization(np.ones(1), np.zeros(1))
        answer = solver.maximize(Goal(np.ones(1)), unscaled, Branching())
        if answer.status == "unbounded":
            raise UnboundedError("The model's value grows without limit over this problem.")
        self.cut_short |= answer.status in ("cut short", "unproved")
        if answer.x is None:
            return None, -np.inf if answer.status == "infeasible" else np.inf
        gap = 0.0 if answer.status == "optimal" else answer.gap or np.inf
        bound = float((output @ answer.x)[0] + network.biases[-1] + gap)
        return self._within_limits(self._solution(answer.x[: len(linear.region.lower)])), bound

    def begin(self, known: Sequence[Solution]) -> None:
        super().begin(known)
        self._full, self.quick.tried = {}, []

    def _pool(self) -> tuple[Array, Array]:
        size = len(self.linear.region.lower)
        usable = [s for s in self.known if len(s.x) == size or s.x.tobytes() in self._full]
        x = [s.x if len(s.x) == size else self._full[s.x.tobytes()] for s in usable]
        return np.reshape(x, (-1, size)), self.points(usable)

    def _solution(self, full: Array) -> Solution:
        full = self.solver.switched_off(full)
        x = full[: len(self.problem.variables)]
        if len(x) < len(full):
            self._full[x.tobytes()] = full
        return Solution(self.program.objective_values(x) + 0.0, x)

    def _keep(self, full: Array) -> None:
        self.remember(self._solution(full))

    def check_feasible(self) -> None:
        if not self.solver.is_feasible():
            check_rows(self.linear.region, self.time_limit)

    def blocking(self, limits: Array) -> list[str] | None:
        linear, signs, held = self.linear, self.problem.signs, np.flatnonzero(np.isfinite(limits))
        gains = sparse.csr_array(sparse.diags_array(signs) @ linear.costs)[held]
        floors = (limits - signs * linear.constants)[held]
        ceilings = np.full(len(held), np.inf)
        region = linear.region.with_rows(gains, floors, ceilings, [""] * len(held))
        seconds = self.time_limit or _SECONDS_FOR_A_CONFLICT
        return smallest_conflict(region.row_names, partial(can_hold, region, seconds))

    def broken(self, x: Array) -> str | None:
        if self.linear is self.program.linear:
            return self.solver.check.broken(x)
        return self.broken_in(self.program, x, self.solver.sizes[: len(x)], 1e-6)

    def _solve(self, goal: Goal, near: Solution | None) -> Solution | None:
        frame = self.frame
        if (seconds := self.seconds_left()) is not None:
            self.solver.limits["time_limit"] = seconds
        if self.emphasis in ("quick", "careful") and self.is_bounded and not self.mixes:
            if not self.quick.search(goal, frame):
                return None
            # With flows, recombining finds as much, and each node costs far more.
            if self.emphasis == "careful" and not self.quick.is_mixed:
                self.quick.solve(goal, frame, Branching(self.effort.proof_nodes))
            if found := self.best_known(goal.loosened(self.resolution)):
                return found
        answer = self._answer(goal, frame)
        if answer.status == "unbounded":
            raise self.unbounded()
        self.cut_short |= answer.status == "cut short"
        if answer.x is None and answer.status == "unproved":
            self.gap = answer.gap or np.inf
            return self.best_known(goal.loosened(self.resolution))
        self.gap = answer.gap
        return None if answer.x is None else self._solution(answer.x)

    def _answer(self, goal: Goal, frame: Normalization) -> HighsResult:
        if not self.has_emphasis:
            return self.solver.maximize(goal, frame)
        if self.emphasis is None:
            # A start is something to go on with, should the person stop waiting.
            start = self.quick.start_for(goal)
            return self.solver.maximize(goal, frame, Branching(start=start, is_light=False))
        answer = self.quick.solve(goal, frame, Branching(self.effort.proof_nodes))
        if answer.status == "unproved" and not watch.current().is_hurried:
            return self.quick.solve(goal, frame, Branching(self.effort.proof_nodes, is_light=False))
        return answer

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
