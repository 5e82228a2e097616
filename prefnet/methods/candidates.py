"""Choosing the options of the next question."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.cluster.vq import kmeans

from prefnet.methods.acquisition import Rule
from prefnet.methods.posterior_optima import VISIBLE, PosteriorOptima
from prefnet.methods.short_fronts import scarce_solutions
from prefnet.methods.state import EnsembleState
from solvers.checks import Array
from solvers.methods.base import Context
from solvers.search.sampling import dispersed, spread_out
from solvers.statements.dominance import nondominated
from solvers.subproblems import watch
from solvers.subproblems.solutions import Solution

# A solution counts as new this far from all earlier ones: a precise person can still tell.
_NEW = 0.001
_MIXTURES, _ROWS = 300, 600  # candidates around the peaks, or from a table's best rows
_FARTHEST = 0.3  # from a peak, as a share of a range; farther off, a network is a poor guide


class Candidates:
    """Points `targets` (n, k) worth asking about, and the members' `values` (members, n) of them.

    Options differ by more than `gap` in some objective. None is expected to be worse than the best
    target by more than `reach`, since a person may pick any of them by a slip.
    """

    def __init__(self, peaks: PosteriorOptima, gap: float, reach: float) -> None:
        self.state = peaks.state
        self.context, self.belief, self.gap = peaks.context, peaks.belief, gap
        self.seen = self.context.subproblems.inputs(self.context.seen)
        if self.context.subproblems.listing:
            targets, values = _best_rows(peaks)
        else:
            targets = _targets(peaks, gap)
            values = self.belief.values(targets)
        means = values.mean(axis=0)
        is_near = means >= min(means.max() - reach, np.quantile(means, 0.75))
        self.targets, self.values = targets[is_near], values[:, is_near]

    @property
    def reached(self) -> Array:
        """Each member's best value (members,) among those shown."""
        return np.asarray(self.shown.max(axis=1))

    @property
    def shown(self) -> Array:
        """The members' values (members, e) of the eligible solutions, or else a typical one."""
        eligible = self.context.inputs(self.context.history.eligible)
        return self.belief.values(eligible) if len(eligible) else self.values.mean(axis=1)[:, None]

    @property
    def finalists(self) -> Array:
        """The targets (f,) that may yet be recommended: the best on average, and members' own."""
        leaders = np.argsort(-self.values.mean(axis=0))[:10]
        return np.unique(np.r_[leaders, self.values.argmax(axis=1)[:40]])

    def is_new(self, solution: Solution) -> bool:
        return bool(_clear(self.context.subproblems.inputs([solution]), self.seen, _NEW)[0])

    def first_of_pair(self, rule: Rule) -> Solution:
        """The finalist that makes the best pair with some other target."""
        scores = [rule(self.values, self.values[:, [i]]).max() for i in self.finalists]
        return self.context.subproblems.project(self.targets[self.finalists[np.argmax(scores)]])

    def options(
        self, count: int, fixed: Sequence[Solution], rule: Rule, *, repeats: bool
    ) -> list[Solution]:
        """`count` solutions: `fixed`, then the best by `rule`; none if no new one is left.

        With `repeats`, `rule` may also pick solutions that were shown before, but not only those.
        And `fixed` may then lie closer together than `gap`, so that the likely best is not lost.
        """
        subproblems, chosen = self.context.subproblems, list[Solution]()

        def add(solution: Solution, gap: float, must_be_new: bool) -> None:
            is_apart = _clear(subproblems.inputs([solution]), subproblems.inputs(chosen), gap)[0]
            is_wanted = self.is_new(solution) or not must_be_new
            if is_apart and is_wanted and self.context.allows(solution):
                chosen.append(solution)

        for solution in fixed[:count]:
            add(solution, min(self.gap, VISIBLE / 2) if repeats else self.gap, must_be_new=False)
        is_open = np.ones(len(self.targets), dtype=bool)
        new_gap = _NEW if repeats or not subproblems.is_convex_set else self.gap
        is_new = _clear(self.targets, self.seen, new_gap)
        for _ in range((2 if subproblems.emphasis else 3) * count):
            together = subproblems.inputs(chosen)
            must_be_new = not repeats or not any(map(self.is_new, chosen))
            allowed = np.flatnonzero(
                is_open & _clear(self.targets, together, self.gap) & (is_new | (not must_be_new))
            )
            if len(chosen) == count or not len(allowed):
                break
            watch.current().begin("Looking for options", len(chosen), count)
            scores = rule(self.values[:, allowed], self.belief.values(together))
            target = self.targets[allowed[scores.argmax()]]
            is_open &= _clear(self.targets, target[None], self.gap / 2)
            add(subproblems.project(target), self.gap, must_be_new)
        return self._filled(chosen[: count - (not any(map(self.is_new, chosen)))], count)

    def _filled(self, chosen: list[Solution], count: int) -> list[Solution]:
        """The `chosen` options, filled up to `count`.

        On a short front, what is left of it, and then the best of those shown before.
        """
        context = self.context
        chosen = _topped_up(context, self.state, chosen, count)
        if not any(map(self.is_new, chosen)):
            return []
        for index in self.belief.ranked(context.history.eligible):
            together = context.subproblems.inputs(chosen)
            if len(chosen) < count and _clear(context.inputs([index]), together, 0)[0]:
                chosen.append(context.solutions[index])
        return chosen


def _best_rows(peaks: PosteriorOptima) -> tuple[Array, Array]:
    """The inputs of each member's best row and of the best on average, and the members' values."""
    listed = peaks.listed
    rows = np.unique(np.r_[listed.argmax(axis=1), np.argsort(-listed.mean(axis=0))[:_ROWS]])
    return peaks.context.subproblems.listed_inputs()[rows], listed[:, rows]


def _targets(peaks: PosteriorOptima, gap: float) -> Array:
    """The peaks and their surroundings."""
    subproblems, rng, belief = peaks.context.subproblems, peaks.context.rng, peaks.belief
    tops = peaks.points
    if not subproblems.is_convex_set:
        tops = tops[belief.values(tops).argmax(axis=1)]
    # Mixtures of feasible points lie on or below the front, so none is overrated.
    anchors = np.r_[subproblems.points(peaks.known), peaks.points]
    starts, ends = (points[rng.integers(len(points), size=_MIXTURES)] for points in (tops, anchors))
    distances = np.maximum(np.abs(ends - starts).max(axis=1, keepdims=True), 1e-9)
    lengths = rng.uniform(gap, _FARTHEST if belief.is_sampled else 5 * gap, (_MIXTURES, 1))
    mixtures = starts + np.minimum(1, lengths / distances) * (ends - starts)
    return np.vstack([peaks.points, mixtures])


def opening(context: Context, state: EnsembleState, count: int) -> list[Solution]:
    """Solutions to show before anything is known: typical compromises, rather than extremes."""
    subproblems, rng = context.subproblems, context.rng
    if context.problem.program.traits:
        return _varied_rows(context, count)
    drawn = rng.dirichlet(np.full(subproblems.count, 2.0), 100 * count)
    centres = kmeans(drawn, count, iter=1, rng=rng)[0]
    found = []
    for done, weights in enumerate(centres):
        watch.current().begin("Looking for options", done, len(centres))
        found.append(subproblems.tchebycheff(weights))
    seen = subproblems.inputs(context.seen)
    chosen = [found[i] for i in spread_out(subproblems.inputs(found), count, seen, VISIBLE)]
    return _topped_up(context, state, chosen, count)


def _varied_rows(context: Context, count: int) -> list[Solution]:
    """Rows from the better half of a table with traits, which differ in those too."""
    subproblems = context.subproblems
    assert subproblems.listing is not None
    inputs = subproblems.listed_inputs()
    order = np.argsort(-inputs[:, : subproblems.count].sum(axis=1), kind="stable")
    seen = subproblems.inputs(context.seen)
    order = order[_clear(inputs[order], seen, 0)]
    better = order[: np.clip(len(order) // 2, 2 * count, _ROWS)]
    return [subproblems.listing.solution(better[i]) for i in spread_out(inputs[better], count)]


def _topped_up(
    context: Context, state: EnsembleState, chosen: list[Solution], count: int
) -> list[Solution]:
    if len(chosen) == count:
        return chosen
    subproblems = context.subproblems
    # The solutions met on the way cost nothing, and weighted sums little.
    for sums in (0, count) if subproblems.emphasis and not subproblems.listing else ():
        for weights in context.rng.dirichlet(np.ones(subproblems.count), sums):
            subproblems.weighted_sum(weights)
        met = [s for s in subproblems.known if context.allows(s)]
        met = [met[i] for i in nondominated(subproblems.points(met))] if met else []
        taken, missing = subproblems.points([*context.seen, *chosen]), count - len(chosen)
        apart = spread_out(subproblems.points(met), missing, taken, VISIBLE)
        chosen = chosen + [met[i] for i in apart]
        if len(chosen) == count:
            return chosen
    known = [*context.seen, *chosen]
    chosen = chosen + scarce_solutions(context, state, known, count - len(chosen))
    if len(chosen) == count:
        return chosen
    known = [*context.seen, *chosen]
    return chosen + dispersed(subproblems, count - len(chosen), context.rng, known, VISIBLE)


def _clear(points: Array, others: Array, gap: float) -> Array:
    """Which `points` (n, k) differ from all `others` by more than `gap` in some objective."""
    distances = np.abs(points[:, None] - others).max(axis=2)
    return np.asarray((distances > gap).all(axis=1))
