"""The one call to HiGHS, for a program that is already a matrix."""

from typing import Any, NamedTuple

import highspy
import numpy as np

from solvers.checks import Array
from solvers.problem.region import Region
from solvers.subproblems.status import Status

_OPTIONS = {
    "output_flag": False,
    "small_matrix_value": 1e-12,
    "large_matrix_value": 1e20,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
}
_STATUSES: dict[str, Status] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "infeasible or unbounded",
    "kTimeLimit": "cut short",
}
_FEASIBLE = 2  # kSolutionStatusFeasible


class Answer(NamedTuple):
    status: Status
    x: Array | None = None
    cause: str = ""  # of a failure


def maximize(costs: Array, region: Region, **options: Any) -> Answer:
    """What HiGHS says of `costs` (n,) over `region`. Nothing carries over from earlier solves."""
    highs, matrix = highspy.Highs(), region.matrix
    for name, value in (_OPTIONS | options).items():
        highs.setOptionValue(name, value)
    loaded = highs.passModel(
        *(len(costs), matrix.shape[0], matrix.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMaximize), 0.0),
        *(costs, region.lower, region.upper, region.row_lower, region.row_upper),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        region.integer.astype(np.int32),
    )
    if loaded == highspy.HighsStatus.kError:
        return Answer("failed", cause="it cannot hold the model's numbers")
    highs.run()
    reported = highs.getModelStatus()
    status = _STATUSES.get(reported.name, "failed")
    has_solution = status == "optimal" or (
        status == "cut short" and highs.getInfo().primal_solution_status == _FEASIBLE
    )
    x = np.array(highs.getSolution().col_value) if has_solution else None
    return Answer(status, x, f"its status is {highs.modelStatusToString(reported).lower()}")
