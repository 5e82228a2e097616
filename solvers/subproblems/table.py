"""Subproblems over a list of alternatives, by scanning its nondominated rows."""

from collections.abc import Sequence

import numpy as np

from solvers.checks import Array
from solvers.problem import Problem
from solvers.problem.dominance import nondominated
from solvers.problem.table import Table
from solvers.subproblems.base import Listing, Solution, Subproblems
from solvers.subproblems.goal import Goal


class TableSubproblems(Subproblems):
    listing: Listing
    resolution = 0.0

    def __init__(self, problem: Problem, table: Table) -> None:
        super().__init__(problem)
        indices = nondominated(table.points * problem.signs)
        rows = indices if table.rows is None else table.rows[indices]
        self.listing = self._unlimited = Listing(table.points[indices], rows[:, None])

    def limit_to(self, limits: Array) -> None:
        super().limit_to(limits)
        kept = self.obeys(self._unlimited.z)
        self.listing = Listing(self._unlimited.z[kept], self._unlimited.x[kept])

    def check_feasible(self) -> None:
        """A table always has a row."""

    def strict_margins(self) -> Array:
        return np.full(self.count, 1e-14)

    def broken(self, x: Array) -> str | None:
        return None

    def _solve(self, goal: Goal, near: Solution | None) -> Solution | None:
        front = self.normalize(self.listing.z)
        scores = np.where(goal.shortfall(front) > 0, -np.inf, goal.value(front))
        return (
            self.listing.solution(int(scores.argmax()))
            if scores.max(initial=-np.inf) > -np.inf
            else None
        )

    def lexicographic(self, order: Sequence[int], floors: Array | None = None) -> Solution | None:
        self.solves += 1
        front = self.normalize(self.listing.z)
        allowed = np.flatnonzero((front >= (-np.inf if floors is None else floors)).all(axis=1))
        for objective in order if len(allowed) else ():
            allowed = allowed[front[allowed, objective] == front[allowed, objective].max()]
        return self.listing.solution(allowed[0]) if len(allowed) else None
