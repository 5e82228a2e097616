"""cvxpy's constraint classes: which are taken, and by how much a point misses each."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from solvers.checks import Array
from solvers.errors import InfeasibleError, PrefnetError, quote
from solvers.statements.lowering import dense, value_of


def _finite_set(constraint: Any, values: Array, allowed: Array) -> Array:
    return np.asarray(np.abs(values[..., None] - allowed).min(axis=-1))


def _second_order(constraint: Any, height: Array, sides: Array) -> Array:
    return np.asarray(np.linalg.norm(np.atleast_1d(sides), axis=constraint.axis) - height)


def _semidefinite(constraint: Any, matrices: Array) -> Array:
    if not np.isfinite(matrices).all():
        return np.array(np.nan)
    return np.asarray(-np.linalg.eigvalsh(matrices + matrices.swapaxes(-1, -2)) / 2)


def _exponential(constraint: Any, x: Array, y: Array, z: Array) -> Array:
    """The least of three measures, since each alone explodes near some face of the cone."""
    by_power = np.where(y > 0, y * np.exp(x / y) - z, np.inf)
    by_logarithm = np.where((y > 0) & (z > 0), x - y * np.log(z / y), np.inf)
    from_the_face = np.maximum(np.abs(y), np.maximum(x, -z))
    return np.asarray(np.minimum(np.minimum(by_power, by_logarithm), from_the_face))


def _relative_entropy(constraint: Any, x: Array, y: Array, z: Array) -> Array:
    """x log(x / y) ≤ z, with the logarithm by quadrature (Fawzi, Saunderson and Parrilo, 2019)."""
    nodes, weights = np.polynomial.legendre.leggauss(constraint.m)
    root = (y.clip(0) / x)[..., None] ** (0.5**constraint.k)
    integrand = (root - 1) / ((nodes + 1) / 2 * (root - 1) + 1)
    logarithm = 2**constraint.k * integrand @ weights / 2
    entropy = np.where(x > 0, -x * logarithm, 0.0)
    return np.asarray(np.maximum(entropy - z, -np.minimum(x, y)))


def _power(constraint: Any, x: Array, y: Array, z: Array) -> Array:
    share = dense(constraint.alpha.value)
    mean = x.clip(0) ** share * y.clip(0) ** (1 - share)
    return np.asarray(np.maximum(np.abs(z) - mean, -np.minimum(x, y)))


def _power_of_many(constraint: Any, sides: Array, z: Array) -> Array:
    mean = (sides.clip(0) ** dense(constraint.alpha.value)).prod(axis=constraint.axis)
    return np.asarray(np.maximum(np.abs(z) - mean, -sides.min(axis=constraint.axis)))


# From a constraint and its arguments' values. cvxpy's `residual` needs a solver for most cones.
TAKEN: dict[str, Callable[..., Array]] = {
    "Inequality": lambda constraint, left, right: left - right,
    "Equality": lambda constraint, left, right: np.abs(left - right),
    "NonPos": lambda constraint, values: values,
    "NonNeg": lambda constraint, values: -values,
    "Zero": lambda constraint, values: np.abs(values),
    "FiniteSet": _finite_set,
    "SOC": _second_order,
    "PSD": _semidefinite,
    "ExpCone": _exponential,
    "RelEntrConeQuad": _relative_entropy,
    "PowCone3D": _power,
    "PowCone3DApprox": _power,
    "PowConeND": _power_of_many,
}
REFUSED = {
    "OpRelEntrConeQuad": "cvxpy cannot tell whether a solution satisfies it",
    "SvecPSD": "it is cvxpy's inner form of a PSD constraint; write `X >> 0`",
}


def check_class(name: str, constraint: Any) -> None:
    kind = type(constraint)
    if not isinstance(constraint, cp.Constraint):
        raise PrefnetError(f"Constraint {quote(name)} is not a cvxpy constraint.")
    if kind.__name__ not in TAKEN or not kind.__module__.startswith("cvxpy."):
        reason = REFUSED.get(kind.__name__, "it does not know that class")
        raise PrefnetError(f"prefnet cannot read {quote(name)}, a {kind.__name__}: {reason}.")


def compares(constraint: Any) -> bool:
    return isinstance(constraint, Equality | Inequality)


def excess(constraint: Any) -> Array:
    """A constraint's excess at the variables' values; it holds where all entries are ≤ 0."""
    with np.errstate(all="ignore"):
        values = [value_of(argument) for argument in constraint.args]
        return np.asarray(TAKEN[type(constraint).__name__](constraint, *values))


def infinite_limit(constraint: Any) -> Any:
    """The constant side of an inequality if that has infinite entries, and else None."""
    for side in constraint.args if isinstance(constraint, Inequality) else ():
        if side.is_constant() and np.isinf(dense(side.value)).any():
            return side
    return None


def finite_part(name: str, constraint: Any) -> Any:
    """Drop the entries that an infinite limit leaves free; None if no others are left."""
    limit = infinite_limit(constraint)
    if limit is None:
        return constraint
    sign = 1 if limit is constraint.args[1] else -1
    limited = constraint.args[0 if sign > 0 else 1] + np.zeros(constraint.shape)
    ends = np.broadcast_to(sign * dense(limit.value), constraint.shape).ravel()
    if np.isneginf(ends).any():
        raise InfeasibleError(f"The constraint {quote(name)} asks for an infinite value.")
    kept = np.flatnonzero(np.isfinite(ends))
    return sign * cp.vec(limited, order="C")[kept] <= ends[kept] if len(kept) else None


def for_solvers(constraint: Any) -> Any:
    """Restate a constraint as one of a class that every back end knows."""
    if not isinstance(constraint, cp.FiniteSet):
        return constraint
    values, allowed = constraint.args
    picks = cp.Variable((values.size, allowed.size), boolean=True)
    picked = picks @ dense(allowed.value) - cp.vec(values, order="C")
    return cp.hstack([picked, cp.sum(picks, axis=1) - 1]) == 0
