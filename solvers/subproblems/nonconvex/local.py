"""Subproblems of nonconvex programs, by local search from several starts.

The starts are the best solution known, and points of one seeded cloud.
"""

import time
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from solvers.checks import Array
from solvers.errors import InfeasibleError, PrefnetError, listing
from solvers.global_state import caught_warnings
from solvers.problem import Problem
from solvers.statements.program import Program
from solvers.statements.region import Region
from solvers.subproblems.base import Subproblems
from solvers.subproblems.goal import Goal
from solvers.subproblems.matrix.diagnosis import check_rows
from solvers.subproblems.solutions import Solution

_CLOUD = 512
_STARTS_FOR_ONE_OBJECTIVE = 10  # these solves set the ideal, on which all else rests
_FEASIBLE = 1e-7
_WIDE = 1e3  # the ratio of sizes beyond which one scale will not do for a variable
_REFINEMENTS = 4
_RUNAWAY = 1e9  # in widths of the cloud
_UNDEFINED = 1e8  # the cost of a point outside a domain, from which the line search backs away


class LocalSubproblems(Subproblems):
    is_local = True
    slack = 1e-9
    resolution = 1e-7

    def __init__(self, problem: Problem, program: Program, time_limit: float | None) -> None:
        super().__init__(problem, time_limit)
        self.program = program
        region = program.region
        lower = np.where(np.isfinite(region.lower), region.lower, np.minimum(region.upper, 10) - 20)
        upper = np.where(np.isfinite(region.upper), region.upper, np.maximum(lower, 0) + 10)
        self.origin, self.width = lower, np.where(upper > lower, upper - lower, 1.0)
        rows = region.matrix.toarray()
        sizes = np.maximum(np.abs(rows * self.width).max(axis=1, initial=0), 1e-12)
        rows, floors, ceilings = rows / sizes[:, None], region.row_lower, region.row_upper
        has_upper, has_lower = np.isfinite(ceilings), np.isfinite(floors) & (floors < ceilings)
        self.is_equality = np.r_[
            program.nonlinear_equalities, (floors == ceilings)[has_upper], np.zeros(has_lower.sum())
        ].astype(bool)
        self.row_slopes = np.r_[rows[has_upper], -rows[has_lower]]
        self.row_limits = np.r_[(ceilings / sizes)[has_upper], -(floors / sizes)[has_lower]]

    def _excess(self, x: Array) -> Array:
        """All constraints at `x`, as values that must be ≤ 0 or, by `is_equality`, = 0."""
        nonlinear = self.program.constraint_values(x) / self._constraint_sizes
        return np.concatenate([nonlinear, self.row_slopes @ x - self.row_limits])

    def _violation(self, x: Array) -> float:
        excess = self._excess(x)
        return float(np.where(self.is_equality, np.abs(excess), excess).max(initial=0))

    @cached_property
    def _constraint_sizes(self) -> Array:
        """What counts as a small value (q,) of each nonlinear constraint."""
        values = np.abs([self.program.constraint_values(x) for x in self._trial_points])
        sizes = np.quantile(np.nan_to_num(values, nan=1e300, posinf=1e300), 0.1, axis=0)
        return np.where((sizes > 0) & (sizes < 1e299), sizes, 1.0)

    @cached_property
    def _trial_points(self) -> Array:
        region = self.program.region
        shares = qmc.LatinHypercube(len(self.origin), rng=0).random(_CLOUD)
        points = self.origin + shares * self.width
        # A variable with an open end may live at any order of magnitude.
        open_ended = ~(np.isfinite(region.lower) & np.isfinite(region.upper))
        centre = np.clip(0, region.lower, region.upper)
        stretch = 10.0 ** np.random.default_rng(0).integers(-1, 4, (_CLOUD // 2, 1))
        points[::2] = np.where(open_ended, centre + (points[::2] - centre) * stretch, points[::2])
        # So may one whose positive bounds are orders of magnitude apart.
        is_wide = ~open_ended & (region.lower > 0) & (region.upper > _WIDE * region.lower)
        low, high = region.lower[is_wide], region.upper[is_wide]
        points[1::2, is_wide] = low * (high / low) ** shares[1::2, is_wide]
        return region.tidy(points)

    @cached_property
    def _cloud(self) -> tuple[Array, Array, Array]:
        """Points x (j, n) where all is defined, their z (j, k) and their violations (j,)."""
        points = self._trial_points
        values = np.array([self.program.objective_values(x) for x in points])
        violations = np.array([self._violation(x) for x in points])
        defined = np.isfinite(values).all(axis=1) & np.isfinite(violations)
        if not defined.any():
            names = [o.name for o in self.problem.objectives]
            worst = names[int(np.isfinite(values).sum(axis=0).argmin())]
            raise PrefnetError(
                f"None of {_CLOUD} trial points lies in the domain of every function; look at "
                f"objective {listing([worst])} and the constraints, or tighten the bounds."
            )
        return points[defined], values[defined], violations[defined]

    def check_feasible(self) -> None:
        region = self.program.region
        if region.row_names:
            check_rows(region)
        spread = np.subtract(*np.percentile(self._cloud[1], [75, 25], axis=0))
        self.span = self.default_span = np.where(spread > 0, spread, 1.0)
        if self.maximize(np.zeros(self.count)) is None:
            raise InfeasibleError(
                "The problem seems infeasible: a local search found no point that satisfies "
                f"{listing(self.program.nonlinear_names or region.row_names)}."
            )

    def broken(self, x: Array) -> str | None:
        return self.broken_in(self.program, x, np.minimum(self.width, np.abs(x).max() + 1), 1e-5)

    def _solve(self, goal: Goal, near: Solution | None) -> Solution | None:
        points, values, violations = self._cloud
        thorough = np.count_nonzero(goal.weights) <= 1 and near is None
        usual = self.effort.local_starts
        wanted = _STARTS_FOR_ONE_OBJECTIVE if thorough else 1 if near else usual
        u = self.normalize(values)
        merit = goal.value(u) - 10 * (violations + goal.shortfall(u))
        known = near or self.best_known(goal)
        starts = ([known.x] if known else []) + self._apart(points[np.argsort(-merit)], wanted)
        deadline = time.monotonic() + (self.seconds_left() or np.inf)
        found: list[Solution] = []
        spares = points[: 0 if near else _STARTS_FOR_ONE_OBJECTIVE]
        for tried, start in enumerate([*starts, *spares]):
            if tried >= len(starts) and found:
                break
            if found and time.monotonic() > deadline:
                self.cut_short = True
                break
            found += self._feasible(goal, self._search(start, goal, self.width), start)
        if not found and not goal.has_floors and (goal.weights.any() or not goal.is_plain):
            found = self._somewhere_feasible(goal)
        best = self._best(goal, found)
        if best is None:
            return None
        if thorough and (np.abs(best.x - self.origin) / self.width).max() > _RUNAWAY:
            raise self.unbounded()
        return self._refined(goal, best)

    def _somewhere_feasible(self, goal: Goal) -> list[Solution]:
        """Feasible solutions, sought from the point that `check_feasible` found.

        With no goal, a thin region is easier hit.
        """
        start = self._solve(Goal(np.zeros(self.count)), None)
        if start is None:
            return []
        return self._feasible(goal, self._search(start.x, goal, self.width), start.x)

    def _refined(self, goal: Goal, best: Solution) -> Solution:
        """Steps as wide as the bounds are too coarse for a variable that turns out far smaller."""
        for _ in range(_REFINEMENTS):
            is_small = (best.x != 0) & (np.abs(best.x) < self.width / _WIDE)
            is_small &= np.abs(best.x) > 1e-12 * self.width
            if not is_small.any():
                break
            x = self._search(best.x, goal, np.where(is_small, np.abs(best.x), self.width))
            before, best = best, self._best(goal, [best, *self._feasible(goal, x)]) or best
            if np.ptp(goal.value(self.points([before, best]))) <= self.resolution:
                break
        return best

    def _feasible(self, goal: Goal, *points: Array) -> list[Solution]:
        solutions = [Solution(self.program.objective_values(x) + 0.0, x) for x in points]
        return [
            s
            for s in solutions
            if np.isfinite(s.z).all()
            and max(self._violation(s.x), float(goal.shortfall(self.normalize(s.z)))) <= _FEASIBLE
            and not self.broken(s.x)
        ]

    def _best(self, goal: Goal, found: list[Solution]) -> Solution | None:
        return found[int(goal.value(self.points(found)).argmax())] if found else None

    def _apart(self, ranked: Array, count: int) -> list[Array]:
        """The first `count` points that are not neighbours of an earlier one."""
        chosen: list[Array] = []
        while len(ranked) and len(chosen) < count:
            chosen.append(ranked[0])
            ranked = ranked[(np.abs(ranked - ranked[0]) / self.width).max(axis=1) > 0.2]
        return chosen

    def _search(self, start: Array, goal: Goal, width: Array) -> Array:
        return self._descend(start, goal, width, self.program.region)

    def _descend(self, start: Array, goal: Goal, width: Array, region: Region) -> Array:
        """SLSQP over (x in units of `width`, the least cut), within the bounds of `region`."""
        k, weights = self.count, goal.weights
        floors = np.full(k, -np.inf) if goal.floors is None else goal.floors
        # With a zero cut, every subproblem has the same form.
        cuts = np.zeros((1, k + 1)) if goal.cuts is None else goal.cuts
        floored = np.isfinite(floors)
        # Every row is a linear function of (u, the least cut): the goal, the cuts, the floors.
        on_u = np.r_[-weights[None], -cuts[:, :-1], -np.eye(k)[floored]]
        on_least = np.r_[-1.0, np.ones(len(cuts)), np.zeros(floored.sum())]
        offsets = np.r_[0.0, -cuts[:, -1], floors[floored]]
        last_column = np.pad(on_least, (0, len(self.is_equality)))
        equal = np.r_[np.zeros(len(on_u), dtype=bool), self.is_equality]
        unequal = ~equal
        unequal[0] = False

        def point(y: Array) -> Array:
            return region.tidy(self.origin + y[:-1] * width)

        @_remember_last
        def values(y: Array) -> Array:
            x = point(y)
            u = self.normalize(self.program.objective_values(x))
            rows = np.concatenate([on_u @ u + on_least * y[-1] + offsets, self._excess(x)])
            if goal.curve is not None:
                rows[0] -= goal.curve(u[None, None])[0][0, 0]
            return rows if np.isfinite(rows).all() else np.full(len(rows), _UNDEFINED)

        @_remember_last
        def slopes(y: Array) -> Array:
            jacobian = np.clip(np.nan_to_num(self.program.jacobian(point(y))), -1e100, 1e100)
            u_slopes = jacobian[:k] * (self.problem.signs / self.span)[:, None]
            g_slopes = jacobian[k:] / self._constraint_sizes[:, None]
            on_x = np.concatenate([on_u @ u_slopes, g_slopes, self.row_slopes]) * width
            if goal.curve is not None:
                u = self.normalize(self.program.objective_values(point(y)))
                on_x[0] -= np.nan_to_num(goal.curve(u[None, None])[1][0, 0]) @ u_slopes * width
            return np.column_stack([np.clip(on_x, -1e6, 1e6), last_column])

        def constraint(kind: str, rows: Array) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda y: -values(y)[rows],
                "jac": lambda y: -slopes(y)[rows],
            }

        def scaled(x: Array, least: float) -> Array:
            return np.asarray(np.r_[(x - self.origin) / width, least])

        u = self.normalize(self.program.objective_values(start))
        y = scaled(start, (cuts[:, :-1] @ u + cuts[:, -1]).min())
        last_defined = [y]

        def after_step(y: Array) -> None:
            if values(y)[0] != _UNDEFINED:
                last_defined.append(y.copy())
            if self.is_late:
                raise StopIteration

        constraints = [constraint("ineq", unequal)]
        if equal.any():
            constraints.append(constraint("eq", equal))
        with caught_warnings(), np.errstate(all="ignore"):
            result = optimize.minimize(
                lambda y: values(y)[0],
                y,
                jac=lambda y: slopes(y)[0].copy(),
                method="SLSQP",
                bounds=optimize.Bounds(scaled(region.lower, -np.inf), scaled(region.upper, np.inf)),
                constraints=constraints,
                callback=after_step,
                options={"maxiter": 100, "ftol": 1e-10},
            )
            return point(result.x if values(result.x)[0] != _UNDEFINED else last_defined[-1])


def _remember_last(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """SciPy asks for the goal and each group of constraints apart, at the same point."""
    cached = lru_cache(maxsize=1)(lambda key: function(np.frombuffer(key)))
    return lambda y: cached(y.tobytes())
