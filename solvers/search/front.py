"""The whole front where that is affordable, and otherwise a well-spread sample of it."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from solvers.search.enumeration import rest_of_front
from solvers.search.ranges import FrontSurvey, survey
from solvers.search.sampling import spread_out
from solvers.search.vertices import extreme_points_and_weights
from solvers.statements.dominance import nondominated
from solvers.subproblems import watch
from solvers.subproblems.backend import SAME
from solvers.subproblems.base import Subproblems
from solvers.subproblems.solutions import Solution

CORNERS = "These are all the corners of the front, which also holds edges and faces between them."
_NO_OTHER = "No other solution was found, but the solver's tolerances may hide some."
_MOST_POINTS, _MOST_SOLVES = 10_000, 100_000
_MOST_OBJECTIVES_FOR_CORNERS = 10  # beyond it, one call to Qhull can take hours


class FrontPoints(NamedTuple):
    solutions: list[Solution]
    is_complete: bool
    notes: list[str]
    survey: FrontSurvey


def find_front(subproblems: Subproblems, count: int, seconds: float) -> FrontPoints:
    """A sample has up to `count` solutions, unless `seconds` of enumerating have found more."""
    deadline, problem = time.monotonic() + seconds, subproblems.problem
    subproblems.explore(1.0)
    subproblems.set_emphasis("limited")
    surveyed = survey(subproblems)
    ranges, known = surveyed.ranges, list(surveyed.payoff)
    if listing := subproblems.listing:
        every = [listing.solution(i) for i in range(len(listing.z))]
        return FrontPoints(every, ranges.ideal_is_exact, [], surveyed)
    subproblems.rescale(ranges.ideal, ranges.nadir)
    if (ranges.ideal == ranges.nadir).all():
        return FrontPoints(known[:1], ranges.ideal_is_exact, [], surveyed)
    if ranges.ideal_is_exact and problem.is_discrete:
        rest, is_whole = rest_of_front(subproblems, known, _MOST_POINTS, _MOST_SOLVES, deadline)
        found = _undominated(subproblems, known + rest, 0)
        if is_whole and subproblems.is_curved:
            return FrontPoints(found, False, [_NO_OTHER], surveyed)
        late = f"Listing all of it would take more than the {seconds:g} seconds allowed."
        notes = [] if is_whole else [_sample_note(found), *[late] * (time.monotonic() > deadline)]
        return FrontPoints(found, is_whole, notes, surveyed)
    is_linear = problem.matrices is not None and not problem.has_integers
    if is_linear and ranges.ideal_is_exact and subproblems.count <= _MOST_OBJECTIVES_FOR_CORNERS:
        watch.current().begin("Looking for the corners of the front")
        start = np.array([s.z for s in known]) if surveyed.corners is None else surveyed.corners
        if corners := extreme_points_and_weights(subproblems, start, deadline):
            found = [subproblems.weighted_sum(weights) for weights in corners[1]]
            return FrontPoints(found, True, [CORNERS], surveyed)
    found = _sample(subproblems, known, count, deadline)
    return FrontPoints(found, False, [_sample_note(found)], surveyed)


def _sample_note(found: Sequence[Solution]) -> str:
    return f"This is a sample of {len(found):,} solutions, and not the whole front."


def _sample(
    subproblems: Subproblems, known: list[Solution], count: int, deadline: float
) -> list[Solution]:
    """Points spread over the plane through the payoff table's rows, each moved onto the front."""
    k, ends = subproblems.count, subproblems.points(known)
    if k == 2:
        shares = np.linspace([0, 1], [1, 0], count)[1:-1]
    else:
        cuts = np.sort(qmc.Halton(k - 1, rng=0).random(2 * count), axis=1)
        shares = np.diff(cuts, prepend=0, append=1)
        # A front may bulge beyond those rows, and they may not span the plane at all.
        ends = np.eye(k) if np.linalg.matrix_rank(ends, 0.1) < k else ends
        shares = 1 / k + 1.3 * (shares - 1 / k)
    # In this order, a sample that is cut short is well spread too.
    targets, found = (shares @ ends)[spread_out(shares, len(shares))], list(known)
    for done, target in enumerate(targets):
        if time.monotonic() > deadline or watch.current().is_hurried:
            break
        watch.current().begin("Sampling the front", done, len(targets))
        found.append(subproblems.project(target))
        if subproblems.gap:
            subproblems.note_inexact("Not all of these solutions are proved to be on the front.")
    found = _undominated(subproblems, [subproblems.undominated(s) for s in found], SAME)
    return [found[i] for i in spread_out(subproblems.points(found), count)]


def _undominated(subproblems: Subproblems, found: list[Solution], gap: float) -> list[Solution]:
    found = [found[i] for i in nondominated(subproblems.points(found).round(12))]
    apart = spread_out(subproblems.points(found), len(found), gap=gap) if gap else range(len(found))
    return [found[i] for i in apart]
