"""A cheap stand-in for a simulator: radial basis functions through some of its calls."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import RBFInterpolator

from solvers.checks import Array
from solvers.simulation.evaluated import Evaluated

# In units of the usual spread. Values beyond it are squeezed, so that a penalty bends no others.
_TAME = 3.0
_MOST_SQUEEZED = 300  # beyond it, a square would overflow
_SMOOTHING = 1e-10
_BENDS = 14  # basis functions a variable, in the search for those that act nonlinearly
_REWEIGHTINGS = 3
_LEAST_STRETCH = 0.02


class OutputScaler:
    """Objectives and constraints (..., k + q) in units of their usual spread."""

    def __init__(self, known: Evaluated, values: Array) -> None:
        self.typical = np.r_[np.mean(known.ends, axis=0), np.zeros(known.g.shape[1])]
        usual = np.quantile(np.abs(values - self.typical), 0.75, axis=0)
        self.units = np.maximum(np.r_[known.span, known.constraint_sizes], usual)

    def squeezed(self, values: Array) -> Array:
        offsets = (values - self.typical) / self.units
        excess = np.maximum(np.abs(offsets) - _TAME, 0)
        return np.asarray(offsets + np.sign(offsets) * (np.log1p(excess) - excess))

    def restored(self, squeezed: Array) -> Array:
        excess = np.clip(np.abs(squeezed) - _TAME, 0, _MOST_SQUEEZED)
        offsets = squeezed + np.sign(squeezed) * (np.expm1(excess) - excess)
        return np.asarray(self.typical + self.units * offsets)


class Emulator:
    """Objectives and constraints near the points `chosen` of `known`."""

    def __init__(self, known: Evaluated, chosen: Array) -> None:
        self.count = known.z.shape[1]
        self.space = known.space
        self.scale = OutputScaler(known, known.values[chosen])
        # A choice's columns add up to a constant, which would leave the linear tail undetermined.
        variables = self.space.coded_variables
        is_first = np.diff(variables, prepend=-1) != 0
        self.columns = ~(is_first & self.space.is_unordered[variables])
        inputs = self.space.coded(known.shares[chosen])[:, self.columns]
        values = self.scale.squeezed(known.values[chosen])
        self.stretch = _stretch(inputs, values)
        rank = np.linalg.matrix_rank(inputs - inputs[0], 1e-6)
        kernel, degree = ("cubic", 1) if rank == np.count_nonzero(self.stretch) else ("linear", 0)
        self.interpolant = RBFInterpolator(
            self._placed(inputs), values, smoothing=_SMOOTHING, kernel=kernel, degree=degree
        )

    @property
    def bends(self) -> Array:
        """How much the values bend along each variable, (n,)."""
        bends = np.zeros(self.space.size)
        np.maximum.at(bends, self.space.coded_variables[self.columns], self.stretch)
        return bends

    def _placed(self, inputs: Array) -> Array:
        return np.asarray((inputs * self.stretch)[:, self.stretch > 0])

    def __call__(self, shares: Array) -> tuple[Array, Array]:
        """z (j, k) and g (j, q) at `shares` (j, n). Outliers stay squeezed."""
        squeezed = self.interpolant(self._placed(self.space.coded(shares)[:, self.columns]))
        values = self.scale.typical + self.scale.units * squeezed
        return values[:, : self.count], values[:, self.count :]


def _stretch(points: Array, values: Array) -> Array:
    """A scale (n,) for each variable: larger where the values bend more, and 0 where it is fixed.

    Otherwise, a few wavy variables among many plain ones would blur them all. The bends are those
    of an additive model, fitted by ridge regression.
    """
    (count, size), varies = points.shape, np.ptp(points, axis=0) > 1e-6
    if count < 2 * size + 2:
        return np.asarray(1.0 * varies)
    plain = np.linalg.qr(np.c_[np.ones(count), points[:, varies]])[0]
    orders = np.arange(1, _BENDS + 1)
    waves = (np.cos(np.pi * points[..., None] * orders) / np.sqrt(orders)).reshape(count, -1)
    waves, rest = (part - plain @ (plain.T @ part) for part in (waves, values))
    strength = np.ones(size)
    for _ in range(_REWEIGHTINGS):
        # Each pass trusts the variables that the last found to bend, and needs the rest less.
        scaled = waves * np.repeat(strength, _BENDS)
        kernel = scaled @ scaled.T
        ridge = 1e-3 * np.trace(kernel) / count + 1e-12
        weights = scaled.T @ np.linalg.solve(kernel + ridge * np.eye(count), rest)
        bends = scaled.reshape(count, size, -1).swapaxes(0, 1) @ weights.reshape(size, _BENDS, -1)
        strength = (bends.std(axis=1) / (values.std(axis=0) + 1e-12)).max(axis=1)
        strength /= strength.max() + 1e-12
    return np.asarray(varies * np.maximum(strength, _LEAST_STRETCH))
