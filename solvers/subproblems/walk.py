"""The programs of the utopian walk, whose points may lie outside the feasible set.

Floors are normalised, as elsewhere. Distances and penalties are in raw units.
"""

from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from solvers.checks import Array
from solvers.errors import SolverError
from solvers.statements.conic_form import conic_rows
from solvers.statements.program import LinearProgram
from solvers.subproblems.base import Subproblems
from solvers.subproblems.engines import engine
from solvers.subproblems.status import INACCURATE


class WalkPrograms:
    """`penalties` (m + n,) price a unit of deviation from each row, then each variable's bounds."""

    def __init__(self, subproblems: Subproblems, linear: LinearProgram, penalties: Array) -> None:
        self.subproblems, self.linear, self.penalties = subproblems, linear, penalties
        self.matrix, self.lower, self.upper = linear.region.limits_with_bounds()
        size, k = self.matrix.shape[1], subproblems.count
        self.x = cp.Variable(size)
        self.centre, self.radius = cp.Parameter(size), cp.Parameter(nonneg=True)
        self.floored, self.floors, self.goal = cp.Parameter(k), cp.Parameter(k), cp.Parameter(k)
        slopes = linear.costs * (subproblems.problem.signs / subproblems.span)[:, None]
        self.u = slopes @ self.x + subproblems.normalize(linear.constants)
        self.reached = cp.multiply(self.floored, self.u) >= self.floors
        self.distance = cp.norm(self.x - self.centre)

    def deviations(self, x: Array) -> Array:
        """How far `x` is outside each row and bound, (m + n,)."""
        values = self.matrix @ x
        return np.asarray(np.maximum(0, np.maximum(values - self.upper, self.lower - values)))

    def penalty(self, x: Array) -> float:
        """The priced sum of the deviations, which the paper calls D."""
        return float(self.penalties @ self.deviations(x))

    def utopian_point(self) -> Array:
        """Program 6: the x with the least penalty that reaches the ideal, or comes nearest."""
        k = self.subproblems.count
        cheapest = cp.Problem(cp.Minimize(self._penalty), [self.reached])
        x = self._solve(cheapest, np.ones(k), linear=True)
        if x is None:
            level = cp.Variable()
            self._solve(cp.Problem(cp.Maximize(level), [self.u >= level]), np.ones(k), linear=True)
            x = self._solve(cheapest, np.full(k, level.value - 1e-9), linear=True)
        return _found(x)

    def step(self, centre: Array, radius: float, floors: Array) -> Array:
        """Program 9: the least penalty within `radius` of `centre`."""
        self.centre.value, self.radius.value = centre, radius
        return _found(self._solve(self._step, floors))

    def nearest_feasible(self, centre: Array, floors: Array) -> Array | None:
        """Program 10: the feasible x nearest to `centre`."""
        self.centre.value = centre
        return self._solve(self._nearest, floors)

    def climb(self, centre: Array, radius: float, objective: int, floors: Array) -> Array | None:
        """Program 11: the most of one objective within `radius` of `centre`."""
        self.centre.value, self.radius.value = centre, radius
        self.goal.value = np.eye(self.subproblems.count)[objective]
        return self._solve(self._climb, floors)

    @cached_property
    def _penalty(self) -> Any:
        total = cp.Constant(0)
        for sign, limits in ((1, self.upper), (-1, self.lower)):
            if (rows := np.isfinite(limits)).any():
                excess = sign * (self.matrix[rows] @ self.x - limits[rows])
                total += self.penalties[rows] @ cp.pos(excess)
        return total

    @cached_property
    def _feasible(self) -> list[Any]:
        region = self.linear.region
        names = [""] * len(region.lower)
        bounds = self.matrix[len(region.row_names) :]
        region = region.with_rows(bounds, region.lower, region.upper, names)
        return [*conic_rows(region, self.x), self.reached]

    @cached_property
    def _step(self) -> Any:
        return cp.Problem(cp.Minimize(self._penalty), [self.reached, self.distance <= self.radius])

    @cached_property
    def _nearest(self) -> Any:
        return cp.Problem(cp.Minimize(self.distance), self._feasible)

    @cached_property
    def _climb(self) -> Any:
        constraints = [*self._feasible, self.distance <= self.radius]
        return cp.Problem(cp.Maximize(self.goal @ self.u), constraints)

    def _solve(self, program: Any, floors: Array, *, linear: bool = False) -> Array | None:
        self.floored.value = np.isfinite(floors).astype(float)
        self.floors.value = np.where(np.isfinite(floors), floors, -1.0)
        self.subproblems.solves += 1
        status = engine.run(program, linear=linear, time_limit=self.subproblems.time_limit)
        if status == "inaccurate":
            self.subproblems.note_inexact(INACCURATE)
        return np.array(self.x.value) if status in ("optimal", "inaccurate") else None


def _found(x: Array | None) -> Array:
    if x is None:
        raise SolverError("The solver found no next point for the walk.")
    return x
