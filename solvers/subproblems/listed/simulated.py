"""Subproblems of a simulator. Solves scan the calls made so far, and `explore` makes more."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from solvers import display
from solvers.checks import Array
from solvers.errors import InfeasibleError, counted
from solvers.problem import Problem
from solvers.simulation import noise, process
from solvers.simulation.caller import Caller, Line
from solvers.simulation.evaluated import Evaluated
from solvers.simulation.planner import Planner
from solvers.statements.calls import BlackBox, failed
from solvers.subproblems import watch
from solvers.subproblems.exploration import OPENING, Guide
from solvers.subproblems.listed.listed import ListedSubproblems
from solvers.subproblems.solutions import Listing, Solution

_HOPELESS = 30  # failures in a row, after which the rest of the budget is spared
_UNLIKELY = 1e-5  # unless the rate of failures so far gives such a run more than this chance
_UNLIKE_OTHERS = 5  # the failures that are enough, if only somebody else's calls have worked
_MOST_FOR_LIMITS = 0.8  # of the budget; the rest is kept for what the answers show
_FEW = 7  # solutions, with fewer of which a study would have little to ask
_MOST_FOR_FEW = 0.5  # of the budget; beyond it, two solutions will do
_FURTHER = 0.1  # the share of the budget that is spent at a time, while the front is too short


class SimulatedSubproblems(ListedSubproblems):
    spends_calls = True

    def __init__(self, problem: Problem, simulator: BlackBox, caller: Caller) -> None:
        super().__init__(problem)
        self.budget = simulator.budget
        self.is_noisy = simulator.is_noisy
        self.caller = caller
        self.ledger = caller.ledger
        self.guides: Sequence[Guide] = ()  # those of the latest `explore`
        caller.catch_up()
        self._take_stock()
        is_wasted = self.ledger.spent >= self.budget and not len(self.evaluated.x)
        self.was_broken = is_wasted or self._is_broken()

    def _take_stock(self) -> None:
        calls = [call for call in self.ledger.calls if call.is_finished]
        points = self.caller.points_of(calls)
        measured = Evaluated.of(calls, points, self.caller.space, self.problem.signs)
        self.planner = Planner(measured, self.budget + self._outside, self.is_noisy, self.effort)
        known = self.evaluated = self.planner.known
        errors = None if known.errors is None else known.errors[known.front]
        self.scan(Listing(known.z[known.front], known.x[known.front], errors))

    @property
    def _outside(self) -> int:
        return len(self.ledger.calls) - self.ledger.spent

    def estimated_ends(self) -> tuple[Array, Array] | None:
        is_whole = self.caller.is_exhaustible and not len(self.evaluated.failed)
        is_whole &= len(self.evaluated.x) == self.caller.space.grid_size
        return None if is_whole else self.evaluated.ends

    def every_solution(self) -> Iterator[Listing]:
        """The solutions of the calls made so far."""
        known = self.evaluated
        yield Listing(known.z, known.x, known.errors).only(known.is_feasible)

    def values_in(self, objective: int) -> Array:
        return np.asarray(self.evaluated.z[self.evaluated.is_feasible, objective])

    @cached_property
    def fences(self) -> Array:
        return np.asarray(np.maximum(self._beyond_gaps(self.problem.signs), self.evaluated.fences))

    def name_of(self, x: Array) -> str:
        places = (i for i, call in enumerate(self.ledger.calls) if np.array_equal(call.x, x))
        return self.problem.label_of(x) or f"call {next(places) + 1}"

    def warnings(self) -> list[str]:
        measured = self.planner.measured
        notes = [*self._on_penalties(), *super().warnings()]
        notes += ["The objective has stopped the search."] * self.ledger.is_stopped
        if self.is_noisy:
            return [*noise.declared(measured), *notes]
        return [*noise.undeclared(measured, self.problem.objectives), *notes]

    def _on_penalties(self) -> list[str]:
        if not (calls := self.evaluated.penalised):
            return []
        assert calls[0].z is not None
        usual = np.abs(self.evaluated.z).max(axis=0, initial=1e-300)
        oddness = np.log(np.abs(calls[0].z) + usual) - np.log(usual)
        value = display.rough(calls[0].z[oddness.argmax()])
        what = f"Calls that count as failed, since values such as {value} look like penalties"
        return [counted(what, [self.name_of(call.x) for call in calls])]

    def broken(self, x: Array) -> str | None:
        known = self.evaluated
        is_feasible = known.is_feasible[(known.x == x).all(axis=1)].any()
        # It may have been shown before there were enough calls to tell a penalty.
        is_feasible |= any(np.array_equal(call.x, x) for call in known.penalised)
        return None if is_feasible else "the simulator has been called there, and allows it"

    def current(self, solution: Solution) -> Solution:
        known = self.evaluated
        if known.errors is None:
            return solution
        is_same = (known.x == solution.x).all(axis=1)
        if not is_same.any():
            return self.project(self.normalize(solution.z))
        row = is_same.argmax()
        now = Solution(known.z[row].copy(), solution.x, known.errors[row].copy())
        is_allowed = self.admits(now) and not self.broken(now.x)
        return now if is_allowed else self.project(self.normalize(now.z))

    def undominated(self, solution: Solution) -> Solution:
        if self.is_noisy and not np.array_equal((now := self.current(solution)).z, solution.z):
            solution = now
        return super().undominated(solution)

    def begin(self, known: Sequence[Solution]) -> None:
        super().begin(known)
        self.guides = ()

    def check_feasible(self) -> None:
        share = OPENING
        self._reach(share)
        while len(self.evaluated.front) < (_FEW if share < _MOST_FOR_FEW else 2) and share < 1:
            self._reach(share := share + _FURTHER)
        if not len(self.evaluated.x):
            self.was_broken = True
            more = "" if self.caller.can_repeat else " with a larger budget"
            raise failed(self.ledger.calls, advice=f"Mend it, and then go on{more}.")
        if not len(self.evaluated.front):
            known = self.evaluated
            nearest = known.g[known.excess(known.z, known.g).argmin()]
            raise InfeasibleError(
                f"None of {len(self.ledger.calls):,} calls of the simulator met all constraints. "
                f"The nearest missed constraint {nearest.argmax() + 1} by {nearest.max():.3g}."
            )

    def seek(self, limits: Array) -> None:
        share = OPENING
        self.limit_to(limits)
        while not len(self.listing.z) and share < _MOST_FOR_LIMITS:
            self._reach(share := share + 0.05)
        self.limit_to(np.full(self.count, -np.inf))

    def explore(self, share: float, guides: Sequence[Guide] = ()) -> None:
        self.guides = guides
        had_solutions = bool(len(self.listing.z))
        self._reach(share)
        if had_solutions:
            self.keep_feasible()

    def keep_feasible(self) -> None:
        while self.is_noisy and not len(self.listing.z):
            if not self.explore_further():
                what = "your limits" if len(self.evaluated.front) else "all constraints"
                raise InfeasibleError(
                    f"By the latest estimates, no call meets {what} any more. "
                    "Loosen one, or go on with a larger budget."
                )

    def _reach(self, share: float) -> None:
        pace = self.ledger.shared_pace
        self._spend(self._due(pace() if pace else share))

    def explore_further(self) -> bool:
        spent = self.ledger.spent
        most = self._due(self.ledger.shared_pace() if self.ledger.shared_pace else 1)
        if not watch.current().is_hurried:
            self._spend(min(most, spent + max(1, round(_FURTHER * self.budget))))
        return self.ledger.spent > spent

    def _due(self, share: float) -> int:
        """How many calls make up that `share`. Outside ones count towards the opening."""
        if self.caller.is_exhaustible:
            return int(self.caller.space.grid_size)
        opening = max(0.0, OPENING * self.budget - (1 - OPENING) * self._outside)
        due = round(np.interp(share, [0, OPENING, 1], [0, opening, self.budget]))
        return min(self.budget, max(due, 2 - self._outside))

    def _spend(self, wanted: int) -> None:
        """Call the simulator until that many calls of the budget have ended."""
        ledger = self.ledger
        known = len(ledger.calls)
        self.caller.catch_up()
        if len(ledger.calls) > known:
            self._take_stock()
        may_be_mended = self.was_broken and self.caller.can_repeat
        if ledger.spent >= wanted and not (ledger.unfinished or may_be_mended):
            return
        with self.caller.opened() as line:
            if may_be_mended:
                self._repeat_failures(line)
            if ledger.unfinished:
                self._call(line, self.evaluated.points[:0], wanted)
            while ledger.spent < wanted and not self.ledger.is_stopped:
                if watch.current().is_hurried and len(self.evaluated.front) > 1:
                    return
                if not len(points := self._next(wanted - ledger.spent, line.workers)):
                    return
                self._call(line, points, wanted)

    def _repeat_failures(self, line: Line) -> None:
        """Make failed calls again.

        If one of them works now, the fault was not in the points, and the others are due too.
        """
        ledger, self.was_broken = self.ledger, False
        places = ledger.failing
        if not places:
            return
        ledger.reopen(places[-1:])
        for _ in line.call(self.evaluated.points[:0]):
            watch.current().calls += 1
        if ledger.calls[places[-1]].z is not None:
            ledger.reopen(places[:-1])
        self._take_stock()

    def _next(self, most: int, workers: int) -> Array:
        rng = self.ledger.generator()
        if self.caller.is_exhaustible:
            return self.planner.rest_of_grid(most, rng)
        if self.planner.suits_a_process and not process.is_installed():
            self.note_inexact('With the extra "gp" installed, so few calls would find more.')
        merits = [partial(self._guided, guide) for guide in self.guides]
        return self.planner.next_points(most, workers, merits, self.limits, rng)

    def _guided(self, guide: Guide, z: Array) -> Array:
        return guide(self.normalize(z))

    def _call(self, line: Line, points: Array, wanted: int) -> None:
        def show_progress() -> None:
            done = self.ledger.spent - len(self.ledger.unfinished)
            watch.current().begin("Running the simulator", min(done, wanted - 1), wanted)

        show_progress()
        try:
            for _ in line.call(points):
                show_progress()
                watch.current().calls += 1
                self._stop_if_broken()
        finally:
            self._take_stock()

    def _is_broken(self) -> bool:
        """Whether the simulator has stopped working, as when a licence has run out.

        After a resume, it tries as many again.
        """
        run = len(self.ledger.failing)
        worked = [call for call in self.ledger.calls if call.z is not None]
        is_unlike_others = bool(worked) and all(call.is_outside for call in worked)
        if not run or run % (_UNLIKE_OTHERS if is_unlike_others else _HOPELESS):
            return False
        earlier = [bool(call.error) for call in self.ledger.calls if call.is_finished][:-run]
        return bool(not earlier or is_unlike_others or np.mean(earlier) ** run < _UNLIKELY)

    def _stop_if_broken(self) -> None:
        if self._is_broken():
            self.was_broken = True
            run = [self.ledger.calls[place] for place in self.ledger.failing]
            is_all = len(run) == sum(call.is_finished for call in self.ledger.calls)
            can_repeat = self.caller.can_repeat
            kept = "they are repeated" if can_repeat else "the rest of the budget is kept"
            advice = f"Mend it, and then go on: {kept}."
            raise failed(run, "All" if is_all else "The last", advice)
