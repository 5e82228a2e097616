"""Subproblems of a small nonlinear program in whole numbers, by trying every point."""

from collections.abc import Iterator

import numpy as np

from solvers.checks import Array
from solvers.errors import InfeasibleError, listing
from solvers.problem import Problem
from solvers.statements.dominance import nondominated
from solvers.statements.program import Program
from solvers.subproblems.grid import feasible_grid
from solvers.subproblems.listed.listed import ListedSubproblems
from solvers.subproblems.matrix.diagnosis import check_rows
from solvers.subproblems.solutions import Listing

_DIGITS = 12  # to which two values must agree to be the same, since 0.1 + 0.2 is not 0.3


class EnumeratedSubproblems(ListedSubproblems):
    def __init__(self, problem: Problem, program: Program) -> None:
        super().__init__(problem)
        self.program = program
        z, x = np.empty((0, self.count)), np.empty((0, len(problem.variables)))
        for block in feasible_grid(program):
            z, x = np.r_[z, block.z], np.r_[x, block.x]
            front = nondominated(problem.signs * _rounded(z))
            z, x = z[front], x[front]
        self.scan(Listing(z + 0.0, x))

    def every_solution(self) -> Iterator[Listing]:
        return feasible_grid(self.program)

    def check_feasible(self) -> None:
        if len(self.listing.z):
            return
        if self.program.region.row_names:
            check_rows(self.program.region)
        names = listing(dict.fromkeys(self.program.nonlinear_names))
        raise InfeasibleError(
            "The problem is infeasible: at no whole values are the objectives defined"
            + (f" and {names} satisfied." if names else ".")
        )


def _rounded(z: Array) -> Array:
    fractions, exponents = np.frexp(z)
    return np.asarray(np.ldexp(fractions.round(_DIGITS), exponents))
