"""Subproblems over a list of alternatives, by scanning its nondominated rows."""

from collections.abc import Iterator, Sequence

import numpy as np

from solvers.checks import Array
from solvers.problem import Problem
from solvers.statements.table import Table
from solvers.subproblems.base import Listing, Solution, Subproblems
from solvers.subproblems.goal import Goal


class ListedSubproblems(Subproblems):
    """For the back ends that have a list of solutions, and give it to `scan`."""

    listing: Listing
    resolution = 0.0

    def scan(self, front: Listing) -> None:
        super().adopt(front)

    def adopt(self, front: Listing | None) -> None:
        """Its front is always its own."""

    def undominated(self, solution: Solution) -> Solution:
        inputs = self.listed_inputs()
        gains = inputs[:, : self.count] - self.normalize(solution.z)
        totals = np.where(self.are_no_worse(inputs, solution), gains.sum(axis=1), 0.0)
        return self.listing.solution(int(totals.argmax())) if totals.max(initial=0) else solution

    def check_feasible(self) -> None:
        """A list is never empty."""

    def strict_margins(self) -> Array:
        return np.full(self.count, 1e-14)

    def broken(self, x: Array) -> str | None:
        return None

    def _solve(self, goal: Goal, near: Solution | None) -> Solution | None:
        raise AssertionError("a list is scanned")

    def lexicographic(self, order: Sequence[int], floors: Array | None = None) -> Solution | None:
        self.solves += 1
        front = self.normalize(self.listing.z)
        allowed = np.flatnonzero((front >= (-np.inf if floors is None else floors)).all(axis=1))
        for objective in order if len(allowed) else ():
            allowed = allowed[front[allowed, objective] == front[allowed, objective].max()]
        return self.listing.solution(allowed[0]) if len(allowed) else None


class TableSubproblems(ListedSubproblems):
    def __init__(self, problem: Problem, table: Table) -> None:
        super().__init__(problem)
        self.table = table
        front = table.front(problem.signs)
        self.scan(Listing(table.points[front], table.x[front]))

    def every_solution(self) -> Iterator[Listing]:
        yield Listing(self.table.points, self.table.x)

    def project(self, target: Array) -> Solution:
        """A `target` with features is the inputs of a row."""
        if len(target) == self.count:
            return super().project(target)
        self.solves += 1
        distances = np.abs(self.listed_inputs() - target).sum(axis=1)
        return self.listing.solution(int(distances.argmin()))

    def listed_extremes(self) -> Array:
        """A blank may be as bad as any value in its column."""
        signs = self.problem.signs
        worst = signs * (signs * self.table.points).min(axis=0)
        known = self.table.as_known(self.listing.z, self.listing.x)
        return np.where(np.isnan(known), worst, known)
