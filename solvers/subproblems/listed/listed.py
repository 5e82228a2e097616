"""What the back ends with a list of solutions share: the scan, and a scale without extremes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from solvers import display
from solvers.checks import Array
from solvers.errors import abridged
from solvers.statements.extremes import fence
from solvers.subproblems.base import Subproblems
from solvers.subproblems.goal import Goal
from solvers.subproblems.solutions import Listing, Solution


class ListedSubproblems(Subproblems):
    """A back end that lists its solutions, and gives their front to `scan`.

    Where the scale leaves extreme values out, those are squeezed into one more range. They keep
    their order, and a person can still prefer them.
    """

    listing: Listing
    resolution = 0.0

    def scan(self, front: Listing) -> None:
        self.front = front
        vars(self).pop("fences", None)
        super().adopt(front)

    def adopt(self, front: Listing | None) -> None:
        """Do nothing, since a list's front is always its own."""

    def values_in(self, objective: int) -> Array:
        """The values (n,) among which an extreme is sought, dominated too; none for a formula."""
        return np.empty(0)

    def name_of(self, x: Array) -> str:
        """The name of a listed solution, for a note."""
        return self.problem.label_of(x) or "one solution"

    @cached_property
    def fences(self) -> Array:
        """The least ordinary `signs` * z (k,), or -inf where no value is extremely bad."""
        return self._beyond_gaps(self.problem.signs)

    def _beyond_gaps(self, signs: Array) -> Array:
        columns = enumerate(zip(signs, self.front.z.T, strict=True))
        return np.array([fence(s * self.values_in(i), s * own) for i, (s, own) in columns])

    def ordinary(self, z: Array) -> Array:
        gains = self.problem.signs * self.front.z
        worst = np.where(gains >= self.fences, gains, np.inf).min(axis=0, initial=np.inf)
        # A front may be one ordinary solution and the extremes.
        worst = np.where(worst < gains.max(axis=0, initial=-np.inf), worst, self.fences)
        return np.where(self.problem.signs * z < self.fences, self.problem.signs * worst, z)

    def _squeezed_from(self) -> Array:
        """The u (k,) below which values are squeezed, or -inf."""
        if not self.is_bounded:
            return np.full(self.count, -np.inf)
        starts = super().normalize(self.problem.signs * self.fences)
        if self.spends_calls:  # its fences move with each call, and may come to lie on the scale
            return np.minimum(starts, 0)
        return np.where(starts < 1e-9, starts, -np.inf)

    def normalize(self, z: Array) -> Array:
        u, starts = super().normalize(z), self._squeezed_from()
        if np.isinf(starts).all():
            return u
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.where(np.isfinite(u) & (u < starts), starts - 1 + 1 / (1 + starts - u), u)

    def denormalize(self, u: Array) -> Array:
        starts = self._squeezed_from()
        with np.errstate(invalid="ignore"):
            restored = starts + 1 - 1 / (1 + u - starts).clip(min=1e-300)
        return super().denormalize(np.where(u < starts, restored, u))

    def warnings(self) -> list[str]:
        signs = self.problem.signs
        fences = np.where(np.isinf(self._squeezed_from()), -np.inf, self._beyond_gaps(signs))
        worse = self._on_extremes(signs, fences, "worse", "The scale leaves such values out.")
        advice = "Other differences look small beside such values, so check that they are right."
        return worse + self._on_extremes(-signs, self._beyond_gaps(-signs), "better", advice)

    def _on_extremes(self, signs: Array, fences: Array, side: str, effect: str) -> list[str]:
        notes, front = [], self.front
        known = self.problem.program.as_known(front.z, front.x)
        for i, objective in enumerate(self.problem.objectives):
            rows = np.flatnonzero(signs[i] * known[:, i] < fences[i])[:9]
            named = [f"{self.name_of(front.x[j])} ({display.rough(known[j, i])})" for j in rows]
            if named:
                place = f"{objective.name} is far {side} in {abridged(named)}"
                notes.append(f"{place} than anywhere else. {effect}")
        return notes

    def undominated(self, solution: Solution) -> Solution:
        inputs = self.listed_inputs()
        gains = inputs[:, : self.count] - self.normalize(solution.z)
        totals = np.where(self.are_no_worse(inputs, solution), gains.sum(axis=1), 0.0)
        return self.listing.solution(int(totals.argmax())) if totals.max(initial=0) else solution

    def check_feasible(self) -> None:
        """A list is never empty."""

    def strict_margins(self) -> Array:
        return np.full(self.count, 1e-14)

    def broken(self, x: Array) -> str | None:
        return None

    def _solve(self, goal: Goal, near: Solution | None) -> Solution | None:
        raise AssertionError("a list is scanned")

    def lexicographic(self, order: Sequence[int], floors: Array | None = None) -> Solution | None:
        self.solves += 1
        front = self.normalize(self.listing.z)
        allowed = np.flatnonzero((front >= (-np.inf if floors is None else floors)).all(axis=1))
        for objective in order if len(allowed) else ():
            allowed = allowed[front[allowed, objective] == front[allowed, objective].max()]
        return self.listing.solution(allowed[0]) if len(allowed) else None
