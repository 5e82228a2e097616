"""Local searches for a surrogate's maximum, where mixtures of solutions do not reach it."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from solvers.checks import Array
from solvers.errors import PrefnetError
from solvers.search.sampling import spread_out
from solvers.search.surrogate import Maximum, Surrogate, best_of, resolution_at
from solvers.search.tangents import scattered, tangents_at
from solvers.subproblems import local_subproblems_for
from solvers.subproblems.base import Subproblems
from solvers.subproblems.solutions import Solution

ONLY_NEAR_THE_FRONT = (
    "Only nondominated solutions and their mixtures were searched: the program is too large, or "
    "has cones, for a search of the rest."
)
_MOST_VARIABLES = 200  # of a convex program that SLSQP, whose matrices are dense, also searches
_PEAKS, _ROUNDS, _CUTS = 4, 5, 24
_APART = 0.05


def climb_in_variables(
    subproblems: Subproblems, surrogate: Surrogate, starts: Sequence[Solution]
) -> Maximum:
    """Climb the surrogate's gradient through the objectives, from `starts` and many others."""
    program = subproblems.problem.equations
    assert program is not None
    local = subproblems
    if not subproblems.is_local:
        if len(program.region.lower) > _MOST_VARIABLES or not program.has_gradients:
            subproblems.note_inexact(ONLY_NEAR_THE_FRONT)
            return best_of(subproblems, surrogate, starts)
        local = local_subproblems_for(subproblems.problem, program, subproblems.time_limit)
        local.rescale(subproblems.ideal, subproblems.denormalize(np.zeros(subproblems.count)))
        local.limit_to(subproblems.limits)
        local.deadline = subproblems.deadline
    known = [*starts, *subproblems.known_within_limits()]
    points = subproblems.points(known)
    order = np.argsort(-surrogate.values(points))
    nears = [known[order[i]] for i in spread_out(points[order], _PEAKS, gap=_APART)]
    for near in (None, *nears):
        if subproblems.is_late:
            break
        # The convex solver has found solutions already, which a failure here must not lose.
        with contextlib.suppress(*([] if local is subproblems else [PrefnetError])):
            found = local.maximize(np.zeros(local.count), near=near, curve=surrogate.with_gradients)
            is_defined = found and np.isfinite(program.values_at(found.x[None])[0]).all()
            if found and is_defined and not subproblems.broken(found.x):
                known.append(found)
    subproblems.cut_short |= subproblems.is_late
    return best_of(subproblems, surrogate, known)


def climb_in_whole_numbers(
    subproblems: Subproblems,
    surrogate: Surrogate,
    peaks: Array,
    is_thorough: bool,
    rng: np.random.Generator,
) -> Solution:
    """The best solution near `peaks` (s, k), which are the maxima without integrality.

    Near a peak the least of some tangents stands in for the surrogate. Each solution adds tangents.
    """

    def best_known() -> Maximum:
        return best_of(subproblems, surrogate, subproblems.known_within_limits())

    def cuts_around(centre: Array, radius: float, peak: Array, height: float) -> Array:
        cuts = tangents_at(surrogate, scattered(centre[None], _CUTS, radius, rng))
        cuts = cuts[np.isfinite(cuts).all(axis=1)]
        if not subproblems.has_linear_objectives:
            cuts[:, :-1] = cuts[:, :-1].clip(min=0)
        # Where the surrogate is not concave, a tangent could cut the peak itself away.
        cuts[:, -1] += (height - cuts @ np.r_[peak, 1]).clip(min=0)
        return cuts

    heights = surrogate.values(peaks)
    order = np.argsort(-heights)
    distinct = order[spread_out(peaks[order], _PEAKS if is_thorough else 1, gap=_APART)]
    for place in sorted(distinct, key=lambda own: -heights[own]):
        peak, height = peaks[place], float(heights[place])
        cuts = cuts_around(peak, 0.15, peak, height)
        tried: list[Array] = []
        for _ in range(_ROUNDS if is_thorough else 1):
            may_gain = best_known().value < height - resolution_at(height)
            if not may_gain or subproblems.is_late or not len(cuts):
                break
            with subproblems.with_node_limit():
                point = subproblems.normalize(subproblems.weighted_sum(0 * peak, cuts).z)
            if any(np.array_equal(point, other) for other in tried):
                break
            tried.append(point)
            between = cuts_around((peak + point) / 2, np.abs(point - peak).max(), peak, height)
            cuts = np.r_[cuts, between, _chord(surrogate, peak, height, point, subproblems)]
    return best_known().solution


def _chord(
    surrogate: Surrogate, peak: Array, height: float, point: Array, subproblems: Subproblems
) -> Array:
    """A cut (≤ 1, k + 1) through the surrogate at `peak` and at `point`, as no tangent may be."""
    values, gradients = surrogate.with_gradients(np.array([[peak, point]]))
    step = point - peak
    miss = values[0, 1] - height - gradients[0, 0] @ step
    slopes = gradients[0, 0] + step * miss / max(step @ step, 1e-12)
    takes_slopes = subproblems.has_linear_objectives or (slopes >= 0).all()
    is_usable = np.isfinite(slopes).all() and takes_slopes
    return np.array([np.r_[slopes, height - slopes @ peak]])[: int(is_usable)]
