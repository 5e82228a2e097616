"""Finding the linear rows that make a problem infeasible."""

from functools import partial

from scipy import sparse

from solvers.statements.region import Region
from solvers.subproblems.conflicts import check_conflict
from solvers.subproblems.matrix.matrix_solver import MatrixSolver


def check_rows(region: Region, time_limit: float | None = None) -> None:
    """Raise `InfeasibleError` with a smallest set of rows that cannot hold together, if any."""
    check_conflict(region.row_names, partial(can_hold, region, time_limit))


def can_hold(region: Region, time_limit: float | None, rows: list[int]) -> bool:
    no_costs = sparse.csr_array((1, len(region.lower)))
    return MatrixSolver(region.only_rows(rows), no_costs, time_limit).is_feasible()
