"""Gaussian processes for a simulator's objectives and constraints, by scikit-learn."""

from __future__ import annotations

import copy
import importlib.util
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr

from solvers.checks import Array
from solvers.global_state import caught_warnings
from solvers.simulation.emulator import OutputScaler
from solvers.simulation.evaluated import Evaluated
from solvers.simulation.repeats import Repeats

_MOST_FOR_KERNEL = 200  # calls from which the hyperparameters are estimated
_OFFSET = 0.05  # of a warp, as a share of the values' range
_LARGEST_LOG = 100
_FORESEEN = 0.07  # a posterior deviation, as a share of the values' own
# Normal priors on logarithms, as means and deviations, for values of variance 1.
_VARIANCE = (0.5, 1.5)
_NOISE = (-4.0, 2.0)
_ROUGHNESS = (-9.0, 3.0)  # without noise: the variance of what no smooth function follows
_LENGTH = 0.6
_LENGTH_DEVIATION = 1.2


def is_installed() -> bool:
    return importlib.util.find_spec("sklearn") is not None


class Warp(NamedTuple):
    """A transform to mean 0 and variance 1, after a logarithm of each value's gap to the `best`.

    A few very bad values, such as those of a network that did not train, then blur no good ones.
    """

    best: float
    offset: float  # where the gap starts to count by its logarithm, signed; infinite for never
    centre: float = 0.0
    spread: float = 1.0

    def fitted(self, values: Array) -> Warp:
        warped = self(values)
        return self._replace(centre=warped.mean(), spread=warped.std())

    def __call__(self, values: Array) -> Array:
        gaps = np.maximum((self.best - values) / self.offset, 0)
        return np.asarray((values + self._lift(gaps, np.log1p(gaps)) - self.centre) / self.spread)

    def inverse(self, warped: Array) -> Array:
        values = self.centre + self.spread * warped
        logs = np.clip((self.best - values) / self.offset, 0, _LARGEST_LOG)
        return np.asarray(values - self._lift(np.expm1(logs), logs))

    def log_jacobian(self, values: Array) -> float:
        gaps = np.maximum((self.best - values) / self.offset, 0)
        return -float((np.log1p(gaps) + np.log(self.spread)).sum())

    def _lift(self, gaps: Array, logs: Array) -> Array:
        return self.offset * (gaps - logs) if np.isfinite(self.offset) else 0 * gaps


class GaussianProcess:
    """An independent process for each of the k + q columns, in *warped* units.

    Each search for hyperparameters takes up to that many `iterations`.
    """

    def __init__(self, known: Evaluated, is_noisy: bool, iterations: int) -> None:
        self.space = known.space
        self.is_noisy = is_noisy
        self.inputs = known.space.coded(known.shares)
        self.scale = OutputScaler(known, known.values)
        values = self.scale.squeezed(known.values)
        self.is_varied = np.ptp(values, axis=0) > 0
        self.warps = [Warp(0.0, np.inf, first) for first in values[0]]
        self.regressors = {}
        most_noise = Repeats(known.points, values).most_noise
        for column in np.flatnonzero(self.is_varied).tolist():
            sign = known.signs[column] if column < len(known.signs) else None
            own, most = values[:, column], most_noise[column]
            warps = _warps(own, sign)
            fits = [_fitted(self.inputs, own, warp, iterations, is_noisy, most) for warp in warps]
            _, self.warps[column], self.regressors[column] = max(fits, key=lambda fit: fit[0])
        self.targets = self.warped(known.values)
        self.failed = known.space.coded(known.space.shares_of(known.failed))
        self.working = self._fit_to_failures(iterations) if len(self.failed) else None

    def _fit_to_failures(self, iterations: int) -> tuple[Warp, Any]:
        """Fit a process to 1 for calls that worked, and -1 for the rest. Any may fail by chance."""
        labels = np.repeat([1.0, -1.0], [len(self.inputs), len(self.failed)])
        warp = Warp(0.0, np.inf).fitted(labels)
        return _fitted(np.r_[self.inputs, self.failed], labels, warp, iterations, is_noisy=True)[1:]

    def log_chance_of_working(self, shares: Array) -> Array:
        if self.working is None:
            return np.zeros(len(shares))
        warp, regressor = self.working
        means, deviations = regressor.predict(self.space.coded(shares), return_std=True)
        scatter = np.sqrt(np.square(deviations) + regressor.alpha)
        return np.asarray(log_ndtr((means - warp(np.zeros(1))) / scatter))

    def warped(self, values: Array) -> Array:
        """Values in warped units, from the user's units, (..., k + q)."""
        columns = np.moveaxis(self.scale.squeezed(values), -1, 0)
        return np.stack([warp(c) for warp, c in zip(self.warps, columns, strict=True)], axis=-1)

    def restored(self, warped: Array) -> Array:
        columns = zip(self.warps, np.moveaxis(warped, -1, 0), strict=True)
        return self.scale.restored(np.stack([warp.inverse(c) for warp, c in columns], axis=-1))

    def __call__(self, shares: Array) -> tuple[Array, Array]:
        """The posterior mean and deviation (j, k + q) at `shares` (j, n), noise aside."""
        inputs = self.space.coded(shares)
        means = np.zeros((len(inputs), len(self.warps)))
        deviations = np.zeros_like(means)
        with caught_warnings():  # of variances that round to below 0
            for column, regressor in self.regressors.items():
                means[:, column], deviations[:, column] = regressor.predict(inputs, return_std=True)
        return means, deviations

    def foresees(self, shares: Array) -> bool:
        """Whether a call at `shares` (n,) would teach next to nothing about any column."""
        deviations = self(shares[None])[1][0]
        for column, regressor in self.regressors.items():
            noise = regressor.alpha**0.5 if self.is_noisy else 0.0
            if deviations[column] >= max(_FORESEEN, noise / 2):
                return False
        return True

    def expecting(self, shares: Array) -> GaussianProcess:
        """The process if a call at `shares` (n,) gave the mean, known as the kriging believer."""
        later = copy.copy(self)
        later.inputs = np.r_[self.inputs, self.space.coded(shares[None])]
        later.targets = np.r_[self.targets, self(shares[None])[0]]
        later.regressors = {
            column: _conditioned(old.kernel_, old.alpha, later.inputs, later.targets[:, column])
            for column, old in self.regressors.items()
        }
        return later


def _warps(values: Array, sign: float | None) -> list[Warp]:
    """The warps that a column may have. A constraint has no `sign`, and is only standardised."""
    warps = [Warp(0.0, np.inf)]
    if sign is not None:
        best = sign * (sign * values).max()
        warps.append(Warp(best, sign * _OFFSET * np.ptp(values)))
    return [warp.fitted(values) for warp in warps]


def _fitted(
    inputs: Array,
    values: Array,
    warp: Warp,
    iterations: int,
    is_noisy: bool,
    most_noise: float = np.inf,
) -> tuple[float, Warp, Any]:
    """The log-density of the mode of a Matérn kernel's hyperparameters, and the process there."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    size = inputs.shape[1]
    # Distances in a cube grow as the root of its dimension, and so does the prior's length.
    length = (np.log(_LENGTH * size**0.5), _LENGTH_DEVIATION)
    priors = [_VARIANCE, *[length] * size, _NOISE if is_noisy else _ROUGHNESS]
    means, deviations = np.transpose(priors)
    start = np.exp(means)
    signal = kernels.ConstantKernel(start[0], (1e-2, 1e3))
    signal *= kernels.Matern(start[1:-1], (1e-2, 1e3), nu=2.5)
    # With no ceiling, a function that is hard to follow would pass for noise.
    ceiling = np.clip((most_noise / warp.spread) ** 2, 1e-6, 2)
    kernel = signal + kernels.WhiteKernel(min(start[-1], ceiling), (1e-7, ceiling))
    optimizer = partial(_mode, means, deviations, iterations)
    regressor = GaussianProcessRegressor(kernel, optimizer=optimizer)
    rows = np.unique(np.linspace(0, len(inputs) - 1, _MOST_FOR_KERNEL).round().astype(int))
    with caught_warnings():  # of hyperparameters at their bounds
        kernel = regressor.fit(inputs[rows], warp(values[rows])).kernel_
    log_density = regressor.log_marginal_likelihood_value_ + warp.log_jacobian(values[rows])
    return log_density, warp, _conditioned(kernel.k1, kernel.k2.noise_level, inputs, warp(values))


def _conditioned(kernel: Any, noise: float, inputs: Array, targets: Array) -> Any:
    from sklearn.gaussian_process import GaussianProcessRegressor

    return GaussianProcessRegressor(kernel, alpha=noise, optimizer=None).fit(inputs, targets)


def _mode(
    means: Array,
    deviations: Array,
    iterations: int,
    negative_evidence: Callable[[Array], tuple[float, Array]],
    start: Array,
    bounds: Array,
) -> tuple[Array, float]:
    def loss(logarithms: Array) -> tuple[float, Array]:
        value, gradient = negative_evidence(logarithms)
        scores = (logarithms - means) / deviations
        return value + scores @ scores / 2, gradient + scores / deviations

    options = {"maxiter": iterations, "ftol": 1e-3}
    found = minimize(loss, start, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
    return found.x, found.fun
