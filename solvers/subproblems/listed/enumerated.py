"""Subproblems of a small nonlinear program in whole numbers, by trying every point."""

import numpy as np

from solvers.checks import Array
from solvers.errors import InfeasibleError, listing
from solvers.problem import Problem
from solvers.statements.dominance import nondominated
from solvers.statements.program import Program
from solvers.subproblems.base import Listing
from solvers.subproblems.listed.table import ListedSubproblems
from solvers.subproblems.matrix.diagnosis import check_rows

_BLOCK = 2**16  # points
_ROUNDING = 1e-12  # of a constraint, as a share of its usual size
_DIGITS = 12  # to which two values must agree to be the same, since 0.1 + 0.2 is not 0.3


class EnumeratedSubproblems(ListedSubproblems):
    def __init__(self, problem: Problem, program: Program) -> None:
        super().__init__(problem)
        self.program, region = program, program.region
        z, x = np.empty((0, self.count)), np.empty((0, len(problem.variables)))
        for start in range(0, int(region.grid_size), _BLOCK):
            values, points = self._feasible(region.grid(start, start + _BLOCK))
            z, x = np.r_[z, values], np.r_[x, points]
            if len(z):
                front = nondominated(problem.signs * _rounded(z))
                z, x = z[front], x[front]
        self.scan(Listing(z + 0.0, x))

    def _feasible(self, points: Array) -> tuple[Array, Array]:
        region = self.program.region
        rows, slack = points @ region.matrix.T, _ROUNDING * (abs(points) @ abs(region.matrix).T)
        is_inside = (region.row_lower - slack <= rows) & (rows <= region.row_upper + slack)
        if not len(points := points[is_inside.all(axis=1)]):
            return np.empty((0, self.count)), points
        z, g = self.program.values_at(points)
        usual = np.median(np.abs(np.nan_to_num(g, posinf=0, neginf=0)), axis=0)
        misses = np.where(self.program.nonlinear_equalities, np.abs(g), g)
        is_good = np.isfinite(z).all(axis=1) & (misses <= _ROUNDING * np.minimum(usual, 1e3)).all(
            axis=1
        )
        return z[is_good], points[is_good]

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
