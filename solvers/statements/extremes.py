"""Values that lie beyond a wide gap from all others: diverged runs, typing errors and penalties."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from solvers.checks import Array
from solvers.statements.dominance import nondominated

# A gap counts in units of all that the ordinary values span.
_GAP, _VAST_GAP, _FEW = 10.0, 100.0, 10
_LEAST_ORDINARY = 4  # different values, without which there is no span to speak of
_PENALTY_GAP, _PENALTY_FACTOR, _LEAST_PENALTY = 50.0, 1e4, 999.0


def fence(gains: Array, on_front: Array) -> float:
    """The least ordinary one of `gains` (n,) if there are extremes below it, and else -inf.

    Extremes are a minority of `gains`, and of those `on_front`: more are a real trade-off.
    """
    for least in _gaps(gains, _GAP):
        is_vast = least in _gaps(gains, _VAST_GAP)
        is_rare = (gains < least).mean() <= (0.5 if is_vast else 0.25)
        if is_rare and 2 * (on_front < least).sum() <= len(on_front):
            return least
    return -np.inf


def ordinary_mean(values: Array) -> float:
    """The mean of those `values` (n,) that are not extreme on either side."""
    is_ordinary = (values >= fence(values, values)) & (-values >= fence(-values, -values))
    return float(values[is_ordinary].mean())


def are_penalties(gains: Array) -> Array:
    """Which of the calls' `gains` (n, k) stand for a failure, (n, k)."""
    if not any(list(_gaps(column, _PENALTY_GAP)) for column in gains.T):  # spares the front
        return np.zeros(gains.shape, dtype=bool)
    is_on_front = np.isin(np.arange(len(gains)), nondominated(gains))
    return np.column_stack([_are_penalties(column, is_on_front) for column in gains.T])


def _are_penalties(gains: Array, is_on_front: Array) -> Array:
    is_penalty = np.zeros(len(gains), dtype=bool)
    for least in reversed(list(_gaps(gains, _PENALTY_GAP))):
        is_beyond = (gains < least) & ~is_penalty
        ordinary, beyond = gains[gains >= least], gains[is_beyond]
        sizes = np.abs(beyond)
        is_apart = sizes.max() / 2 <= sizes.min() or 4 * len(beyond) <= len(gains)
        is_huge = is_apart and sizes.min() / _PENALTY_FACTOR > np.abs(ordinary).max()
        is_smooth = 2 * len(np.unique(ordinary)) > len(ordinary)
        # A flat fee is a constant too, but it buys something.
        is_mark = len(beyond) > 1 and not (np.ptp(beyond) or is_on_front[is_beyond].any())
        if sizes.min() >= _LEAST_PENALTY and (is_huge or (is_smooth and is_mark)):
            is_penalty = gains < least
    return is_penalty


def _gaps(gains: Array, factor: float) -> Iterator[float]:
    """The last value above each wide gap, from the best down."""
    values = np.unique(gains)[::-1] / 2  # so that no difference overflows
    counts = np.arange(1, len(values))
    factors = np.where(counts < _FEW, max(factor, _VAST_GAP), factor)
    is_wide = -np.diff(values) / factors > values[:1] - values[:-1]
    yield from (2 * values[:-1][is_wide & (counts >= _LEAST_ORDINARY)]).tolist()
