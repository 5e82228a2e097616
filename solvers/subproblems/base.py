"""The scalarisations that all methods share, built on the back end's one kind of solve.

Weights, floors and cuts are in normalised units. Solutions come back in the user's units.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from solvers.checks import Array
from solvers.errors import SolverError, TimeLimitError
from solvers.subproblems.backend import Backend
from solvers.subproblems.exploration import Exploration
from solvers.subproblems.solutions import Solution

AUGMENTATION = 1e-3  # weight on the plain sum that keeps a Tchebycheff optimum nondominated
UTOPIA = 1.01  # the reference point of Tchebycheff programs, just beyond the ideal
STRICT = 1e-6  # share of the range that counts as "more" for objectives with no whole steps


class Subproblems(Backend, Exploration):
    """Weighted sums, Tchebycheff programs and lexicographic optima of one problem."""

    def weighted_sum(self, weights: Array, cuts: Array | None = None) -> Solution:
        """Maximise a weighted sum of the normalised objectives.

        Args:
            weights: (k,), none of them negative.
            cuts: Linear functions (j, k + 1), whose least is added.

        Returns:
            A solution, with `z` (k,) in the user's units and `x` (n,).

        Raises:
            SolverError: If the solver fails.

        Example:
            >>> context.subproblems.weighted_sum([2, 1]).z
            array([1., 0.])
        """
        solution = self.maximize(np.asarray(weights, dtype=float), cuts=cuts)
        if solution is None:
            raise SolverError("The solver found no solution, although the problem has one.")
        return solution

    def weighted_sums(self, weights: Array) -> Array:
        """The optima z (j, k) for many `weights` (j, k)."""
        return np.array([self.weighted_sum(row).z for row in weights])

    def relaxed_optimum(self, weights: Array) -> Solution:
        """`weighted_sum`, but without integrality if that makes it far quicker."""
        return self.weighted_sum(weights)

    def tchebycheff(self, weights: Array, reference: Array | float = UTOPIA) -> Solution:
        """Find the nondominated point whose largest weighted shortfall is least.

        Args:
            weights: Of the shortfalls, (k,).
            reference: The normalised point from which they count.

        Returns:
            A solution, with `z` (k,) in the user's units and `x` (n,).

        Raises:
            SolverError: If the solver fails.

        Example:
            >>> context.subproblems.tchebycheff([1, 1]).z.round(2)
            array([0.5, 0.5])
        """
        weights = np.asarray(weights) / np.max(weights)
        cuts = np.c_[np.diag(weights), -weights * reference]
        return self.weighted_sum(np.full(self.count, AUGMENTATION / self.count), cuts)

    def project(self, target: Array) -> Solution:
        """Find the nondominated point that best matches a target.

        Args:
            target: A normalised point (k,), which need not be feasible.

        Returns:
            A solution, with `z` (k,) in the user's units and `x` (n,).

        Raises:
            SolverError: If the solver fails.

        Example:
            >>> context.subproblems.project(np.array([0.9, 0.5])).z.round(2)
            array([0.7, 0.3])
        """
        return self.tchebycheff(np.ones(self.count), target)

    def lexicographic(self, order: Sequence[int], floors: Array | None = None) -> Solution | None:
        """Maximise the objectives in `order`, each without loss in those before it."""
        best = self.maximize(np.eye(self.count)[order[0]], floors)
        return None if best is None else self.break_ties(best, order, floors)

    def break_ties(
        self, best: Solution, order: Sequence[int], floors: Array | None = None
    ) -> Solution:
        """Finish a lexicographic solve, given the optimum of the first objective in `order`."""
        floors = np.full(self.count, -np.inf) if floors is None else floors.copy()
        for held, following in pairwise(order):
            floors[held] = self.normalize(best.z)[held]
            is_sure = self.is_bounded and not (self.is_local or self.time_limit)
            if is_sure and self.normalize(best.z)[following] >= 1:
                continue  # it is at its ideal already
            weights = np.eye(self.count)[following]
            better = self._hold(best, weights, floors)
            best = best if self._is_bought(best, better, weights, floors) else better
        return best

    def _is_bought(self, known: Solution, found: Solution, weights: Array, floors: Array) -> bool:
        """Whether a gain comes from the slack alone, as it does beside a smooth optimum.

        Such a gain grows with the slack, while that of a real tie stays as it is.
        """
        if not self.slack or found is known:
            return False
        looser = self._hold(known, weights, floors - 100 * self.slack)
        gain, more = (self.points([found, looser]) - self.points([known])) @ weights
        return bool(more > 1.2 * gain)

    def improve(self, solution: Solution) -> Solution:
        """A nondominated solution that is at least as good as `solution` in every objective."""
        return self._hold(solution, np.ones(self.count), self.normalize(solution.z))

    def _hold(self, known: Solution, weights: Array, floors: Array) -> Solution:
        """Maximise over floors that `known` reaches, so that any failure is a numerical one."""
        for slack in (self.slack, 100 * max(self.slack, 1e-9)):
            try:
                found = self.maximize(weights, floors - slack, near=known)
            except TimeLimitError:
                self.cut_short = True
                break
            except SolverError:
                # Around a curved optimum the floors leave no interior, and `known` is all there is.
                if slack and not self.slack:
                    raise
                continue
            if found is not None:
                gain = weights @ (self.normalize(found.z) - self.normalize(known.z))
                return found if gain > 0 else known
        return known

    def strict_margins(self) -> Array:
        """For each objective (k,), how far above a value a floor must be to exclude it."""
        matrices = self.problem.matrices
        steps = matrices.value_steps() if matrices else np.zeros(self.count)
        return np.where(steps > 0, steps / 2 / self.span, STRICT)

    def beyond(
        self, limits: Array, weights: Array | None = None, order: Sequence[int] = ()
    ) -> Solution | None:
        """The best point with u strictly above `limits` (k,), by `weights` or else by `order`."""
        margins = self.strict_margins()
        for _ in range(6):
            floors = limits + margins
            found = (
                self.lexicographic(order, floors)
                if weights is None
                else self.maximize(weights, floors)
            )
            if found is None:
                return None
            # The solver's own tolerance can let the excluded point back in.
            failed = self.normalize(found.z) <= limits + margins / 10
            if not failed.any():
                return found
            margins = np.where(failed, margins * 4, margins)
        raise SolverError("The solver is not accurate enough to tell neighbouring solutions apart.")
