"""The rest of the front of a problem with integers.

What no known point dominates is a union of boxes, each given by its lower corner (Klamroth, Lacour
and Vanderpooten 2015). A solve in a box finds a new point, which splits it, or shows it empty.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Sequence

import numpy as np

from solvers.checks import Array
from solvers.statements.dominance import nondominated
from solvers.subproblems import watch
from solvers.subproblems.base import Subproblems
from solvers.subproblems.solutions import Solution


def rest_of_front(
    subproblems: Subproblems,
    known: Sequence[Solution],
    wanted: int,
    most_solves: int,
    deadline: float = np.inf,
    *,
    gap: float = 0.0,
    top: float = 1.0,
) -> tuple[list[Solution], bool]:
    """Find up to `wanted` solutions that none `known` dominates, and whether no other is left.

    The `deadline` is on the clock of `time.monotonic`, and a person in a hurry brings it forward.
    Without one, the solutions are needed for a question. Each beats all before it by `gap` in
    some objective, and none is sought above `top`, which is the ideal if that has been proved.
    """
    k, found, is_proved = subproblems.count, list[Solution](), True
    corners, empty = np.full((1, k), -np.inf), set[bytes]()
    for point in subproblems.points(known):
        corners = _split(corners, point + gap)
    margins = subproblems.strict_margins()
    for solves in itertools.count():
        untried = [c for c in corners if c.tobytes() not in empty and (c + margins <= top).all()]
        is_hurried = watch.current().is_hurried and np.isfinite(deadline)
        is_late = is_hurried or time.monotonic() > deadline
        if not untried or len(found) == wanted or solves == most_solves or is_late:
            break
        count = len(known) + len(found)
        watch.current().begin(f"Looking for solutions that are left, after {count:,}")
        corner = max(untried, key=lambda c: np.prod(1 - c.clip(0, 1)))
        solution = subproblems.beyond(corner, np.ones(k))
        is_proved &= solution is not None or not (subproblems.gap or subproblems.cut_short)
        if solution is None:
            empty.add(corner.tobytes())
        else:
            found.append(solution)
            corners = _split(corners, subproblems.normalize(solution.z) + gap)
    return found, is_proved and not untried


def _split(corners: Array, point: Array) -> Array:
    is_split = (corners < point).all(axis=1)
    parts = np.where(np.eye(len(point), dtype=bool), point, corners[is_split, None])
    joined = np.r_[corners[~is_split], parts.reshape(-1, len(point))]
    return np.asarray(joined[nondominated(-np.nan_to_num(joined, neginf=-1e300))])
