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
