"""A problem's objective space: its scale, a person's limits, and its front if that is a list.

Normalised units u maximise every objective, with the ideal at 1 and the nadir at 0.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from solvers.checks import Array
from solvers.problem import Problem
from solvers.subproblems.solutions import Listing, Solution


class ObjectiveSpace:
    """Converts between the user's units and normalised ones. It solves nothing."""

    listing: Listing | None = None  # the whole front within the limits, where it can be scanned

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.count = len(problem.objectives)
        self.is_bounded = False  # whether every objective's optimum has been found
        self.limits = np.full(self.count, -np.inf)  # that `problem.signs` * z must reach
        self.default_span = np.ones(self.count)
        self.ideal, self.span = np.zeros(self.count), self.default_span
        self._unlimited: Listing | None = None

    def rescale(self, ideal: Array, nadir: Array) -> None:
        """Set the normalisation. An objective with no range keeps its default unit."""
        span = np.abs(ideal - nadir)
        self.ideal, self.span = ideal, np.where(span > 0, span, self.default_span)
        self.is_bounded = True

    def ordinary(self, z: Array) -> Array:
        """Points (..., k) with the worst ordinary value in place of any extremely bad one."""
        return z

    def normalize(self, z: Array) -> Array:
        """User's units (..., k) to normalised ones."""
        return np.asarray(1 + self.problem.signs * (z - self.ideal) / self.span)

    def denormalize(self, u: Array) -> Array:
        return np.asarray(self.ideal + self.problem.signs * (u - 1) * self.span)

    def points(self, solutions: Sequence[Solution]) -> Array:
        """The normalised objective values (n, k) of `solutions`."""
        return self.normalize(np.array([s.z for s in solutions]).reshape(-1, self.count))

    def inputs(self, solutions: Sequence[Solution]) -> Array:
        """All that a person judges `solutions` by: their `points`, and then any features."""
        if not self.problem.has_features:
            return self.points(solutions)  # a large model's variables are not worth copying
        x = np.reshape([s.x for s in solutions], (-1, 1))
        return np.hstack([self.points(solutions), self.problem.program.features(x)])

    def listed_inputs(self) -> Array:
        """The `inputs` of the listing."""
        assert self.listing is not None
        features = self.problem.program.features(self.listing.x)
        return np.hstack([self.normalize(self.listing.z), features])

    def listed_extremes(self) -> Array:
        """Objective values (n, k) whose best and worst are the listing's ranges."""
        assert self.listing is not None
        return self.listing.z

    def with_usual_features(self, points: Array) -> Array:
        """The inputs of normalised `points` (n, k) that are no solutions."""
        return np.pad(points, ((0, 0), (0, self.inputs([]).shape[1] - self.count)))

    def are_alike(self, one: Solution, other: Solution) -> bool:
        """Whether they are one and the same to a person."""
        if not np.array_equal(one.z, other.z):
            return False
        return np.array_equal(*self.problem.program.features(np.array([one.x, other.x])))

    def are_no_worse(self, inputs: Array, solution: Solution) -> Array:
        """Which `inputs` have the features of `solution`, and are as good in every objective."""
        gains, unlike = np.hsplit(inputs - self.inputs([solution]), [self.count])
        return np.asarray((gains >= 0).all(axis=1) & ~unlike.any(axis=1))

    def limit_to(self, limits: Array) -> None:
        """Have every later solution obey these `limits` (k,)."""
        self.limits = limits
        self.listing = self._unlimited and self.admitted(self._unlimited)

    @property
    def floors(self) -> Array:
        """The limits (k,) in normalised units."""
        return self.normalize(self.problem.signs * self.limits)

    @contextmanager
    def lifting(self, *objectives: int) -> Iterator[None]:
        """Set some objectives' limits aside for a while."""
        limits = self.limits
        self.limit_to(np.where(np.isin(range(self.count), objectives), -np.inf, limits))
        try:
            yield
        finally:
            self.limit_to(limits)

    def adopt(self, front: Listing | None) -> None:
        """Scan this `front`, which is whole, in place of solving."""
        self._unlimited = front
        self.limit_to(self.limits)

    def rule_out(self, refused: Sequence[Solution]) -> None:
        """Where all solutions are known, bring back those that only the `refused` ones beat."""

    def obeys(self, z: Array) -> Array:
        """Whether the points (..., k) are within the limits."""
        return np.asarray((self.problem.signs * z >= self.limits).all(axis=-1))

    def admits(self, solution: Solution) -> bool:
        """Whether it is known to be within the limits."""
        return not self.problem.breaks(solution.z, solution.x, self.limits).any()

    def admitted(self, listing: Listing) -> Listing:
        """The part of `listing` that is known to be within the limits."""
        is_out = self.problem.breaks(listing.z, listing.x, self.limits).any(axis=1)
        return listing.only(np.flatnonzero(~is_out))
