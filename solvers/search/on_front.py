"""The scope of Step 5 in a study: nondominated solutions, in the time that a person will wait."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from solvers.checks import Array
from solvers.search.ascent import Hull
from solvers.search.sampling import spread_out
from solvers.search.surrogate import Maximum, Surrogate, best_of
from solvers.subproblems.base import Subproblems
from solvers.subproblems.solutions import Solution


@dataclass(frozen=True)
class OnFront:
    """A search between nadir and ideal, whose solution is then made nondominated.

    It climbs from `starts` of the `known` solutions. `guesses` (j, k) are attainable points near
    the optimum, around which a concave surrogate is cut, and from which a quick search climbs once.
    """

    known: Sequence[Solution] = ()
    guesses: Array | None = None
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    starts: int = 6
    quick_steps: int | None = None  # between the solves of a quick search, if it is one
    scale: float = 1.0

    def scan(self, subproblems: Subproblems, surrogate: Surrogate) -> Maximum | None:
        if not subproblems.listing:
            return None
        if surrogate.of_listing:
            values = surrogate.of_listing(subproblems.listing)
        else:
            values = surrogate.values(subproblems.listed_inputs())
        subproblems.solves += 1
        best = float(values.max())
        return Maximum(subproblems.listing.solution(int(values.argmax())), best, best)

    def proved_guess(self, subproblems: Subproblems, surrogate: Surrogate) -> Maximum | None:
        """Give None, since this scope's guesses are points, and no solutions."""
        return None

    def search(self, subproblems: Subproblems, surrogate: Surrogate) -> Maximum:
        if self.quick_steps:
            return self._one_climb(subproblems, surrogate, self.quick_steps)
        known = [solution for solution in self.known if subproblems.obeys(solution.z)]
        known = known or [subproblems.tchebycheff(np.ones(subproblems.count))]
        hull = Hull(subproblems, subproblems.points(known), boxed=True)
        ranked = np.argsort(-surrogate.values(hull.points))
        first = ranked[spread_out(hull.points[ranked], self.starts)]
        tops, values = hull.climb(surrogate.with_gradients, first, 15, 3, 1e-7)
        order = np.argsort(-values)
        if subproblems.is_convex_set:
            return Maximum(subproblems.project(tops[order[0]]), float(values.max()))
        # Mixtures are not feasible here, so look near them, then climb in ever smaller boxes.
        near = [subproblems.project(tops[order[i]]) for i in spread_out(tops[order], 3, gap=0.02)]
        solutions = [*near, *hull.solutions, *known]
        for radius in (0.2, 0.1, 0.05, 0.02):
            point = subproblems.normalize(best_of(subproblems, surrogate, solutions).solution.z)
            gradient = surrogate.with_gradients(point[None, None])[1][0, 0]
            gradient = np.maximum(np.nan_to_num(gradient), 1e-12)
            if found := subproblems.maximize(gradient / gradient.sum() + 1e-4, point - radius):
                solutions.append(found)
        return _improved(subproblems, best_of(subproblems, surrogate, solutions))

    def _one_climb(self, subproblems: Subproblems, surrogate: Surrogate, steps: int) -> Maximum:
        assert self.guesses is not None
        hull = Hull(subproblems, np.r_[self.guesses, subproblems.points(self.known)])
        start = np.array([surrogate.values(hull.points).argmax()])
        top = hull.climb(surrogate.with_gradients, start, 1, 1, 1e-4, steps)[0][0]
        found = [subproblems.project(top), *hull.solutions, *self.known]
        return _improved(subproblems, best_of(subproblems, surrogate, found))

    def settled(self, subproblems: Subproblems, surrogate: Surrogate, found: Maximum) -> Maximum:
        """Cuts leave a solution that may be dominated in a direction that hardly counts."""
        is_cut = surrogate.is_concave and not subproblems.emphasis
        return _improved(subproblems, found) if is_cut else found


def _improved(subproblems: Subproblems, found: Maximum) -> Maximum:
    return replace(found, solution=subproblems.improve(found.solution))
