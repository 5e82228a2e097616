"""Linear constraints, bounds and integrality."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from solvers import checks
from solvers.checks import Array
from solvers.errors import InfeasibleError, PrefnetError, quote


@dataclass(frozen=True, eq=False)
class Region:
    """`row_lower` ≤ `matrix` x ≤ `row_upper` and `lower` ≤ x ≤ `upper`; limits may be infinite."""

    matrix: Any  # sparse (m, n)
    row_lower: Array  # (m,)
    row_upper: Array
    row_names: tuple[str, ...]
    lower: Array  # (n,)
    upper: Array
    integer: Array  # (n,) of bool

    @classmethod
    def box(cls, lower: Array, upper: Array, integer: Array) -> Region:
        none = np.empty(0)
        return cls(sparse.csr_array((0, len(lower))), none, none, (), lower, upper, integer)

    @classmethod
    def from_scipy(
        cls, size: int, A_ub: Any, b_ub: Any, A_eq: Any, b_eq: Any, bounds: Any, integer: Any
    ) -> Region:
        """The region, from the arguments of `scipy.optimize.linprog`."""
        region = cls.box(*_bounds(bounds, size), integer_mask(integer, size))
        for kind, matrix, limits in (("ub", A_ub, b_ub), ("eq", A_eq, b_eq)):
            if (matrix is None) != (limits is None):
                raise PrefnetError(f"A_{kind} and b_{kind} must be given together.")
            if matrix is None:
                continue
            matrix = checked_matrix(matrix, f"A_{kind}")
            limits = np.atleast_1d(checks.numbers(limits, f"b_{kind}").squeeze())
            if matrix.shape[1] != size:
                raise PrefnetError(
                    f"A_{kind} has {matrix.shape[1]} columns, but there are {size} variables."
                )
            if limits.shape != matrix.shape[:1]:
                raise PrefnetError(
                    f"b_{kind} has shape {limits.shape}, but A_{kind} has {matrix.shape[0]} rows."
                )
            floor = limits if kind == "eq" else np.full(len(limits), -np.inf)
            names = [f"A_{kind}[{row}]" for row in range(len(limits))]
            region = region.with_rows(matrix, floor, limits, names)
        return region

    def with_rows(self, matrix: Any, lower: Array, upper: Array, names: Sequence[str]) -> Region:
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, matrix], format="csr"),
            row_lower=np.r_[self.row_lower, lower],
            row_upper=np.r_[self.row_upper, upper],
            row_names=(*self.row_names, *names),
        )

    def with_columns(self, lower: Array, upper: Array) -> Region:
        """The region with further continuous variables, which no row holds yet."""
        matrix, shape = self.matrix, (self.matrix.shape[0], len(self.lower) + len(lower))
        return replace(
            self,
            matrix=sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape),
            lower=np.r_[self.lower, lower],
            upper=np.r_[self.upper, upper],
            integer=np.r_[self.integer, np.zeros(len(lower), dtype=bool)],
        )

    def only_rows(self, rows: Sequence[int]) -> Region:
        index = np.asarray(rows, dtype=int)
        return replace(
            self,
            matrix=self.matrix[index],
            row_lower=self.row_lower[index],
            row_upper=self.row_upper[index],
            row_names=tuple(self.row_names[row] for row in rows),
        )

    @property
    def is_discrete(self) -> Array:
        """Which variables (n,) are integer or fixed."""
        return np.asarray(self.integer | (self.lower == self.upper))

    def rounded_bounds(self) -> tuple[Array, Array]:
        """The bounds, moved inwards to whole numbers for integer variables."""
        return (
            np.where(self.integer, np.ceil(self.lower - 1e-9), self.lower),
            np.where(self.integer, np.floor(self.upper + 1e-9), self.upper),
        )

    @property
    def grid_size(self) -> float:
        """How many points lie within the bounds; infinite unless all variables are discrete."""
        lower, upper = self.rounded_bounds()
        with np.errstate(over="ignore"):
            return float(np.prod(upper - lower + 1)) if self.is_discrete.all() else np.inf

    def grid(self, start: int = 0, stop: int | None = None) -> Array:
        """The region's integer points (j, n), or the slice `start:stop` of them."""
        lower, upper = self.rounded_bounds()
        counts = (upper - lower + 1).astype(np.int64)
        numbers = np.arange(start, min(stop or np.inf, self.grid_size), dtype=np.int64)
        return np.asarray(lower + numbers[:, None] // (np.cumprod(counts) // counts) % counts)

    def check_bounds(self, names: Sequence[str]) -> None:
        lower, upper = self.rounded_bounds()
        for i in np.flatnonzero((lower > upper) | np.isposinf(lower) | np.isneginf(upper)).tolist():
            raise InfeasibleError(
                f"The problem is infeasible: variable {quote(names[i])} has no "
                f"{'whole ' if self.integer[i] else ''}value from {self.lower[i]:g} "
                f"to {self.upper[i]:g}."
            )

    def tidy(self, x: Array) -> Array:
        """A solver's `x` (..., n) within its bounds, with exact integers and no negative zero."""
        whole = np.where(self.integer, x.round(), x)
        return np.asarray(np.clip(whole, *self.rounded_bounds()) + 0.0)

    def limits_with_bounds(self) -> tuple[Any, Array, Array]:
        """The rows and, below them, a row for each variable: sparse (m + n, n), lower, upper."""
        matrix = sparse.vstack([self.matrix, sparse.eye_array(len(self.lower))], format="csr")
        return matrix, np.r_[self.row_lower, self.lower], np.r_[self.row_upper, self.upper]


def checked_matrix(matrix: Any, name: str) -> Any:
    """A sparse float64 copy of a dense or sparse matrix with finite entries."""
    if not sparse.issparse(matrix) or matrix.ndim != 2:
        dense = matrix.toarray() if sparse.issparse(matrix) else matrix
        return sparse.csr_array(checks.numbers(dense, name, ndim=2))
    entries = sparse.coo_array(matrix, dtype=float, copy=True)
    for i in np.flatnonzero(~np.isfinite(entries.data)):
        raise checks.not_finite(name, (int(entries.row[i]), int(entries.col[i])), entries.data[i])
    return entries.tocsr()


def matrix_from_rows(rows: Sequence[dict[int, float]], size: int) -> Any:
    """A sparse (len(rows), size) matrix from one {column: value} a row."""
    starts = np.cumsum([0, *map(len, rows)])
    columns = np.array([column for row in rows for column in row], dtype=int)
    values = np.array([value for row in rows for value in row.values()], dtype=float)
    return sparse.csr_array((values, columns, starts), shape=(len(rows), size)).sorted_indices()


def count_of(bounds: Any) -> int:
    if hasattr(bounds, "lb"):
        return len(bounds.lb)
    if not hasattr(bounds, "__len__") or not all(hasattr(pair, "__len__") for pair in bounds):
        raise PrefnetError("bounds must list one (min, max) pair for each variable.")
    return len(bounds)


def _bounds(bounds: Any, size: int) -> tuple[Array, Array]:
    try:
        if hasattr(bounds, "lb"):
            bounds = np.stack(np.broadcast_arrays(bounds.lb, bounds.ub), axis=-1)
        pairs = np.array((0, None) if bounds is None else bounds, dtype=object)
        if pairs.shape[-1] != 2:
            raise ValueError
        pairs = np.broadcast_to(pairs, (size, 2))
        limits = np.where(pairs == None, [-np.inf, np.inf], pairs).astype(float)  # noqa: E711
    except (TypeError, ValueError, IndexError):
        raise PrefnetError(
            f"bounds must be one (min, max) pair, or one for each of the {size} variables."
        ) from None
    for variable, _ in np.argwhere(np.isnan(limits)):
        raise checks.not_finite("bounds", (int(variable),), np.nan)
    return limits[:, 0], limits[:, 1]


def integer_mask(integer: Any, size: int) -> Array:
    mask = checks.numbers(False if integer is None else integer, "integer")
    if mask.shape not in ((), (size,)) or not np.isin(mask, (0, 1)).all():
        raise PrefnetError(f"integer must be True, False or a mask of {size} such values.")
    return np.broadcast_to(mask.astype(bool), size).copy()
