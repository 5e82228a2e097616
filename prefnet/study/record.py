"""All that a study is: the method's steps, and what the person said between them."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
from msgspec import Struct, field

from solvers.dialogue.earlier import EarlierInput
from solvers.dialogue.finish import Finish
from solvers.dialogue.history import Event, History
from solvers.dialogue.question import INPUTS, KINDS, Question
from solvers.dialogue.steers import Steer
from solvers.methods.base import Method, Outcome
from solvers.plain_data import from_plain, require, require_rows, require_stored, to_plain
from solvers.problem import Problem
from solvers.search.ranges import Ranges
from solvers.statements.calls import Call
from solvers.subproblems.solutions import Solution


class Turn(Struct):
    """One step of a method. It ends with a question, or in the last turn with an outcome."""

    state: dict[str, Any] | None  # None if the method was not needed
    ranges: Ranges
    found: list[Solution]  # the solutions first stored in this step
    solves: int
    cut_short: bool
    question: Question | None
    outcome: Outcome | None
    draft: dict[str, str]  # what was typed of an unfinished answer
    diagnostics: tuple[str, ...] = field(name="doubts")  # what was not exact, besides a time limit


class Entry(Struct):
    """An input of the person's. One that answers a question answers that of the turn before it."""

    kind: str
    after: int  # how many turns there were
    answer: Any


class Withdrawn(Struct):
    """An answer that was undone or revised."""

    turn: int
    options: list[list[float]]
    answer: Any


class SetAside(Struct):
    """What was typed for a question that went before it was answered."""

    turn: int
    options: list[list[float]]
    draft: dict[str, str]
    described: str
    vetoed: list[tuple[str, Solution]]  # marked as unacceptable, and not yet so by an event


class Record(Struct, omit_defaults=True):
    ranges: Ranges  # as first computed; each turn has them as widened since
    turns: list[Turn]
    events: list[Entry]
    withdrawn: list[Withdrawn]
    calls: list[Call]  # of a simulator; no undo takes one back
    opening: dict[str, float] | None  # until the ranges are known: the limits to set then
    set_aside: list[SetAside] = []
    answered_on: str = ""  # the date of the last input, in ISO form

    @classmethod
    def blank(cls, problem: Problem, limits: dict[str, float]) -> Record:
        ends = np.zeros((2, len(problem.objectives)))
        return cls(Ranges(ends[0], ends[1], False, False), [], [], [], [], limits)

    def question_of(self, entry: Entry) -> Question | None:
        return self.turns[entry.after - 1].question if entry.kind in KINDS else None

    @property
    def history(self) -> History:
        return History(Event(INPUTS[e.kind], self.question_of(e), e.answer) for e in self.events)

    @property
    def answers(self) -> list[Entry]:
        return [entry for entry in self.events if entry.kind in KINDS]

    @property
    def stop_requested(self) -> bool:
        return bool(self.events) and INPUTS[self.events[-1].kind].ends_study

    @property
    def _refused(self) -> list[Solution]:
        """The rows that a previous study ruled out, which are this one's first solutions."""
        is_carried = self.events and self.events[0].kind == EarlierInput.name
        return from_plain(self.events[0].answer["refused"], list[Solution]) if is_carried else []

    @property
    def solutions(self) -> list[Solution]:
        return [*self._refused, *(solution for turn in self.turns for solution in turn.found)]

    @property
    def pending(self) -> Turn | None:
        """The last turn, if it has a question that is neither answered nor steered away from."""
        is_answered = any(
            entry.after == len(self.turns) and not INPUTS[entry.kind].ends_study
            for entry in self.events
        )
        is_asked = self.turns and self.turns[-1].question
        return self.turns[-1] if is_asked and not is_answered else None

    @property
    def outcome(self) -> Outcome | None:
        return self.turns[-1].outcome if self.turns else None

    @property
    def latest_ranges(self) -> Ranges:
        return self.turns[-1].ranges if self.turns else self.ranges

    def state(self, method: Method[Any], turn: int = -1) -> Any:
        """A copy of the state after a turn, which the method may change; None before any."""
        data = self.turns[turn].state if self.turns else None
        return None if data is None else from_plain(to_plain(data), method.state_type)

    def add(self, kind: str, answer: Any = None) -> None:
        self.events.append(Entry(kind, len(self.turns), answer))
        self._date()

    def _date(self) -> None:
        self.answered_on = datetime.date.today().isoformat()

    def reopen(self) -> None:
        """Drop any outcome, so that it is worked out anew."""
        self.turns = [turn for turn in self.turns if turn.question]

    def steer(self, kind: str, answer: Any) -> None:
        self.reopen()
        self.add(kind, answer)

    def undo(self) -> None:
        """Take back the latest input, and all that was worked out from it."""
        entry = self.events.pop()
        self._keep_withdrawn(entry)
        del self.turns[entry.after :]
        self._date()

    def revise(self, index: int, answer: Any) -> None:
        """Replace an answer. The later questions stay, and an outcome is worked out anew."""
        entry = self.answers[index]
        self._keep_withdrawn(entry)
        entry.answer = answer
        self.turns[entry.after - 1].draft = {}
        if self.history.accepted in self.history.rejected:  # they still want to end
            self.events[-1] = Entry(Finish.name, self.events[-1].after, None)
        self.reopen()
        self._date()

    def _keep_withdrawn(self, entry: Entry) -> None:
        if question := self.question_of(entry):
            options = question.options.tolist()
            self.withdrawn.append(Withdrawn(entry.after - 1, options, entry.answer))

    def check(self, problem: Problem, method: Method[Any]) -> None:
        """Raise a `ValueError` if a record from a file does not fit its study."""
        disorder = "its events are out of order"
        require(all(e.kind != EarlierInput.name for e in self.events[1:]), disorder)
        if self.events and self.events[0].kind == EarlierInput.name:
            earlier = EarlierInput().content(self.events[0].answer)
            earlier.check(problem.objectives, len(problem.variables))
        stored = self._refused
        for place, turn in enumerate(self.turns, 1):
            stored += turn.found
            check_turn(turn, problem, method, stored)
            require(turn.question or place == len(self.turns), "a turn follows the outcome")
        _check_ranges(self.ranges, problem)
        if self.answered_on:
            datetime.date.fromisoformat(self.answered_on)
        for _, solution in (veto for aside in self.set_aside for veto in aside.vetoed):
            _check_solution(solution, problem)
        for call in self.calls:
            require(call.x.shape == (len(problem.variables),), "a call has the wrong size")
            require((call.z is None) == (call.g is None), "a call is incomplete")
        require_rows([c.z for c in self.calls if c.z is not None], len(problem.objectives))
        require(len({len(c.g) for c in self.calls if c.g is not None}) <= 1, "calls differ in size")
        places = [entry.after for entry in self.events]
        require(places == sorted(places), disorder)
        require(set(places) <= set(range(len(self.turns) + 1)), disorder)
        answered = [entry.after for entry in self.answers]
        require(len(set(answered)) == len(answered), "a question is answered twice")
        for entry in self.events:
            require(entry.kind in INPUTS, "an event is of an unknown kind")
            if entry.kind in KINDS:
                question = self.question_of(entry) if entry.after else None
                if question is None or question.kind != entry.kind:
                    raise ValueError("an answer has no question")
                entry.answer = question.checked(entry.answer)
            elif isinstance(steer := INPUTS[entry.kind], Steer):
                steer.check(steer.content(entry.answer), problem.objectives, len(stored))


def check_turn(
    turn: Turn, problem: Problem, method: Method[Any], solutions: list[Solution]
) -> None:
    """Raise a `ValueError` unless `turn` fits a study that then has those `solutions`."""
    stored = len(solutions)
    require((turn.question is None) != (turn.outcome is None), "a turn has no question or outcome")
    _check_ranges(turn.ranges, problem)
    for solution in turn.found + ([turn.outcome.solution] if turn.outcome else []):
        _check_solution(solution, problem)
    if turn.question:
        turn.question.check(problem.objectives, stored)
        turn.question.attach(solutions, problem.program)
    if turn.outcome:
        require_stored([*turn.outcome.ranking, *turn.outcome.contenders], stored)
        method.check_outcome(turn.outcome, problem)
    if turn.state is None:
        require(turn.outcome, "the method's state is missing")
        return
    try:
        state = from_plain(turn.state, method.state_type)
        # A part that is missing must not pass as its default.
        missing = sorted(set(to_plain(state)) - set(turn.state))
        require(not missing, f"{missing and missing[0]} is missing")
        method.check_state(state, problem, stored)
    except ValueError as error:
        raise ValueError(f"in the method's state, {error}") from None


def _check_solution(solution: Solution, problem: Problem) -> None:
    shapes = ((len(problem.objectives),), (len(problem.variables),))
    require((solution.z.shape, solution.x.shape) == shapes, "a solution has the wrong size")
    require(solution.errors is None or solution.errors.shape == shapes[0], "errors are missing")


def _check_ranges(ranges: Ranges, problem: Problem) -> None:
    shape = (len(problem.objectives),)
    require(ranges.ideal.shape == ranges.nadir.shape == shape, "its ranges have the wrong size")
