"""The one dominance filter."""

import moocore
import numpy as np

from solvers.checks import Array


def nondominated(points: Array) -> Array:
    """Indices of the rows of `points` (n, k) that no other row beats, when more is better.

    Of equal rows, the first is kept.
    """
    _, first = np.unique(points, axis=0, return_index=True)
    return np.sort(first[moocore.is_nondominated(points[first], maximise=True)])


def nondominated_among_alike(points: Array, kinds: Array) -> Array:
    """Indices of the rows that are beaten by no other with the same row of `kinds` (n, t)."""
    if not kinds.shape[1]:
        return nondominated(points)
    _, kind, counts = np.unique(kinds, axis=0, return_inverse=True, return_counts=True)
    groups = np.split(np.argsort(kind, kind="stable"), counts.cumsum()[:-1])
    kept = [rows if len(rows) == 1 else rows[nondominated(points[rows])] for rows in groups]
    return np.sort(np.concatenate(kept))
