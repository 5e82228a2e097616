"""One solution, and a list of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from solvers.checks import Array
from solvers.display import Displayed
from solvers.problem import Problem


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


class NamedSolution(Displayed):
    """The base of the results that users get: a solution `x` (n,), in the names of a `problem`."""

    problem: Problem
    x: Array

    @property
    def label(self) -> str | None:
        """The name of the chosen row, if the problem is a table."""
        return self.problem.label_of(self.x)

    @property
    def variables(self) -> dict[str, Any]:
        """The variables by name, each a number, an array or a dict by index.

        For a table, the rest of the row.
        """
        return self.problem.program.values(self.problem.variables, self.x)
