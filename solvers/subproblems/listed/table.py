"""Subproblems over a list of alternatives, by scanning its nondominated rows."""

from collections.abc import Iterator, Sequence

import numpy as np

from solvers.checks import Array
from solvers.problem import Problem
from solvers.statements.table import Table
from solvers.subproblems.base import Subproblems
from solvers.subproblems.listed.listed import ListedSubproblems
from solvers.subproblems.solutions import Listing, Solution


class TableSubproblems(ListedSubproblems):
    def __init__(self, problem: Problem, table: Table) -> None:
        super().__init__(problem)
        self.table = table
        front = table.front(problem.signs)
        self.scan(Listing(table.points[front], table.x[front]))
        self._refused: set[int] = set()
        self._left = self.front

    def rule_out(self, refused: Sequence[Solution]) -> None:
        """Scan the front of the rows that are not `refused`.

        If nothing within the limits would be left, the whole front stays.
        """
        table = self.table
        positions = {int(table.positions(solution.x)) for solution in refused}
        if positions != self._refused:
            is_out = np.isin(np.arange(len(table.points)), list(positions))
            front = table.front(self.problem.signs, ~is_out)
            self._refused, self._left = positions, Listing(table.points[front], table.x[front])
        has_any = len(self.admitted(self._left).z) > 0
        Subproblems.adopt(self, self._left if has_any else self.front)

    def are_alike(self, one: Solution, other: Solution) -> bool:
        """A row is not ruled out with its twin: it may be the same thing from another seller."""
        return np.array_equal(one.x, other.x)

    def every_solution(self) -> Iterator[Listing]:
        yield Listing(self.table.points, self.table.x)

    def values_in(self, objective: int) -> Array:
        return self.table.values_in(objective)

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
