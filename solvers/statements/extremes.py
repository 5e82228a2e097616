"""Values that lie beyond a wide gap from all others: diverged runs, typing errors and penalties."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from solvers.checks import Array

# A gap counts in units of all that the ordinary values span.
_GAP, _GAP_IF_FEW, _FEW = 10.0, 100.0, 10
_LEAST_ORDINARY = 4  # different values, without which there is no span to speak of
_PENALTY_GAP, _PENALTY_FACTOR, _LEAST_PENALTY = 50.0, 1e4, 999.0


def fence(gains: Array, on_front: Array) -> float:
    """The least ordinary one of `gains` (n,) if there are extremes below it, and else -inf.

    Extremes are at most half of `gains`, and of those `on_front`: more are a real trade-off.
    """
    for least in _gaps(gains, _GAP):
        if all(2 * (own < least).sum() <= len(own) for own in (gains, on_front)):
            return least
    return -np.inf


def are_penalties(gains: Array) -> Array:
    """Which of one objective's `gains` (n,) stand for a failure, (n,)."""
    is_penalty = np.zeros(len(gains), dtype=bool)
    for least in reversed(list(_gaps(gains, _PENALTY_GAP))):
        ordinary, beyond = gains[gains >= least], gains[(gains < least) & ~is_penalty]
        sizes = np.abs(beyond)
        is_apart = sizes.max() / 2 <= sizes.min() or 4 * len(beyond) <= len(gains)
        is_huge = is_apart and sizes.min() / _PENALTY_FACTOR > np.abs(ordinary).max()
        is_smooth = 2 * len(np.unique(ordinary)) > len(ordinary)
        is_constant = is_smooth and len(beyond) > 1 and not np.ptp(beyond)
        if sizes.min() >= _LEAST_PENALTY and (is_huge or is_constant):
            is_penalty = gains < least
    return is_penalty


def _gaps(gains: Array, factor: float) -> Iterator[float]:
    """The last value above each wide gap, from the best down."""
    values = np.unique(gains)[::-1] / 2  # so that no difference overflows
    counts = np.arange(1, len(values))
    factors = np.where(counts < _FEW, max(factor, _GAP_IF_FEW), factor)
    is_wide = -np.diff(values) / factors > values[:1] - values[:-1]
    yield from (2 * values[:-1][is_wide & (counts >= _LEAST_ORDINARY)]).tolist()
