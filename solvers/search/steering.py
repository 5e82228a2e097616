"""The solutions that an aim or a critique leads to. Points are normalised."""

import numpy as np

from solvers.checks import Array
from solvers.subproblems.base import AUGMENTATION, UTOPIA, Subproblems
from solvers.subproblems.solutions import Solution


def towards(
    subproblems: Subproblems, target: Array, slopes: Array, floors: Array | None = None
) -> Solution | None:
    """The nondominated point with the greatest least `slopes` * (u − `target`), where not 0."""
    counted, count = slopes > 0, subproblems.count
    slopes = slopes / slopes.max()
    cuts = np.c_[np.diag(slopes), -slopes * np.where(counted, target, 0.0)][counted]
    return subproblems.maximize(np.full(count, AUGMENTATION / count), floors, cuts)


def aimed(subproblems: Subproblems, target: Array) -> Solution:
    """The projection of `target` (k,) onto the front (Wierzbicki 1980). NaN is no aim.

    With objectives left out, an aim that can be reached is met, and those get what is to spare.
    """
    is_named = np.isfinite(target)
    if not is_named.all():
        floors, utopia = np.where(is_named, target, -np.inf), np.full(len(target), UTOPIA)
        if found := towards(subproblems, utopia, 1.0 * ~is_named, floors):
            return found
    return towards(subproblems, target, 1.0 * is_named) or subproblems.project(np.ones(len(target)))


def reaches(subproblems: Subproblems, solution: Solution, target: Array) -> bool:
    shortfalls = np.nan_to_num(target - subproblems.normalize(solution.z))
    return bool((shortfalls <= 100 * subproblems.resolution).all())


def critiqued(
    subproblems: Subproblems, start: Array, improve: Array, relax: Array, give: float = np.inf
) -> Solution | None:
    """Better than `start` (k,) where `improve` is true, and no worse except where `relax` is.

    Those lose at most `give`. The gains are alike, as shares of the way to the ideal.
    """
    floors = np.where(relax, start - give, start) - subproblems.slack
    found = towards(subproblems, start, improve / np.maximum(UTOPIA - start, 1e-3), floors)
    least = 1e3 * subproblems.resolution
    is_better = found and (subproblems.normalize(found.z) - start > least)[improve].all()
    return found if is_better else None
