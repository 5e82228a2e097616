"""The subproblems that all methods share, built on one kind of solve.

Weights, floors and cuts are in normalised units u, in which every objective is maximised, the
ideal is 1 and the nadir 0. Solutions come back in the user's units.
"""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from solvers.checks import Array
from solvers.effort import default_effort
from solvers.errors import PrefnetError, SolverError, TimeLimitError, UnboundedError
from solvers.problem import Problem
from solvers.statements.program import Program
from solvers.subproblems.checking import RowCheck, broken_nonlinear
from solvers.subproblems.goal import Differentiable, Goal
from solvers.subproblems.status import failure

AUGMENTATION = 1e-3  # weight on the plain sum that keeps a Tchebycheff optimum nondominated
UTOPIA = 1.01  # the reference point of Tchebycheff programs, just beyond the ideal
STRICT = 1e-6  # share of the range that counts as "more" for objectives with no whole steps
SAME = 1e-6  # normalised distance below which two points are one
OPENING = 0.4  # the share of a simulator's budget that is spent on finding the ranges
_LAST_MOMENT = 0.05  # seconds that a solve gets even after the deadline
_MOST_KNOWN = 1000  # solutions remembered, so that a long search does not slow down
_MOST_KNOWN_NUMBERS = 20_000_000

# "quick" solves prove nothing, "careful" ones add a short search of the whole model, and "limited"
# ones give up on a proof that takes too long.
Emphasis = Literal["quick", "careful", "limited"] | None
Guide = Callable[[Array], Array]  # how much a person may like normalised points (j, k), as (j,)


@dataclass(frozen=True, eq=False)
class Solution:
    """A feasible point: objective values `z` (k,) in the user's units, and variables `x` (n,)."""

    z: Array
    x: Array
    errors: Array | None = None  # standard errors (k,), if z is an estimate


@dataclass(frozen=True, eq=False)
class Listing:
    """Every nondominated solution: objective values `z` (n, k) and variables `x` (n, variables)."""

    z: Array
    x: Array
    errors: Array | None = None

    def solution(self, position: int) -> Solution:
        errors = None if self.errors is None else self.errors[position].copy()
        return Solution(self.z[position].copy(), self.x[position].copy(), errors)

    def only(self, rows: Array) -> Listing:
        errors = None if self.errors is None else self.errors[rows]
        return Listing(self.z[rows], self.x[rows], errors)


class Subproblems(ABC):
    """Single-objective solves over one problem. Its attributes say what a back end can do."""

    listing: Listing | None = None  # the whole front, where it can be scanned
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
        self.problem, self.time_limit, self.solver_name = problem, time_limit, solver
        self.effort = default_effort()
        self.emphasis: Emphasis = None
        self.deadline = np.inf  # by the monotonic clock; it shortens the time limit of each solve
        self.gap = 0.0  # by how much the last solve's goal may yet be beaten, unless it was quick
        self._unlimited: Listing | None = None
        self.count = len(problem.objectives)
        self.solves = 0
        self.cut_short = False  # whether a time limit has ended a solve early
        self.diagnostics: list[str] = []  # what else was not exact, in sentences
        self.known: list[Solution] = []  # the feasible solutions met so far
        self.corners: list[Solution] = []  # if it `mixes`: solutions too costly to find again
        self.is_bounded = False  # whether every objective's optimum has been found
        self.limits = np.full(self.count, -np.inf)  # that `problem.signs` * z must reach
        self.default_span = np.ones(self.count)
        self.ideal, self.span = np.zeros(self.count), self.default_span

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

    def relaxed_optimum(self, weights: Array) -> Solution:
        """`weighted_sum`, but without integrality if that makes it far quicker."""
        return self.weighted_sum(weights)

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

    def limit_to(self, limits: Array) -> None:
        """Have every later solution obey these `limits` (k,)."""
        self.limits, self.listing = limits, self._unlimited
        if whole := self._unlimited:
            is_within = ~self.problem.breaks(whole.z, whole.x, limits).any(axis=1)
            self.listing = whole.only(np.flatnonzero(is_within))

    def rule_out(self, refused: Sequence[Solution]) -> None:
        """Where all solutions are known, bring back those that only the `refused` ones beat."""
        return

    def adopt(self, front: Listing | None) -> None:
        """Scan this `front`, which is whole, in place of solving."""
        self._unlimited = front
        self.limit_to(self.limits)

    def explore(self, share: float, guides: Sequence[Guide] = ()) -> None:
        """Make this question's costly calls or solves, where the `guides` peak.

        A simulator is called until that `share` of its budget is spent.
        """
        return

    def explore_further(self) -> bool:
        """Make some calls ahead of their time, as the last `explore` did; whether any were left."""
        return False

    def current(self, solution: Solution) -> Solution:
        """`solution` with the latest estimates; if those rule it out, the nearest that is left."""
        return solution

    def keep_feasible(self) -> None:
        """If the latest estimates rule out every solution, find another or refuse."""
        return

    def warnings(self) -> list[str]:
        """What the person should know before they judge any solution."""
        return []

    def seek(self, limits: Array) -> None:
        """Call a simulator until a point meets these `limits` (k,), or little budget is left."""
        return

    def estimated_ends(self) -> tuple[Array, Array] | None:
        """The ideal and nadir (k,) so far, if the listing may not be the whole front."""
        return None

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

    @contextmanager
    def lifting(self, *objectives: int) -> Iterator[None]:
        """Set some objectives' limits aside for a while."""
        limits = self.limits
        self.limit_to(np.where(np.isin(range(self.count), objectives), -np.inf, limits))
        try:
            yield
        finally:
            self.limit_to(limits)

    def obeys(self, z: Array) -> Array:
        """Whether the points (..., k) are within the limits."""
        return np.asarray((self.problem.signs * z >= self.limits).all(axis=-1))

    def admits(self, solution: Solution) -> bool:
        """Whether it is known to be within the limits."""
        return not self.problem.breaks(solution.z, solution.x, self.limits).any()

    def note_inexact(self, note: str) -> None:
        """Have the result's notes say what was not exact."""
        self.diagnostics += [note] * (note not in self.diagnostics)

    def rescale(self, ideal: Array, nadir: Array) -> None:
        """Set the normalisation. An objective with no range keeps its default unit."""
        span = np.abs(ideal - nadir)
        self.ideal, self.span = ideal, np.where(span > 0, span, self.default_span)
        self.is_bounded = True

    def ordinary(self, z: Array) -> Array:
        """Points (..., k) with the worst ordinary value in place of any extremely bad one."""
        return z

    def normalize(self, z: Array) -> Array:
        """User's units (..., k) to normalised ones."""
        return np.asarray(1 + self.problem.signs * (z - self.ideal) / self.span)

    def denormalize(self, u: Array) -> Array:
        return np.asarray(self.ideal + self.problem.signs * (u - 1) * self.span)

    def points(self, solutions: Sequence[Solution]) -> Array:
        """The normalised objective values (n, k) of `solutions`."""
        return self.normalize(np.array([s.z for s in solutions]).reshape(-1, self.count))

    def inputs(self, solutions: Sequence[Solution]) -> Array:
        """All that a person judges `solutions` by: their `points`, and then any features."""
        if not self.problem.has_features:
            return self.points(solutions)  # a large model's variables are not worth copying
        x = np.reshape([s.x for s in solutions], (-1, 1))
        return np.hstack([self.points(solutions), self.problem.program.features(x)])

    def listed_inputs(self) -> Array:
        """The `inputs` of the listing."""
        assert self.listing is not None
        features = self.problem.program.features(self.listing.x)
        return np.hstack([self.normalize(self.listing.z), features])

    def with_usual_features(self, points: Array) -> Array:
        """The inputs of normalised `points` (n, k) that are no solutions."""
        return np.pad(points, ((0, 0), (0, self.inputs([]).shape[1] - self.count)))

    def are_alike(self, one: Solution, other: Solution) -> bool:
        """Whether they are one and the same to a person."""
        if not np.array_equal(one.z, other.z):
            return False
        return np.array_equal(*self.problem.program.features(np.array([one.x, other.x])))

    def are_no_worse(self, inputs: Array, solution: Solution) -> Array:
        """Which `inputs` have the features of `solution`, and are as good in every objective."""
        gains, unlike = np.hsplit(inputs - self.inputs([solution]), [self.count])
        return np.asarray((gains >= 0).all(axis=1) & ~unlike.any(axis=1))

    def listed_extremes(self) -> Array:
        """Objective values (n, k) whose best and worst are the listing's ranges."""
        assert self.listing is not None
        return self.listing.z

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
            return _scanned(self.listing, self.normalize(self.listing.z), goal)
        if np.isfinite(self.limits).any():
            least = self.normalize(self.problem.signs * self.limits)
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
        points = self.points(self.known)
        scores = np.where(goal.shortfall(points) > 0, -np.inf, goal.value(points))
        return self.known[int(scores.argmax())] if scores.max(initial=-np.inf) > -np.inf else None

    def undominated(self, solution: Solution) -> Solution:
        """`solution`, or the best of those met so far that are no worse and clearly better."""
        gains = self.points(self.known) - self.normalize(solution.z)
        totals = np.where((gains >= 0).all(axis=1), gains.sum(axis=1), 0.0)
        return self.known[int(totals.argmax())] if totals.max(initial=0) > SAME else solution

    def weighted_sum(self, weights: Array, cuts: Array | None = None) -> Solution:
        """`maximize` without floors, which always has a solution."""
        solution = self.maximize(np.asarray(weights, dtype=float), cuts=cuts)
        if solution is None:
            raise SolverError("The solver found no solution, although the problem has one.")
        return solution

    def weighted_sums(self, weights: Array) -> Array:
        """The optima z (j, k) for many `weights` (j, k)."""
        return np.array([self.weighted_sum(row).z for row in weights])

    def tchebycheff(self, weights: Array, reference: Array | float = UTOPIA) -> Solution:
        """The nondominated point whose largest weighted shortfall from `reference` is least."""
        weights = np.asarray(weights) / np.max(weights)
        cuts = np.c_[np.diag(weights), -weights * reference]
        return self.weighted_sum(np.full(self.count, AUGMENTATION / self.count), cuts)

    def project(self, target: Array) -> Solution:
        """The nondominated point that best matches `target` (k,), which need not be feasible."""
        return self.tchebycheff(np.ones(self.count), target)

    def lexicographic(self, order: Sequence[int], floors: Array | None = None) -> Solution | None:
        """Maximise the objectives in `order`, each without loss in those before it."""
        best = self.maximize(np.eye(self.count)[order[0]], floors)
        return None if best is None else self.break_ties(best, order, floors)

    def break_ties(
        self, best: Solution, order: Sequence[int], floors: Array | None = None
    ) -> Solution:
        """Finish a lexicographic solve, given the optimum of the first objective in `order`."""
        floors = np.full(self.count, -np.inf) if floors is None else floors.copy()
        for held, following in pairwise(order):
            floors[held] = self.normalize(best.z)[held]
            is_sure = self.is_bounded and not (self.is_local or self.time_limit)
            if is_sure and self.normalize(best.z)[following] >= 1:
                continue  # it is at its ideal already
            weights = np.eye(self.count)[following]
            better = self._hold(best, weights, floors)
            best = best if self._is_bought(best, better, weights, floors) else better
        return best

    def _is_bought(self, known: Solution, found: Solution, weights: Array, floors: Array) -> bool:
        """Whether a gain comes from the slack alone, as it does beside a smooth optimum.

        Such a gain grows with the slack, while that of a real tie stays as it is.
        """
        if not self.slack or found is known:
            return False
        looser = self._hold(known, weights, floors - 100 * self.slack)
        gain, more = (self.points([found, looser]) - self.points([known])) @ weights
        return bool(more > 1.2 * gain)

    def improve(self, solution: Solution) -> Solution:
        """A nondominated solution that is at least as good as `solution` in every objective."""
        return self._hold(solution, np.ones(self.count), self.normalize(solution.z))

    def _hold(self, known: Solution, weights: Array, floors: Array) -> Solution:
        """Maximise over floors that `known` reaches, so that any failure is a numerical one."""
        for slack in (self.slack, 100 * max(self.slack, 1e-9)):
            try:
                found = self.maximize(weights, floors - slack, near=known)
            except TimeLimitError:
                self.cut_short = True
                break
            except SolverError:
                # Around a curved optimum the floors leave no interior, and `known` is all there is.
                if slack and not self.slack:
                    raise
                continue
            if found is not None:
                gain = weights @ (self.normalize(found.z) - self.normalize(known.z))
                return found if gain > 0 else known
        return known

    def strict_margins(self) -> Array:
        """For each objective (k,), how far above a value a floor must be to exclude it."""
        matrices = self.problem.matrices
        steps = matrices.value_steps() if matrices else np.zeros(self.count)
        return np.where(steps > 0, steps / 2 / self.span, STRICT)

    def beyond(
        self, limits: Array, weights: Array | None = None, order: Sequence[int] = ()
    ) -> Solution | None:
        """The best point with u strictly above `limits` (k,), by `weights` or else by `order`."""
        margins = self.strict_margins()
        for _ in range(6):
            floors = limits + margins
            found = (
                self.lexicographic(order, floors)
                if weights is None
                else self.maximize(weights, floors)
            )
            if found is None:
                return None
            # The solver's own tolerance can let the excluded point back in.
            failed = self.normalize(found.z) <= limits + margins / 10
            if not failed.any():
                return found
            margins = np.where(failed, margins * 4, margins)
        raise SolverError("The solver is not accurate enough to tell neighbouring solutions apart.")


def _scanned(listing: Listing, points: Array, goal: Goal) -> Solution | None:
    scores = np.where(goal.shortfall(points) > 0, -np.inf, goal.value(points))
    return listing.solution(int(scores.argmax())) if scores.max(initial=-np.inf) > -np.inf else None
