"""Subproblems of nonconvex programs, by local search from several starts.

The starts come from one seeded cloud of points, so a solve does not depend on earlier ones.
"""

import time
import warnings
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from solvers.checks import Array
from solvers.errors import InfeasibleError, PrefnetError, UnboundedError, listing
from solvers.problem import Problem
from solvers.problem.conic_form import ConicForm, conic_variable
from solvers.problem.program import Program
from solvers.subproblems.base import Solution, Subproblems
from solvers.subproblems.diagnosis import check_constraints

_CLOUD = 512
_STARTS = 3
_STARTS_FOR_ONE_OBJECTIVE = 10  # these solves set the ideal, on which all else rests
_FEASIBLE = 1e-7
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
        self.rows = region.matrix.toarray()
        self.row_sizes = np.maximum(np.abs(self.rows * self.width).max(axis=1, initial=0), 1e-12)
        self.has_upper = np.isfinite(region.row_upper)
        self.has_lower = np.isfinite(region.row_lower) & (region.row_lower < region.row_upper)
        self.is_equality = np.r_[
            program.nonlinear_equalities,
            (region.row_lower == region.row_upper)[self.has_upper],
            np.zeros(self.has_lower.sum()),
        ].astype(bool)
        self.row_slopes = np.r_[
            (self.rows / self.row_sizes[:, None])[self.has_upper],
            -(self.rows / self.row_sizes[:, None])[self.has_lower],
        ]
        self.row_limits = np.r_[
            (region.row_upper / self.row_sizes)[self.has_upper],
            -(region.row_lower / self.row_sizes)[self.has_lower],
        ]

    def _excess(self, x: Array) -> Array:
        """All constraints at `x`, as values that must be ≤ 0 or, by `is_equality`, = 0."""
        return np.asarray(
            np.r_[
                self.program.constraint_values(x) / self._constraint_sizes,
                self.row_slopes @ x - self.row_limits,
            ]
        )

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
            check_constraints(self.program, ConicForm(conic_variable(region), None, []), True)
        spread = np.subtract(*np.percentile(self._cloud[1], [75, 25], axis=0))
        self.span = self.default_span = np.where(spread > 0, spread, 1.0)
        if self._solve(np.zeros(self.count), None, None, None) is None:
            raise InfeasibleError(
                "The problem seems infeasible: a local search found no point that satisfies "
                f"{listing(self.program.nonlinear_names or region.row_names)}."
            )

    def _solve(
        self, weights: Array, floors: Array | None, cuts: Array | None, near: Solution | None
    ) -> Solution | None:
        floors = np.full(self.count, -np.inf) if floors is None else floors
        # With a zero cut, every subproblem has the same form.
        cuts = np.zeros((1, self.count + 1)) if cuts is None else cuts

        def score(z: Array) -> Array:
            u = self.normalize(z)
            return np.asarray(u @ weights + (u @ cuts[:, :-1].T + cuts[:, -1]).min(axis=-1))

        def shortfall(z: Array) -> Array:
            return np.asarray((floors - self.normalize(z)).max(axis=-1, initial=0))

        points, values, violations = self._cloud
        thorough = np.count_nonzero(weights) <= 1 and near is None
        wanted = _STARTS_FOR_ONE_OBJECTIVE if thorough else 1 if near else _STARTS
        merit = score(values) - 10 * (violations + shortfall(values))
        starts = ([near.x] if near else []) + self._apart(points[np.argsort(-merit)], wanted)
        deadline = time.monotonic() + (self.time_limit or np.inf)
        found: list[Solution] = []
        for tried, start in enumerate(
            [*starts, *([] if near else points[:_STARTS_FOR_ONE_OBJECTIVE])]
        ):
            if tried >= len(starts) and found:
                break
            if found and time.monotonic() > deadline:
                self.cut_short = True
                break
            for x in (self._search(start, weights, floors, cuts), start):
                z = self.program.objective_values(x)
                if (
                    np.isfinite(z).all()
                    and max(self._violation(x), float(shortfall(z))) <= _FEASIBLE
                ):
                    found.append(Solution(z + 0.0, x))
        best = max(found, key=lambda solution: float(score(solution.z)), default=None)
        if best and thorough and (np.abs(best.x - self.origin) / self.width).max() > _RUNAWAY:
            raise UnboundedError("An objective can be improved without limit.")
        return best

    def _apart(self, ranked: Array, count: int) -> list[Array]:
        """The first `count` points that are not neighbours of an earlier one."""
        chosen: list[Array] = []
        while len(ranked) and len(chosen) < count:
            chosen.append(ranked[0])
            ranked = ranked[(np.abs(ranked - ranked[0]) / self.width).max(axis=1) > 0.2]
        return chosen

    def _search(self, start: Array, weights: Array, floors: Array, cuts: Array) -> Array:
        """SLSQP over (x scaled to the cloud's box, the least cut)."""
        region, k = self.program.region, self.count
        floored = np.isfinite(floors)
        # Every row is a linear function of (u, the least cut): the goal, the cuts, the floors.
        on_u = np.r_[-weights[None], -cuts[:, :-1], -np.eye(k)[floored]]
        on_least = np.r_[-1.0, np.ones(len(cuts)), np.zeros(floored.sum())]
        offsets = np.r_[0.0, -cuts[:, -1], floors[floored]]
        equal = np.r_[np.zeros(len(on_u), dtype=bool), self.is_equality]
        unequal = ~equal
        unequal[0] = False

        def point(y: Array) -> Array:
            return region.tidy(self.origin + y[:-1] * self.width)

        @_remember_last
        def values(y: Array) -> Array:
            x = point(y)
            u = self.normalize(self.program.objective_values(x))
            rows = np.r_[on_u @ u + on_least * y[-1] + offsets, self._excess(x)]
            if np.isfinite(rows).all():
                return np.asarray(rows)
            return np.full(len(rows), _UNDEFINED)

        @_remember_last
        def slopes(y: Array) -> Array:
            jacobian = np.clip(np.nan_to_num(self.program.jacobian(point(y))), -1e100, 1e100)
            u_slopes = jacobian[:k] * (self.problem.signs / self.span)[:, None]
            on_x = (
                np.r_[
                    on_u @ u_slopes, jacobian[k:] / self._constraint_sizes[:, None], self.row_slopes
                ]
                * self.width
            )
            return np.asarray(
                np.c_[np.clip(on_x, -1e6, 1e6), np.pad(on_least, (0, len(self.is_equality)))]
            )

        def constraint(kind: str, rows: Array) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda y: -values(y)[rows],
                "jac": lambda y: -slopes(y)[rows],
            }

        def scaled(x: Array, least: float) -> Array:
            return np.asarray(np.r_[(x - self.origin) / self.width, least])

        u = self.normalize(self.program.objective_values(start))
        y = scaled(start, (cuts[:, :-1] @ u + cuts[:, -1]).min())
        last_defined = [y]
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            result = optimize.minimize(
                lambda y: values(y)[0],
                y,
                jac=lambda y: slopes(y)[0].copy(),
                method="SLSQP",
                bounds=optimize.Bounds(scaled(region.lower, -np.inf), scaled(region.upper, np.inf)),
                constraints=[
                    constraint("ineq", unequal),
                    *([constraint("eq", equal)] * int(equal.any())),
                ],
                callback=lambda y: (
                    last_defined.append(y.copy()) if values(y)[0] != _UNDEFINED else None
                ),
                options={"maxiter": 100, "ftol": 1e-10},
            )
            return point(result.x if values(result.x)[0] != _UNDEFINED else last_defined[-1])


def _remember_last(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """SciPy asks for the goal and each group of constraints apart, at the same point."""
    cached = lru_cache(maxsize=1)(lambda key: function(np.frombuffer(key)))
    return lambda y: cached(y.tobytes())
