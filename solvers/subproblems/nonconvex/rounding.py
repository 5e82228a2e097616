"""Subproblems of nonconvex programs with integers, by local search. Nothing is proved.

A search ignores integrality and then rounds in stages. The best result is improved by steps of
one in a whole variable or two.
"""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from solvers.checks import Array
from solvers.statements.region import Region
from solvers.subproblems.goal import Goal
from solvers.subproblems.nonconvex.local import LocalSubproblems
from solvers.subproblems.solutions import Solution

_STAGES = 3  # in which the fractional variables are rounded, the clearest first
_MOST_STEPS, _MOST_NEIGHBOURS = 30, 400
_RESOLVED = 6  # neighbours whose continuous variables are sought again
_MOST_PATTERNS = 16  # of the integers; so few are each tried for an objective's best


class RoundingSubproblems(LocalSubproblems):
    def _search(self, start: Array, goal: Goal, width: Array) -> Array:
        whole = self.program.region.integer
        is_held = np.zeros_like(whole)
        x = self._completed(start, is_held, goal, width)
        for left in range(_STAGES, 0, -1):
            doubts = np.where(whole & ~is_held, np.abs(x - x.round()), np.inf)
            if not np.isfinite(doubts).any():
                break
            most_doubt = max(1e-6, np.quantile(doubts[np.isfinite(doubts)], 1 / left))
            is_held = is_held | (doubts <= most_doubt)
            x = self._completed(x, is_held, goal, width)
        found = np.array([self.program.region.tidy(x), self._completed(start, whole, goal, width)])
        return np.asarray(found[self._ranked(goal, found)[0]])

    def _holding(self, x: Array, is_held: Array) -> Region:
        """The bounds with those integers fixed near `x`, and the others free to be fractions."""
        region = self.program.region
        lower, upper = region.rounded_bounds()
        whole = np.clip(x.round(), lower, upper)
        lower, upper = np.where(is_held, whole, lower), np.where(is_held, whole, upper)
        return replace(region, lower=lower, upper=upper, integer=is_held)

    def _completed(self, x: Array, is_held: Array, goal: Goal, width: Array) -> Array:
        region = self._holding(x, is_held)
        x = region.tidy(x)
        return x if region.is_discrete.all() else self._descend(x, goal, width, region)

    def _ranked(self, goal: Goal, points: Array, penalty: float = 1e6) -> Array:
        z, g = self.program.values_at(points)
        excess = np.c_[g / self._constraint_sizes, points @ self.row_slopes.T - self.row_limits]
        misses = np.maximum(excess, -self.is_equality.astype(float) * excess).sum(axis=1)
        with np.errstate(all="ignore"):
            u = self.normalize(z)
            costs = penalty * np.maximum(misses + goal.shortfall(u) - 1e-8, 0) - goal.value(u)
        return np.argsort(np.nan_to_num(costs, nan=np.inf), kind="stable")

    def _refined(self, goal: Goal, best: Solution) -> Solution:
        whole = self.program.region.integer
        for step in range(_MOST_STEPS):
            is_wide = step == 0 and np.count_nonzero(goal.weights) == 1
            near = self._neighbours(best.x, is_wide)
            if self.program.region.is_discrete.all():
                tried = list(near[self._ranked(goal, near)[:1]])
            else:
                # The continuous variables may well make up for a row that the step breaks.
                count = len(near) if len(near) <= _MOST_PATTERNS else _RESOLVED
                hopeful = near[self._ranked(goal, near, penalty=1.0)[:count]]
                tried = [self._completed(x, whole, goal, self.width) for x in hopeful]
            before, best = best, self._best(goal, [best, *self._feasible(goal, *tried)]) or best
            if np.ptp(goal.value(self.points([before, best]))) <= self.resolution:
                break
        return super()._refined(goal, best)

    def _neighbours(self, x: Array, is_wide: bool) -> Array:
        region = self.program.region
        lower, upper = (np.where(region.integer, end, x) for end in (region.lower, region.upper))
        patterns = replace(region, lower=lower, upper=upper)
        if is_wide and patterns.grid_size <= _MOST_PATTERNS:
            return patterns.grid()
        moves = [(i, step) for i in np.flatnonzero(region.integer) for step in (-1, 1)]
        moves = [(i, step) for i, step in moves if lower[i] <= x[i] + step <= upper[i]]
        singles = np.zeros((len(moves) + 1, len(x)))
        for row, (i, step) in enumerate(moves):
            singles[row, i] = step
        pairs = np.array(list(itertools.combinations(range(len(singles)), 2)) or [(0, 0)])
        if len(pairs) > _MOST_NEIGHBOURS:
            drawn = np.random.default_rng(0).permutation(pairs)[:_MOST_NEIGHBOURS]
            pairs = np.r_[pairs[pairs[:, 1] == len(moves)], drawn]
        return np.unique(region.tidy(x + singles[pairs].sum(axis=1)), axis=0)
