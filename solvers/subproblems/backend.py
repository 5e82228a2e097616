"""The one kind of solve, and what a back end must provide for it."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal

import numpy as np

from solvers.checks import Array
from solvers.effort import default_effort
from solvers.errors import PrefnetError, TimeLimitError, UnboundedError
from solvers.problem import Problem
from solvers.statements.program import Program
from solvers.subproblems.checking import RowCheck, broken_nonlinear
from solvers.subproblems.goal import Differentiable, Goal
from solvers.subproblems.solutions import Listing, Solution
from solvers.subproblems.space import ObjectiveSpace
from solvers.subproblems.status import failure

SAME = 1e-6  # normalised distance below which two points are one
_LAST_MOMENT = 0.05  # seconds that a solve gets even after the deadline
_MOST_KNOWN = 1000  # solutions remembered, so that a long search does not slow down
_MOST_KNOWN_NUMBERS = 20_000_000

# "quick" solves prove nothing, "careful" ones add a short search of the whole model, and "limited"
# ones give up on a proof that takes too long.
Emphasis = Literal["quick", "careful", "limited"] | None


class Backend(ObjectiveSpace, ABC):
    """Single-objective solves over one problem. Its attributes say what a back end can do."""

    batches_sums = False  # whether `weighted_sums` is far quicker than one solve a row
    is_convex_set = False  # whether mixtures of feasible points are feasible
    has_cheap_relaxation = False  # whether a `relaxed_optimum` takes no time to speak of
    is_local = False  # whether optima are only local
    has_emphasis = False  # whether it heeds `emphasis`
    is_curved = False  # whether a solver's tolerances decide which points differ
    spends_calls = False  # whether its listing is only what `explore` has found so far
    is_noisy = False  # whether objective values are estimates, which later calls change
    mixes = False  # whether quick solves only mix its `corners`, to which `explore` adds
    slack = 0.0  # how far a floor at a known point is lowered, to leave the solver room
    resolution = 1e-9  # relative accuracy of objective values

    def __init__(
        self, problem: Problem, time_limit: float | None = None, solver: str | None = None
    ) -> None:
        super().__init__(problem)
        self.time_limit, self.solver_name = time_limit, solver
        self.effort = default_effort()
        self.emphasis: Emphasis = None
        self.deadline = np.inf  # by the monotonic clock; it shortens the time limit of each solve
        self.gap = 0.0  # by how much the last solve's goal may yet be beaten, unless it was quick
        self.solves = 0
        self.cut_short = False  # whether a time limit has ended a solve early
        self.diagnostics: list[str] = []  # what else was not exact, in sentences
        self.known: list[Solution] = []  # the feasible solutions met so far
        self.corners: list[Solution] = []  # if it `mixes`: solutions too costly to find again

    @property
    def has_linear_objectives(self) -> bool:
        """Whether a solve can make an objective worse on purpose, by a negative weight or slope."""
        return False

    @property
    def is_late(self) -> bool:
        return time.monotonic() > self.deadline

    def seconds_left(self) -> float | None:
        """What the next solve may take."""
        if self.deadline == np.inf:
            return self.time_limit
        return max(self.deadline - time.monotonic(), _LAST_MOMENT)

    def every_solution(self) -> Iterator[Listing] | None:
        """All feasible solutions, dominated ones too, in blocks; None if they are too many."""
        return None

    def mixture(self, solutions: Sequence[Solution], shares: Array) -> Solution | None:
        """The solution between `solutions` in those `shares` (n,), if it is feasible."""
        program = self.problem.equations
        assert program is not None
        used = np.flatnonzero(shares > 1e-12).tolist()
        x = program.region.tidy(sum(shares[i] * solutions[i].x for i in used) / shares[used].sum())
        z = program.objective_values(x) + 0.0
        is_within = (self.problem.signs * z >= self.limits - 1e-6 * self.span).all()
        return self._within_limits(Solution(z, x)) if is_within and not self.broken(x) else None

    def begin(self, known: Sequence[Solution]) -> None:
        """Forget all but `known`, so that what follows depends on nothing else."""
        self.cut_short, self.diagnostics, self.emphasis = False, [], None
        self.effort = default_effort()
        self.adopt(None)
        self.known = [solution for solution in known if not self.broken(solution.x)]

    def warnings(self) -> list[str]:
        """What the person should know before they judge any solution."""
        return []

    def set_emphasis(self, emphasis: Emphasis) -> None:
        self.emphasis = emphasis if self.has_emphasis else None

    @contextmanager
    def slowed(self, to: Emphasis = "limited") -> Iterator[None]:
        """For a while, quick solves give way to slower ones, which by default try for a proof."""
        emphasis = self.emphasis
        self.emphasis = emphasis and to
        try:
            yield
        finally:
            self.emphasis = emphasis

    @contextmanager
    def with_node_limit(self) -> Iterator[None]:
        """For a while, solves give up on a proof that takes too long."""
        emphasis = self.emphasis
        self.set_emphasis("limited")
        try:
            yield
        finally:
            self.emphasis = emphasis

    def note_inexact(self, note: str) -> None:
        """Have the result's notes say what was not exact."""
        self.diagnostics += [note] * (note not in self.diagnostics)

    @abstractmethod
    def _solve(self, goal: Goal, near: Solution | None) -> Solution | None: ...

    @abstractmethod
    def check_feasible(self) -> None:
        """Raise `InfeasibleError`, naming the constraints at odds, if there is no solution."""

    @abstractmethod
    def broken(self, x: Array) -> str | None:
        """The name of a constraint of the user's model that `x` (n,) breaks, if there is one."""

    @staticmethod
    def broken_in(program: Program, x: Array, sizes: Array, tolerance: float) -> str | None:
        row = RowCheck(program.region, sizes, tolerance).broken(x)
        return row or broken_nonlinear(program, x, sizes, tolerance)

    def blocking(self, limits: Array) -> list[str] | None:
        """The fewest constraints that rule out `limits` (k,) on signs * z; None if not provable."""
        return None

    def unbounded(self) -> PrefnetError:
        """The error for a solve that ran away. Once all optima are known, the solver is wrong."""
        if self.is_bounded:
            return failure("in use", "it called a bounded problem unbounded")
        return UnboundedError("An objective can be improved without limit.")

    def maximize(
        self,
        weights: Array,
        floors: Array | None = None,
        cuts: Array | None = None,
        near: Solution | None = None,
        curve: Differentiable | None = None,
    ) -> Solution | None:
        """Maximise `weights` · u plus the least of the `cuts`, subject to u ≥ `floors`.

        `weights` (k,) are nonnegative, and `floors` (k,) may be -inf. Each row of `cuts`
        (j, k + 1) holds nonnegative slopes and then an intercept. A local search also starts
        from `near`, and can add any `curve` of u. Returns None if no solution reaches the floors.
        """
        self.solves += 1
        goal = Goal(weights, floors, cuts, curve)
        self.gap = 0.0
        if self.listing:
            best = goal.best_among(self.normalize(self.listing.z))
            return None if best is None else self.listing.solution(best)
        if np.isfinite(self.limits).any():
            least = self.floors
            goal = goal._replace(floors=least if floors is None else np.maximum(floors, least))
        rival = self.best_known(goal)
        try:
            found = self._solve(goal, near)
        except TimeLimitError:
            if rival is None or self.deadline == np.inf:
                raise
            self.cut_short, self.gap = True, np.inf
            return rival
        if found is None and rival and not self.slack:
            # The solver denies what is known to exist, which only rounding can excuse.
            found = self._solve(goal.loosened(100 * self.resolution), near)
            if found is None:
                raise failure("in use", "it found no solution where one is known")
        if found is None:
            return rival
        found = self._within_limits(found)
        self.remember(found)
        if rival is None:
            return found
        ours, theirs = goal.value(self.points([found, rival]))
        return rival if theirs - ours > 10 * self.resolution * max(1, abs(ours)) else found

    def known_within_limits(self) -> list[Solution]:
        return [solution for solution in self.known if self.obeys(solution.z)]

    def remember(self, solution: Solution) -> None:
        room = min(_MOST_KNOWN, 1 + _MOST_KNOWN_NUMBERS // len(solution.x))
        if not any(known is solution for known in self.known[-room:]):
            self.known = [*self.known[-room:], solution]

    def _within_limits(self, solution: Solution) -> Solution:
        """A value that misses its limit by rounding alone is the limit."""
        if self.obeys(solution.z):
            return solution
        signs = self.problem.signs
        z = signs * np.maximum(signs * solution.z, self.limits)
        if (np.abs(z - solution.z) > 1e-5 * self.span).any():
            raise failure("in use", "its solution breaks a limit")
        return Solution(z, solution.x)

    def best_known(self, goal: Goal) -> Solution | None:
        """The best for `goal` of the solutions met so far, if any reaches its floors."""
        best = goal.best_among(self.points(self.known))
        return None if best is None else self.known[best]

    def undominated(self, solution: Solution) -> Solution:
        """`solution`, or the best of those met so far that are no worse and clearly better."""
        gains = self.points(self.known) - self.normalize(solution.z)
        totals = np.where((gains >= 0).all(axis=1), gains.sum(axis=1), 0.0)
        return self.known[int(totals.argmax())] if totals.max(initial=0) > SAME else solution
