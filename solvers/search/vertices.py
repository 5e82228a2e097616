"""All nondominated extreme points of a linear problem, found in criterion space.

The points known so far divide the weight simplex into regions, one for each point that is best
there. If the solver finds nothing better at any corner of those regions, no point is missing.
This is the dual form of Benson's algorithm; Qhull computes the corners.
"""

import time

import numpy as np
from scipy.spatial import HalfspaceIntersection, QhullError

from solvers.checks import Array
from solvers.subproblems.base import Subproblems

_TOLERANCE = 1e-8
_MOST_CORNERS = 40_000


def extreme_points(subproblems: Subproblems, known: Array) -> Array | None:
    """The extreme points z (n, k), starting from feasible `known` (j, k); None if too many."""
    found = extreme_points_and_weights(subproblems, known)
    return None if found is None else found[0]


def extreme_points_and_weights(
    subproblems: Subproblems, known: Array, deadline: float = np.inf
) -> tuple[Array, Array] | None:
    """The front's extreme points, and for each the weights (n, k) for which it alone is best."""
    points = _distinct(subproblems.normalize(known))
    settled: set[bytes] = set()
    while True:
        corners = _corners(points)
        if corners is None or len(corners) > _MOST_CORNERS or time.monotonic() > deadline:
            return None
        keys = [corner.tobytes() for corner in corners.round(9) + 0.0]
        weights = corners[[key not in settled for key in keys]]
        settled.update(keys)
        if not len(weights):
            break
        found = subproblems.normalize(subproblems.weighted_sums(weights))
        better = (found * weights).sum(axis=1) > (weights @ points.T).max(axis=1) + _TOLERANCE
        if not better.any():
            break
        points = _distinct(np.r_[points, found[better]])
    # A point is extreme and nondominated if its region has full dimension.
    heights = np.array([(points @ corner).max() for corner in corners])
    regions = [corners[corners @ point >= heights - _TOLERANCE] for point in points]
    k = subproblems.count
    extreme = [
        i
        for i, region in enumerate(regions)
        if len(region) >= k and np.linalg.matrix_rank(region, tol=1e-7) == k
    ]
    centres = np.array([regions[i].mean(axis=0) for i in extreme])
    return subproblems.denormalize(points[extreme]), centres


def _distinct(points: Array) -> Array:
    return np.asarray(points[np.unique(points.round(9) + 0.0, axis=0, return_index=True)[1]])


def _corners(points: Array) -> Array | None:
    """The weights (j, k) at the corners of {(w, h): w in the simplex, h ≥ w · each point}."""
    count, k = points.shape
    top = points.max() + 2
    # Coordinates are the first k - 1 weights and h; a row (a, b) means a · y + b ≤ 0.
    halfspaces = np.r_[
        np.c_[points[:, :-1] - points[:, -1:], -np.ones(count), points[:, -1]],
        -np.eye(k - 1, k + 1),
        [np.r_[np.ones(k - 1), 0, -1], np.r_[np.zeros(k - 1), 1, -top]],
    ]
    try:
        inside = np.r_[np.full(k - 1, 1 / k), top - 1]
        corners = HalfspaceIntersection(halfspaces, inside, qhull_options="Qx Q12").intersections
    except QhullError:
        return None
    weights = corners[corners[:, -1] < top - 0.5, :-1]
    weights = np.c_[weights, 1 - weights.sum(axis=1)]
    return _distinct(np.where(weights > 1e-11, weights, 0.0))
