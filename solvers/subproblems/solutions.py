"""One solution, and a list of them."""

from __future__ import annotations

from dataclasses import dataclass

from solvers.checks import Array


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
