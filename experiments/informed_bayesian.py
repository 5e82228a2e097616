"""About the best that can be done: a Bayesian who is told the value's formula and the noise.

It weighs draws of the formula's parameters by the exact likelihood of normal errors. Its person has
no habit but the noise, and it may recommend a row that it never showed.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, softmax

from prefnet.methods.acquisition import ValueOfPick
from solvers.checks import Array

_RESAMPLED = 400  # draws by which the next question is chosen
_GRID = 48  # levels of a judgment, over which ordinal answers are integrated


def informed_study(
    draws: Array, truth: Array, noise: float, feedback: str, rounds: int, size: int, seed: int
) -> int:
    """The row recommended. `draws` (m, rows) and `truth` (rows,) are shares of the scale."""
    rng = np.random.default_rng([seed, 5])
    log_weights = np.zeros(len(draws))
    for _ in range(rounds):
        likely = draws[rng.choice(len(draws), _RESAMPLED, p=softmax(log_weights))]
        choose = _for_a_pick if feedback == "choice" else _for_judgments
        rows = choose(likely, noise, size)
        judged = truth[rows] + rng.normal(0, noise, size)
        log_weights += log_likelihood(draws[:, rows], judged, noise, feedback)
    return int((softmax(log_weights) @ draws).argmax())


def log_likelihood(values: Array, judged: Array, noise: float, feedback: str) -> Array:
    """For draws `values` (m, j), of what `feedback` reveals of the judgments (j,)."""
    if feedback == "ratings":
        return np.asarray(-np.square((values - judged) / noise).sum(axis=1) / 2)
    ordered = values[:, np.argsort(-judged)] / noise
    levels = np.linspace(ordered.min(axis=1) - 4, ordered.max(axis=1) + 4, _GRID + 1, axis=1)
    below = ndtr(levels[:, None] - ordered[..., None])
    masses = np.diff(below, axis=2)
    below = below[..., :-1] + masses / 2
    if feedback == "choice":
        chance = (masses[:, 0] * below[:, 1:].prod(axis=1)).sum(axis=1)
    elif feedback == "best-worst":
        chance = np.zeros(len(values))
        for worst in range(_GRID):
            between = (below[:, 1:-1, worst:] - below[:, 1:-1, worst, None]).prod(axis=1)
            chance += masses[:, -1, worst] * (masses[:, 0, worst:] * between).sum(axis=1)
    else:
        in_order = masses[:, -1]
        for place in range(len(judged) - 2, -1, -1):
            in_order = masses[:, place] * (in_order.cumsum(axis=1) - in_order / 2)
        chance = in_order.sum(axis=1)
    return np.asarray(np.log(chance + 1e-300))


def _for_judgments(likely: Array, noise: float, size: int) -> list[int]:
    """The rows whose judgments most reduce the variance of differences between likely winners."""
    centred = (likely - likely.mean(axis=0)) / len(likely) ** 0.5
    winners = centred[:, likely.argmax(axis=1)[:100]]
    covariances = (winners - winners.mean(axis=1, keepdims=True)).T @ centred
    between = centred.T @ centred
    rows: list[int] = []
    for _ in range(size):
        variances = between.diagonal() + noise**2
        gains = np.square(covariances).sum(axis=0) / variances
        gains[rows] = -1
        row = int(gains.argmax())
        covariances = covariances - np.outer(covariances[:, row], between[row]) / variances[row]
        between = between - np.outer(between[row], between[row]) / variances[row]
        rows.append(row)
    return rows


def _for_a_pick(likely: Array, noise: float, size: int) -> list[int]:
    rule = ValueOfPick(likely[:, likely.argmax(axis=1)[:60]], noise)
    rows = [int(likely[0].argmax())]
    while len(rows) < size:
        gains = rule(likely, likely[:, rows])
        gains[rows] = -np.inf
        rows.append(int(gains.argmax()))
    return rows
