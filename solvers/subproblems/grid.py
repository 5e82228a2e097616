"""The solutions of a small program in whole numbers, found by trying every point."""

from collections.abc import Iterator

import numpy as np

from solvers.statements.program import Program
from solvers.subproblems.solutions import Listing

_BLOCK = 2**16  # points
_ROUNDING = 1e-12  # of a constraint, as a share of its usual size


def feasible_grid(program: Program) -> Iterator[Listing]:
    """Every feasible point of a program in whole numbers, in blocks that are not empty."""
    region = program.region
    for start in range(0, int(region.grid_size), _BLOCK):
        points = region.grid(start, start + _BLOCK)
        rows, slack = points @ region.matrix.T, _ROUNDING * (abs(points) @ abs(region.matrix).T)
        is_inside = (region.row_lower - slack <= rows) & (rows <= region.row_upper + slack)
        if not len(points := points[is_inside.all(axis=1)]):
            continue
        z, g = program.values_at(points)
        usual = np.median(np.abs(np.nan_to_num(g, posinf=0, neginf=0)), axis=0)
        misses = np.where(program.nonlinear_equalities, np.abs(g), g)
        holds = (misses <= _ROUNDING * np.minimum(usual, 1e3)).all(axis=1)
        if (is_good := holds & np.isfinite(z).all(axis=1)).any():
            yield Listing(z[is_good] + 0.0, points[is_good])
