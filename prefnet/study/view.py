"""A study as it stands, for whoever only looks at it. Nothing here solves or changes anything."""

from __future__ import annotations

import copy
import datetime
import hashlib
import json
from typing import Any

import numpy as np

from prefnet.study import drafts, outcomes
from prefnet.study.drawing import Pictures
from prefnet.study.record import Record, Turn
from prefnet.study.result import Result, caveats
from prefnet.study.settings import StudySettings
from prefnet.study.shared_budget import SharedBudget
from solvers.checks import Array
from solvers.dialogue.history import History
from solvers.dialogue.question import Question
from solvers.methods.base import Method, Outcome
from solvers.methods.rounds import RoundMethod
from solvers.problem import Problem
from solvers.reading.text import has_changed
from solvers.search.ranges import Ranges
from solvers.simulation.ledger import Ledger
from solvers.statements.calls import BlackBox, Call
from solvers.subproblems.solutions import Solution

_FEW_OBJECTIVES = 6


class StudyView:
    """The terminal, the page, the plots and a group read a study through this."""

    def __init__(self, settings: StudySettings, record: Record) -> None:
        self._settings, self._record = settings, record
        self.shared_budget: SharedBudget | None = None
        self.pictures = Pictures()

    @property
    def problem(self) -> Problem:
        return self._settings.problem

    @property
    def method_name(self) -> str:
        return self._settings.method_name

    @property
    def method(self) -> Method[Any]:
        return self._settings.method

    @property
    def is_revisable(self) -> bool:
        return self._settings.method.revisable

    @property
    def lacking(self) -> str | None:
        """Why it can only be looked at, if it was opened without its Python objects."""
        return self._settings.lacking

    @property
    def holds_problem(self) -> bool:
        """Whether its file is enough to rebuild the problem."""
        return not self.lacking and self._settings.stored["problem"] is not None

    @property
    def solutions(self) -> list[Solution]:
        return self._record.solutions

    @property
    def calls(self) -> list[Call]:
        return [call for call in self._record.calls if call.is_finished]

    @property
    def share_of_calls(self) -> float:
        """How much of a simulator's budget it would have spent by now, if it were alone."""
        return self._settings.method.share_of_calls(len(self._record.answers))

    @property
    def ranges(self) -> Ranges:
        return copy.deepcopy(self._record.latest_ranges)

    @property
    def first_ranges(self) -> Ranges:
        """The ranges as they were before any solution widened them."""
        return copy.deepcopy(self._record.ranges)

    @property
    def history(self) -> History:
        return self._record.history

    @property
    def question(self) -> Question | None:
        """The open question, if it has been worked out."""
        return self._record.pending.question if self._record.pending else None

    @property
    def draft(self) -> dict[str, str]:
        """The entries typed so far for the open question."""
        return dict(self._record.pending.draft) if self._record.pending else {}

    def unsaved_change(self, index: int) -> dict[str, str]:
        """What has been typed in place of the answer at that `index`."""
        return dict(self._turn_of(index).draft)

    def _turn_of(self, index: int) -> Turn:
        return self._record.turns[self._record.answers[index].after - 1]

    @property
    def set_aside(self) -> list[str]:
        """What was typed for questions that have gone, and does not count."""
        return [aside.described for aside in self._record.set_aside if aside.described]

    @property
    def answered_on(self) -> datetime.date | None:
        """The day of the last input. Older files do not have it."""
        day = self._record.answered_on
        return datetime.date.fromisoformat(day) if day else None

    @property
    def rejected(self) -> list[Solution]:
        """The solutions that the person has ruled out."""
        solutions = self._record.solutions
        return [solutions[i] for i in self.history.rejected]

    @property
    def has_ruled_out_all(self) -> bool:
        """Whether it has ended with a solution that was ruled out, for want of any other."""
        outcome = self._record.outcome
        return bool(outcome and any(np.array_equal(outcome.solution.x, s.x) for s in self.rejected))

    @property
    def undone_answer(self) -> Any:
        """The answer to the open question that was last taken back, or None."""
        options = self.question and self.question.options.tolist()
        here = (len(self._record.turns) - 1, options)
        undone = [old.answer for old in self._record.withdrawn if (old.turn, old.options) == here]
        return undone[-1] if undone else None

    @property
    def is_stopped(self) -> bool:
        """Whether the person chose to finish early."""
        return self._record.stop_requested

    @property
    def is_finished(self) -> bool:
        return self._record.outcome is not None

    @property
    def is_ready(self) -> bool:
        """Whether `ask` would return without a solve."""
        return self.is_finished or (self.question is not None and not self.is_stopped)

    @property
    def version(self) -> str:
        """A name that changes with every answer, step and undo."""
        record, question = self._record, self.question
        counts = [len(record.turns), len(record.events), len(record.withdrawn)]
        state = [
            *counts,
            [[entry.kind, entry.answer] for entry in record.events],
            question and [question.options.tolist(), question.tags],
            [[objective.name, objective.sense] for objective in self.problem.objectives],
        ]
        return hashlib.sha256(json.dumps(state).encode()).hexdigest()[:16]

    @property
    def remarks(self) -> list[str]:
        """What is not exact about the problem, and whether its file has been edited."""
        return [*caveats(self.problem, self.ranges, cut_short=False), *self.on_edits]

    @property
    def on_edits(self) -> list[str]:
        source = self._settings.source
        if not (source and has_changed(source)):
            return []
        effect = "The study goes on with the problem as it was"
        if self.calls:
            effect = "The calls made so far are kept as they were"
        advice = "start a new study to use the changes"
        return [f"{source[0]} has changed since this study began. {effect}; {advice}."]

    @property
    def shown(self) -> Array:
        """The objective values (n, k) of the solutions that the person has judged."""
        solutions = self._record.solutions
        shown = (solutions[i] for i in self.history.shown)
        z = [self.problem.program.as_known(solution.z, solution.x) for solution in shown]
        return np.reshape(z, (-1, len(self.problem.objectives)))

    @property
    def limits(self) -> dict[str, float]:
        return {name: limit.value or 0.0 for name, limit in self.history.limits.items()}

    @property
    def opening_limits(self) -> dict[str, float]:
        """The limits that it was to begin with, if it has not got that far."""
        return dict(self._record.opening or {})

    def takes(self, steer: str) -> bool:
        """Whether the method can be steered in that way now."""
        return self._settings.method.takes(steer, self.history)

    @property
    def offers_importance(self) -> bool:
        """Whether to ask first what matters: with many objectives, a few rounds say too little."""
        has_many = len(self.problem.objectives) > _FEW_OBJECTIVES
        has_begun = bool(self.history or self.history.importances)
        return has_many and not has_begun and self.takes("importance")

    @property
    def calls_left(self) -> int:
        """The calls that remain of a simulator's budget, as far as another round could use them."""
        program = self.problem.program
        if not (isinstance(program, BlackBox) and isinstance(self._settings.method, RoundMethod)):
            return 0
        ledger = Ledger(self._record.calls, self._settings.seed)
        if program.is_exhaustible or self.shared_budget or ledger.is_stopped:
            return 0
        return max(0, program.budget - ledger.spent)

    @property
    def outcome(self) -> Outcome | None:
        return self._record.outcome

    @property
    def marked(self) -> set[int]:
        """The solutions that entries not yet sent call unacceptable."""
        return set(drafts.marked(self._record.pending))

    @property
    def trail(self) -> Array:
        """The point (questions, k) that the person stood at, or preferred, after each answer."""
        return outcomes.trail_of(self._settings, self._record)

    @property
    def best_point(self) -> Array | None:
        """The objective values (k,) of `best`, with stand-ins for any blanks."""
        outcome = outcomes.best_outcome(self._settings, self._record)
        return None if outcome is None else outcome.solution.z

    @property
    def best(self) -> Result | None:
        """The result, or else the best solution so far, if there is one."""
        outcome = outcomes.best_outcome(self._settings, self._record)
        if outcome is None:
            return None
        return outcomes.result_of(self._settings, self._record, outcome, self.calls_left)
