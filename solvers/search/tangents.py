"""The certified maximum of a concave surrogate, by Kelley's (1960) cutting planes.

Tangents overestimate it, so each solve gives both a feasible point and an upper bound.
"""

import numpy as np

from solvers.checks import Array
from solvers.search.surrogate import Maximum, Surrogate
from solvers.subproblems.base import Subproblems

CERTIFIED_GAP = 1e-5  # as a share of the surrogate's scale; far below what a person can tell
# A cut costs little and a solve much, so each pass lays many. Slack ones make room for them.
_CUTS_A_PASS, _MOST_CUTS = 48, 192
# Far below its data an exponential curve is too steep for a solver, and a cut retreats from there.
_STEEPEST, _RETREATS = 1e7, 20
_QUICK_PASSES = 3  # where solves prove nothing, more would certify nothing either
UNFINISHED = (
    "The search for the learned preference's optimum stopped at its limit of solves, "
    "so slightly better solutions may exist."
)


def tangents_at(surrogate: Surrogate, points: Array) -> Array:
    """The cuts (j, k + 1) that touch it at `points` (j, k)."""
    values, gradients = (part[0] for part in surrogate.with_gradients(points[None]))
    return np.asarray(np.c_[gradients, values - (gradients * points).sum(axis=1)])


def scattered(centres: Array, count: int, radius: float, rng: np.random.Generator) -> Array:
    """`count` points: the `centres` (j, k), and others ever nearer to them."""
    k = centres.shape[1]
    radii = radius * np.geomspace(1, 0.03, count)[:, None]
    around = np.resize(centres, (count, k)) + radii * rng.normal(size=(count, k)) / k**0.5
    return np.asarray(np.r_[centres, around[: count - len(centres)]])


def maximize_concave(
    subproblems: Subproblems, surrogate: Surrogate, guesses: Array, rng: np.random.Generator
) -> Maximum:
    """The first cuts are laid around `guesses` (j, k), which need not be feasible."""

    def cuts_around(centres: Array, count: int, radius: float) -> Array:
        points = scattered(centres, count, radius, rng)
        cuts = tangents_at(surrogate, points)
        for _ in range(_RETREATS):
            is_steep = ~(np.abs(cuts).max(axis=1) < _STEEPEST)
            if not is_steep.any():
                return cuts
            points[is_steep] = centres[0] + (points[is_steep] - centres[0]) / 3
            cuts[is_steep] = tangents_at(surrogate, points[is_steep])
        return cuts

    cuts = cuts_around(guesses[:_CUTS_A_PASS], 2 * _CUTS_A_PASS, 0.2)
    best: Maximum | None = None
    bound = np.inf
    has_deadline = subproblems.deadline < np.inf
    for _ in range(_QUICK_PASSES if subproblems.emphasis else subproblems.effort.tangent_passes):
        solution = subproblems.weighted_sum(np.zeros(subproblems.count), cuts)
        point = subproblems.normalize(solution.z)
        heights = cuts @ np.r_[point, 1]
        unsearched = (subproblems.gap or np.inf) if subproblems.cut_short else 0.0
        bound = min(bound, heights.min() + (unsearched if has_deadline else 0.0))
        value = float(surrogate.values(point[None])[0])
        if best is None or value > best.value:
            best = Maximum(solution, value)
        if bound - best.value <= CERTIFIED_GAP:
            break
        if subproblems.is_late:
            subproblems.cut_short = True
            break
        leader = subproblems.normalize(best.solution.z)
        radius = max(float(np.linalg.norm(point - leader)), min(bound - best.value, 1e4) ** 0.5)
        fresh = cuts_around(np.linspace(leader, point, 4), _CUTS_A_PASS, radius)
        slack = np.minimum(heights - heights.min(), cuts @ np.r_[leader, 1] - best.value)
        cuts = np.r_[cuts[np.argsort(slack)[: _MOST_CUTS - _CUTS_A_PASS]], fresh]
    else:
        if not subproblems.emphasis:
            subproblems.note_inexact(UNFINISHED)
    assert best is not None
    # Under a deadline, the gap of a solve that was cut short is part of the bound.
    is_loose = subproblems.cut_short and not has_deadline
    is_proven = not (subproblems.is_local or is_loose or subproblems.emphasis)
    bound = max(bound, best.value) if is_proven else np.inf
    return Maximum(best.solution, best.value, float(bound))
