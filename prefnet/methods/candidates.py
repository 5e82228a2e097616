"""Choosing what to show next from the ensemble's disagreement."""

from __future__ import annotations

import numpy as np
from scipy.cluster.vq import kmeans

from prefnet.learning.surrogate import each_member, mean_of
from prefnet.methods.belief import Belief
from prefnet.methods.memory import Memory
from solvers.checks import Array
from solvers.methods.base import Context
from solvers.search.ascent import Hull, Optimum, maximize_any, maximize_concave
from solvers.search.sampling import dispersed, spread_out
from solvers.subproblems.base import Solution

# Solutions shown together differ by at least this share of some objective's range.
VISIBLE = 0.02
# The network's optimum is worth showing even this close to a solution of an earlier round.
_NEW = 0.001
_KEPT_POINTS = 60


class Search:
    """The optima of a belief's members and of their mean, and the solutions near them."""

    def __init__(self, context: Context, belief: Belief, state: Memory) -> None:
        """Finds `peaks` (members, k), each member's optimum. `state` keeps extreme points."""
        self.context, self.belief = context, belief
        subproblems = context.subproblems
        self.known = list(context.solutions)
        if subproblems.listing:
            front = subproblems.normalize(subproblems.listing.z)
            self.peaks = front[belief.values(front).argmax(axis=1)]
            return
        kept = np.reshape(state.extreme_points, (-1, subproblems.count))
        points = np.r_[subproblems.points(self.known), subproblems.normalize(kept)]
        hull = Hull(subproblems, points, boxed=not belief.network.is_increasing)
        members = each_member(belief.network, belief.weights)
        starts = belief.values(points).argmax(axis=1)
        # Passes and solves a pass; integer and local solves cost far more.
        passes, width = (4, 5) if subproblems.is_convex_set else (2, 4)
        self.peaks = hull.climb(members, starts, passes, width, tolerance=1e-4)[0]
        self.known += hull.solutions
        in_use = hull.points[len(context.solutions) :][hull.in_use[len(context.solutions) :]]
        state.extreme_points = subproblems.denormalize(in_use[-_KEPT_POINTS:]).tolist()
        if not subproblems.is_convex_set:
            distinct = self.peaks[spread_out(self.peaks, 8, gap=VISIBLE)]
            self.known += [subproblems.project(peak) for peak in distinct]
            self.peaks = subproblems.points(self.known)

    def optimum(self) -> Optimum:
        """Step 5 for the mean network."""
        subproblems, belief = self.context.subproblems, self.belief
        surrogate = mean_of(belief.network, belief.weights)
        if not belief.network.is_concave:
            return maximize_any(subproblems, surrogate, self.known)
        ranked = self.peaks[np.argsort(-belief.values(self.peaks).mean(axis=0))]
        return maximize_concave(subproblems, surrogate, ranked[:8], self.context.rng)

    def gain_over(self, solution: Solution) -> float:
        """How much better than `solution` the members expect their optima to be, on average."""
        values = self.belief.values(np.r_[self.context.subproblems.points([solution]), self.peaks])
        subproblems = self.context.subproblems
        ends = self.belief.values(
            np.array([np.zeros(subproblems.count), np.ones(subproblems.count)])
        )
        scale = np.maximum(ends[:, 1] - ends[:, 0], np.ptp(values, axis=1) + 1e-12)
        return float(((values.max(axis=1) - values[:, 0]) / scale).mean())

    def candidates(
        self, count: int, first: Solution | None, beside: int | None, gap: float
    ) -> list[Solution]:
        """Up to `count` new solutions: `first`, then those that the members hope most from.

        `beside` is the stored solution that will be shown with them, if any. All that are shown
        together differ by more than `gap`.
        """
        context, subproblems = self.context, self.context.subproblems
        seen = subproblems.points(context.solutions)
        together = [] if beside is None else [context.solutions[beside]]
        chosen: list[Solution] = []

        def is_apart(points: Array, gap_to_seen: float) -> Array:
            shown_with = subproblems.points(together + chosen)
            return _clear(points, seen, gap_to_seen) & _clear(points, shown_with, gap)

        if first is not None and is_apart(subproblems.points([first]), _NEW)[0]:
            chosen.append(first)
        targets = self._targets(gap)
        values = self.belief.values(targets)
        untried = np.ones(len(targets), dtype=bool)
        for _ in range(3 * count):
            open_targets = untried & is_apart(targets, gap if subproblems.is_convex_set else _NEW)
            if len(chosen) == count or not open_targets.any():
                break
            reached = self.belief.values(np.r_[seen, subproblems.points(chosen)]).max(axis=1)
            pick = int(np.where(open_targets, _promise(values, reached), -np.inf).argmax())
            untried &= _clear(targets, targets[pick : pick + 1], gap / 2)
            solution = subproblems.project(targets[pick])
            if is_apart(subproblems.points([solution]), _NEW)[0]:
                chosen.append(solution)
        return _topped_up(context, chosen, count)

    def _targets(self, gap: float) -> Array:
        """Points (n, k) worth asking about: the peaks and their surroundings."""
        subproblems, rng = self.context.subproblems, self.context.rng
        if subproblems.listing:
            front = subproblems.normalize(subproblems.listing.z)
            best_first = np.argsort(-self.belief.values(front).mean(axis=0))
            return np.asarray(np.r_[self.peaks, front[best_first[:2000]]])
        peaks = self.peaks
        if not subproblems.is_convex_set:
            peaks = peaks[self.belief.values(peaks).argmax(axis=1)]
        # Mixtures of feasible points lie on or below the front, so none is overrated.
        anchors = np.r_[subproblems.points(self.known), self.peaks]
        starts, ends = (
            peaks[rng.integers(len(peaks), size=300)],
            anchors[rng.integers(len(anchors), size=300)],
        )
        distances = np.maximum(np.abs(ends - starts).max(axis=1, keepdims=True), 1e-9)
        shares = np.minimum(1, rng.uniform(1, 5, (300, 1)) * gap / distances)
        return np.asarray(np.r_[self.peaks, starts + shares * (ends - starts)])


def opening(context: Context, count: int) -> list[Solution]:
    """Solutions to show before anything is known: typical compromises, rather than extremes."""
    subproblems, rng = context.subproblems, context.rng
    drawn = rng.dirichlet(np.full(subproblems.count, 2.0), 100 * count)
    centres = kmeans(drawn, count, iter=1, rng=rng)[0]
    found = [subproblems.tchebycheff(weights) for weights in centres]
    seen = subproblems.points(context.solutions)
    chosen = [found[i] for i in spread_out(subproblems.points(found), count, seen, VISIBLE)]
    return _topped_up(context, chosen, count)


def _topped_up(context: Context, chosen: list[Solution], count: int) -> list[Solution]:
    if len(chosen) == count:
        return chosen
    known = [*context.solutions, *chosen]
    return chosen + dispersed(context.subproblems, count - len(chosen), context.rng, known, VISIBLE)


def _clear(points: Array, others: Array, gap: float) -> Array:
    """Which `points` (n, k) differ from all `others` by more than `gap` in some objective."""
    distances = np.abs(points[:, None] - others).max(axis=2)
    return np.asarray((distances > gap).all(axis=1))


def _promise(values: Array, reached: Array) -> Array:
    """The expected improvement (n,) of `values` (members, n) over `reached` (members,).

    It is smoothed by the members' spread, so that near misses count when no member sees a gain.
    """
    gains = values - reached[:, None]
    softness = 0.3 * gains.std(axis=0) + 1e-5
    return np.asarray(
        (softness * np.logaddexp(0, gains / softness)).mean(axis=0) + 1e-9 * gains.mean(axis=0)
    )
