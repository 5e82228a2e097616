"""A cheap stand-in for a simulator: radial basis functions through some of its calls."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import RBFInterpolator

from solvers.checks import Array
from solvers.simulation.evaluated import Evaluated

# In units of the usual spread. Values beyond it are squeezed, so that a penalty bends no others.
_TAME = 3.0
_SMOOTHING = 1e-10
_BENDS = 14  # basis functions a variable, in the search for those that act nonlinearly
_REWEIGHTINGS = 3
_LEAST_STRETCH = 0.02


class Emulator:
    """Objectives and constraints near the points `chosen` of `known`, which lie at `shares`."""

    def __init__(self, known: Evaluated, shares: Array, chosen: Array) -> None:
        self.count, points = known.z.shape[1], shares[chosen]
        typical = np.r_[np.mean(known.ends, axis=0), np.zeros(known.g.shape[1])]
        offsets = np.c_[known.z, known.g][chosen] - typical
        least = np.r_[known.span, known.constraint_sizes]
        self.typical, self.units = (
            typical,
            np.maximum(least, np.quantile(abs(offsets), 0.75, axis=0)),
        )
        values = _squeezed(offsets / self.units)
        self.stretch = _stretch(points, values)
        is_tail_fixed = np.linalg.matrix_rank(points - points[0], 1e-6) == np.count_nonzero(
            self.stretch
        )
        kernel, degree = ("cubic", 1) if is_tail_fixed else ("linear", 0)
        self.interpolant = RBFInterpolator(
            self._placed(points), values, smoothing=_SMOOTHING, kernel=kernel, degree=degree
        )

    def _placed(self, shares: Array) -> Array:
        return np.asarray((shares * self.stretch)[:, self.stretch > 0])

    def __call__(self, shares: Array) -> tuple[Array, Array]:
        """z (j, k) and g (j, q) at `shares` (j, n)."""
        values = self.typical + self.units * self.interpolant(self._placed(shares))
        return values[:, : self.count], values[:, self.count :]


def _squeezed(values: Array) -> Array:
    size = np.abs(values)
    tamed = np.minimum(size, _TAME) + np.log1p(np.maximum(size - _TAME, 0))
    return np.asarray(np.sign(values) * tamed)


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
