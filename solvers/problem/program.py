"""What the subproblem layer needs from a mathematical program."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from solvers.checks import Array
from solvers.problem.region import Region

if TYPE_CHECKING:
    from solvers.problem.linear import Linear


@dataclass(frozen=True)
class ConicForm:
    """A program in cvxpy's terms."""

    x: Any  # affine expression (n,)
    objectives: Any  # expression (k,), each concave and to be maximised
    constraints: list[Any]  # the nonlinear ones, in the order of `Program.nonlinear_names`


class Program(ABC):
    """k objectives over a linear `region`, cut further by q nonlinear constraints g(x) ≤ 0."""

    region: Region
    nonlinear_names: tuple[str, ...] = ()
    nonlinear_equalities: tuple[bool, ...] = ()  # where g(x) = 0 instead

    @property
    def linear(self) -> Linear | None:
        """The same program as matrices, if it is linear."""
        return None

    @property
    def is_polyhedral(self) -> bool:
        """Whether the region is the whole feasible set."""
        return not self.nonlinear_names

    @property
    def is_smooth(self) -> bool:
        """False if an objective is known to have kinks."""
        return True

    def conic(self, signs: Array) -> ConicForm | None:
        """The program that maximises `signs` times the objectives, if cvxpy finds it convex."""
        return None

    def objective_variables(self) -> Array:
        """Which variables (n,) the objectives may depend on."""
        return np.ones(len(self.region.lower), dtype=bool)

    @abstractmethod
    def objective_values(self, x: Array) -> Array:
        """The objectives (k,) at `x` (n,); NaN outside their domain."""

    def constraint_values(self, x: Array) -> Array:
        """g (q,) at `x` (n,)."""
        return np.empty(0)

    def holds_at(self, x: Array) -> bool:
        """Whether `x` satisfies the nonlinear constraints of a convex program."""
        return bool((self.constraint_values(x) <= 1e-6).all())

    @abstractmethod
    def jacobian(self, x: Array) -> Array:
        """Gradients (k + q, n) of the objectives and then of g."""

    @abstractmethod
    def to_data(self) -> dict[str, Any]:
        """Plain data. Its "type" is "python" if it can identify the program but not rebuild it."""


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
