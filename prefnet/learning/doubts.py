"""Warnings that data and a model's assumptions do not fit, from one linear model for everybody."""

from __future__ import annotations

import warnings

import numpy as np
from scipy import stats
from scipy.special import expit

from prefnet.data.preferences import Preferences
from prefnet.learning.tastes.features import Features
from solvers.checks import Array
from solvers.errors import quote

_LOOKED_AT = 5000  # judgments
_CLEAR = 9.0  # twice the gain in log-likelihood that three standard errors give
ENOUGH = 30  # judgments, below which no better than chance is to be expected


def warn_of_chance() -> None:
    warnings.warn(
        "The model predicts these judgments no better than chance. Are the columns and their "
        "directions right?",
        stacklevel=4,
    )


def check_directions(data: Preferences) -> bool:
    """Warn of each direction that the data contradict. Returns whether they support any at all."""
    rows = np.arange(len(data))[:: 1 + len(data) // _LOOKED_AT]
    used = data.points[rows] if data.compared is None else data.points[data.compared[rows].ravel()]
    features = Features.of(data.attributes, used, has_level=False)
    table, targets, weights = features(used).clip(-10, 10), data.targets[rows], data.weights[rows]
    if data.compared is None:
        person = np.zeros(len(rows), int) if data.person is None else data.person[rows]
        table, targets = _within(table, person), _within(targets[:, None], person)[:, 0]
    else:
        table, winners = table[::2] - table[1::2], data.compared[rows, 0]
        # The pairs that one choice implies share its winner, and say less than separate ones.
        weights = weights * 2 / (1 + np.bincount(winners)[winners])
    if len(rows) < 2 * table.shape[1] + 2:
        return True

    def fitted(kept: Array) -> tuple[float, Array]:
        if data.compared is None:
            return _line(table[:, kept], targets)
        return _logit(table[:, kept], targets, weights)

    everything = np.arange(table.shape[1])
    misfit, slopes = fitted(everything)
    signed = [attribute for attribute in data.attributes if attribute.is_signed]
    for attribute, column in zip(signed, features.signed, strict=True):
        if slopes[column] < 0 and fitted(everything[everything != column])[0] - misfit > _CLEAR:
            given, found = ("more", "less") if attribute.kind == "max" else ("less", "more")
            warnings.warn(
                f"The data say that {found} of {quote(attribute.name)} is preferred, but it is "
                f"given as one of which {given} is better. Turn that round, or name it as free.",
                stacklevel=4,
            )
    gain = fitted(everything[:0])[0] - fitted(everything[slopes > 0])[0]
    return bool(gain > stats.chi2.isf(0.01, len(everything)))


def _within(values: Array, person: Array) -> Array:
    """Each column less its person's mean."""
    sums = np.array([np.bincount(person, column) for column in values.T]).T
    return np.asarray(values - sums[person] / np.bincount(person)[person, None])


def _line(table: Array, targets: Array) -> tuple[float, Array]:
    """Twice the negative log-likelihood, up to a constant, and the slopes."""
    slopes = np.linalg.lstsq(table, targets)[0]
    squares = np.square(targets - table @ slopes).sum() + 1e-6 * (targets @ targets) + 1e-300
    return float(len(targets) * np.log(squares)), slopes


def _logit(table: Array, targets: Array, weights: Array) -> tuple[float, Array]:
    slopes, ridge = np.zeros(table.shape[1]), 0.1 * np.eye(table.shape[1])
    for _ in range(8):
        chances = expit(table @ slopes)
        curvature = (table.T * (weights * chances * (1 - chances))) @ table + ridge
        slopes += np.linalg.solve(
            curvature, (weights * (targets - chances)) @ table - ridge @ slopes
        )
    odds = table @ slopes
    return float(2 * weights @ (np.logaddexp(0, odds) - targets * odds)), slopes
