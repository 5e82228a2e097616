"""Where a belief's members, and their mean, have their optima."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from prefnet.methods.belief import Belief
from prefnet.methods.state import EnsembleState
from prefnet.methods.training_data import points_of
from prefnet.models.surrogate import each_member, mean_of
from solvers.checks import Array
from solvers.methods.base import Context
from solvers.search.ascent import Hull
from solvers.search.maximum import maximize
from solvers.search.on_front import OnFront
from solvers.search.sampling import spread_out
from solvers.subproblems import watch
from solvers.subproblems.solutions import Solution

VISIBLE = 0.02  # the least difference, as a share of an objective's range, that a person notices
_KEPT_POINTS = 60  # extreme points carried to the next round


class PosteriorOptima:
    """`points` (n, k) holds each member's optimum, and `known` the solutions met on the way.

    Where solutions are listed, `listed` (members, rows) has their values.
    """

    def __init__(
        self, context: Context, belief: Belief, state: EnsembleState, *, thorough: bool = False
    ) -> None:
        self.context, self.belief, self.state = context, belief, state
        self.effort = belief.effort or context.subproblems.effort
        watch.current().begin("Searching where you may like it best")
        subproblems = context.subproblems
        self.known = [s for s in context.solutions if subproblems.obeys(s.z)]
        if subproblems.listing:
            front = subproblems.listed_inputs()
            self.listed = belief.values(front)
            self.points = front[self.listed.argmax(axis=1)]
            return
        if not self.known:
            self.known.append(subproblems.tchebycheff(np.ones(subproblems.count)))
        kept = np.reshape(state.extreme_points, (-1, subproblems.count))
        stored, kept = len(self.known), kept[subproblems.obeys(kept)]
        points = np.r_[subproblems.points(self.known), subproblems.normalize(kept)]
        hull = Hull(subproblems, points, boxed=not belief.network.is_increasing)
        members = each_member(belief.network, belief.weights)
        starts = belief.values(points).argmax(axis=1)
        # Passes and solves a pass; integer and local solves cost far more.
        effort = self.effort
        passes, width = effort.peak_passes, 5
        if not subproblems.is_convex_set:
            passes, width = min(passes, 2), 4
        steps = effort.quick_steps if belief.is_sampled and not thorough else effort.ascent_steps
        self.points = hull.climb(members, starts, passes, width, 1e-4, steps)[0]
        self.known += hull.solutions
        in_use = hull.points[stored:][hull.in_use[stored:]]
        state.extreme_points = subproblems.denormalize(in_use[-_KEPT_POINTS:]).tolist()
        if not subproblems.is_convex_set:
            distinct = spread_out(self.points, 4 if subproblems.emphasis else 8, gap=VISIBLE)
            self.known += [subproblems.project(peak) for peak in self.points[distinct]]
            self.points = subproblems.points(self.known)

    def of_mean(self, *, is_interim: bool = False) -> Solution:
        """The optimum of the mean network, certified if that is concave."""
        context, belief, guesses = self.context, self.belief, self.points
        surrogate = mean_of(belief.network, belief.weights)
        if context.subproblems.listing:
            means = np.nan_to_num(self.listed.mean(axis=0), nan=-np.inf)
            surrogate = replace(surrogate, of_listing=lambda _: means)
        elif belief.network.is_concave:
            guesses = guesses[np.argsort(-belief.values(guesses).mean(axis=0))[:8]]
        # Noisy answers do not repay a long search, and the members have found the way already.
        effort = self.effort if is_interim else context.subproblems.effort
        steps = effort.quick_steps if belief.is_sampled else None
        scope = OnFront(self.known, guesses, context.rng, quick_steps=steps)
        return maximize(context.subproblems, surrogate, scope).solution

    def gains_over(self, solution: Solution) -> Array:
        """How much better than `solution` each member (members,) expects its optimum to be."""
        values = self._shares(self.context.subproblems.inputs([solution]))
        return np.asarray(values.max(axis=1) - values[:, 0])

    def mean_gain_over_shown(self) -> float:
        """How much better than any solution shown they expect the best of their optima to be."""
        shown = self.context.inputs(self.context.history.shown)
        means = self._shares(shown).mean(axis=0)
        return float(means.max() - means[: len(shown)].max(initial=means.min()))

    def _shares(self, points: Array) -> Array:
        """The values of `points` and then of the optima, as shares of each member's scale."""
        values = self.belief.values(np.r_[points, self.points])
        if self.context.problem.program.traits:
            return values  # the network has scaled them
        low, high = self.belief.values(points_of(self.context)[-2:]).T
        return np.asarray(values / np.maximum(high - low, np.ptp(values, axis=1) + 1e-12)[:, None])
