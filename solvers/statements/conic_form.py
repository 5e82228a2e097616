"""Programs in cvxpy's terms. cvxpy itself is imported only when one is built."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from solvers.statements.region import Region


@dataclass(frozen=True)
class ConicForm:
    """A program in cvxpy's terms."""

    x: Any  # affine expression (n,)
    objectives: Any  # expression (k,), each concave and to be maximised
    constraints: list[Any]  # the nonlinear ones, in the order of `Program.nonlinear_names`


def conic_variable(region: Region) -> Any:
    """A cvxpy vector (n,) that has the region's bounds and integrality."""
    import cvxpy as cp

    lower, upper = region.rounded_bounds()
    parts = []
    for integer in (False, True):
        chosen = np.flatnonzero(region.integer == integer)
        if len(chosen):
            part = cp.Variable(len(chosen), integer=integer, bounds=[lower[chosen], upper[chosen]])
            if len(chosen) == len(lower):
                return part
            parts.append(sparse.eye_array(len(lower), format="csc")[:, chosen] @ part)
    return parts[0] + parts[1]


def conic_rows(region: Region, x: Any) -> list[Any]:
    """The region's rows as cvxpy constraints on `x`: (n,), or (n, copies) for several points."""
    equal = region.row_lower == region.row_upper
    shape = (-1,) + (1,) * (x.ndim - 1)
    # Solvers drop tiny entries, so a row of nothing else is scaled up.
    largest = abs(region.matrix).max(axis=1).toarray().ravel() if len(equal) else np.empty(0)
    factors = 1 / np.where((largest > 0) & (largest < 1e-3), largest, 1.0)
    matrix, constraints = sparse.csr_array(region.matrix * factors[:, None]), []
    if equal.any():
        constraints.append(matrix[equal] @ x == (factors * region.row_upper)[equal].reshape(shape))
    for sign, limits in ((1, factors * region.row_upper), (-1, factors * region.row_lower)):
        if (rows := np.isfinite(limits) & ~equal).any():
            constraints.append(sign * matrix[rows] @ x <= sign * limits[rows].reshape(shape))
    return constraints
