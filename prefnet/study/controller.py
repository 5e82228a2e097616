"""Changing a study: asking, answering, steering and undoing."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from prefnet.study import drafts, steering
from prefnet.study.file import StudyFile
from prefnet.study.record import Record
from prefnet.study.result import Result
from prefnet.study.saving import SavedStudy
from prefnet.study.settings import StudySettings
from prefnet.study.shared_budget import SharedBudget
from prefnet.study.stepping import next_turn
from solvers import checks
from solvers.dialogue.finish import AnotherRound, Finish
from solvers.dialogue.history import History
from solvers.dialogue.question import SKIP, Fields, Question
from solvers.errors import PrefnetError, quote
from solvers.methods.base import Context
from solvers.methods.rounds import RoundMethod
from solvers.plain_data import to_plain
from solvers.reading.text import FilePath
from solvers.simulation.ledger import Ledger
from solvers.statements.calls import Call
from solvers.subproblems.base import Subproblems

if TYPE_CHECKING:
    from prefnet.learning.tensorboard import Log


class StudyController(SavedStudy):
    """Makes each change to a study's record, and saves it at once."""

    def __init__(
        self,
        settings: StudySettings,
        record: Record,
        file: StudyFile | None,
        logdir: FilePath | None,
    ) -> None:
        super().__init__(settings, record, file)
        self.log: Log | None = None
        if logdir is not None:
            from prefnet.learning import tensorboard

            self.log = tensorboard.Log(logdir)

    def open(self) -> None:
        """Find the ranges of a new study, or go on finding them, and set its first limits."""
        settings, record = self._settings, self._record
        if record.opening is None:
            return
        record.ranges = settings.first_ranges(self._ledger(), record.opening)
        earlier = self.history.earlier
        if earlier and settings.method.heeds_earlier_answers(self.problem):
            record.ranges = record.ranges.spanning(earlier.least_spans(self.problem), self.problem)
        settings.prepare(record.ranges)
        limits, record.opening = record.opening, None
        self.save()
        for objective, value in limits.items():
            self.steer("limit", steering.limit_of, objective, value)

    def ask(self) -> Question | None:
        if self.lacking and not self.is_finished:
            raise PrefnetError(self.lacking)
        if not self.is_ready:
            self._advance()
        elif self.is_unsaved:
            self.save()
        return self.question

    def tell(self, answer: Any, asked: str | None = None) -> None:
        """Record an answer. With the id of the question that was `asked`, no other is answered."""
        turn = self._record.pending
        if asked is not None and (self.question is None or self.question.id != asked):
            is_answered = any(question.id == asked for question, _ in self.history)
            cause = "has been answered already" if is_answered else "is not open"
            raise PrefnetError(f"The question {quote(asked)} {cause}, so this answer is not taken.")
        if asked is None and self.has_moved_on:
            raise PrefnetError("That question has been answered elsewhere. Call ask again.")
        if turn is None or turn.question is None:
            cause = "has finished" if self.is_finished else "has no open question: call ask first"
            raise PrefnetError(f"The study {cause}.")
        answer = turn.question.checked(answer)
        if self.is_stopped:  # the result could not be worked out, and the person goes on
            self._record.undo()
        if answer == SKIP:
            answer = drafts.skipping(self._record)
        self._record.add(turn.question.kind, answer)
        turn.draft = {}
        self.save()
        if self.log:
            self.log.best_rating(self.history)

    def another_round(self) -> None:
        if self.lacking:
            raise PrefnetError(self.lacking)
        if not isinstance(self._settings.method, RoundMethod):
            raise PrefnetError(f"The method {quote(self.method_name)} cannot add a round.")
        if self.ask() is not None:
            raise PrefnetError("The study still has questions. Answer them first.")
        if self.is_stopped:
            self.undo()  # the question that they left comes back
        if self.ask() is None:
            self._record.steer(AnotherRound.name, None)
        self.save()

    def last_question(self) -> Question:
        """The question that the person saw last, whether it is still open or not."""
        asked = [turn.question for turn in self._record.turns if turn.question]
        if question := asked[-1] if asked else self.ask():
            return question
        raise PrefnetError("This study has had no options to choose from.")

    def steer(self, kind: str, check: Callable[..., Any], *given: Any) -> None:
        """Record the steer that `check(context, *given)` returns. A refusal changes nothing."""
        if not self.takes(kind):
            if kind == "importance":
                raise PrefnetError(
                    'Only the method "ensemble" learns from stated importances, and only with its '
                    'sampler: not with a trainer, nor with engine="ensemble".'
                )
            is_late = self._settings.method.takes(kind, History())
            raise PrefnetError(
                f"The method {quote(self.method_name)} takes no {kind}"
                f"{' once a question is answered' if is_late else ''}. "
                'The method "ensemble" can be steered at any time.'
            )
        self.check_draft()
        with self._in_turn():
            content = to_plain(check(self._context(), *given))
        self.commit_draft()
        self._record.steer(kind, content)
        self.save()

    def check_draft(self) -> None:
        """Refuse to leave the open question, if what was typed for it makes no answer."""
        if self.is_revisable:
            drafts.answer_in(self._record.pending)

    def commit_draft(self) -> None:
        """Make what was typed the open question's answer, since that question is about to go."""
        turn = self._record.pending
        if not self.is_revisable:  # an answer would move it on, so the steer would come too late
            drafts.set_aside(self._record)
        elif turn and turn.question and (answer := drafts.answer_in(turn)) is not None:
            if self.is_stopped:  # an earlier version left entries behind at the finish
                self._record.undo()
            self._record.add(turn.question.kind, answer)
            turn.draft = {}

    def keep_draft(self, entries: Fields, revising: int | None = None) -> None:
        """Save typed entries for the open question, or for the answer at the index `revising`."""
        turn = self._record.pending if revising is None else self._turn_of(revising)
        filled = {name: text for name, text in entries.items() if text.strip()}
        if turn and filled != turn.draft:
            turn.draft = filled
            self.save()

    def undo(self) -> None:
        if self.lacking:
            raise PrefnetError(self.lacking)
        if not self.history.can_undo:
            raise PrefnetError("There is no answer to undo.")
        drafts.set_aside(self._record)
        self._record.undo()
        drafts.bring_back(self._record)
        self.save()

    def check_revisable(self) -> None:
        if not self.is_revisable:
            raise PrefnetError(
                f"With {quote(self.method_name)} each question depends on the answers "
                "before it. Use undo to go back."
            )
        if not self.history:
            raise PrefnetError("There is no answer to revise.")

    def revise(self, index: int, answer: Any) -> None:
        self.check_revisable()
        index = checks.whole(index, "index", 0, len(self.history) - 1)
        self._record.revise(index, self.history[index][0].checked(answer))
        self.save()

    def request_stop(self) -> None:
        """Make the next `ask` work out the result."""
        if not (self.is_finished or self.is_stopped):
            self.commit_draft()
            self._record.add(Finish.name)
            self.save()

    def finish(self) -> Result:
        self.request_stop()
        self.ask()
        result = self.best
        assert result is not None
        return result

    def snapshot(self, path: Path | None = None) -> StudyController:
        """The study as it is now, or as it was saved at `path`. The copy has no file."""
        record = copy.deepcopy(self._record) if path is None else self._opened(path)[1]
        return StudyController(self._settings, record, None, None)

    def _ledger(self) -> Ledger:
        def note(place: int, calls: Sequence[Call]) -> None:
            if self._file is not None:
                self._file.journal.append(place, calls)

        pace = self.shared_budget.pace if self.shared_budget else None
        return Ledger(self._record.calls, self._settings.seed, note, pace)

    def join(self, shared_budget: SharedBudget) -> None:
        self.shared_budget = shared_budget
        self._forget_solvers()

    def twin(self, logdir: FilePath | None) -> StudyController:
        """Another person's study, from one that has asked nothing yet."""
        return StudyController(self._settings, copy.deepcopy(self._record), None, logdir)

    @contextlib.contextmanager
    def _in_turn(self) -> Iterator[None]:
        """Wait for the solves of the group's other studies, and take up their calls."""
        with self.shared_budget.lock if self.shared_budget else contextlib.nullcontext():
            if self.shared_budget and self._ledger().adopt(self.shared_budget.calls()):
                self._forget_solvers()
            yield

    @contextlib.contextmanager
    def searching(self) -> Iterator[Subproblems]:
        """Lend the subproblems for a search that is no step of this study.

        It may spend all calls, which are kept.
        """
        with self._in_turn():
            self._forget_solvers()
            subproblems = self._settings.subproblems(replace(self._ledger(), shared_pace=None))
            subproblems.begin([])
            subproblems.set_emphasis(self._settings.emphasis)
            yield subproblems

    def _forget_solvers(self) -> None:
        vars(self).pop("_subproblems", None)

    @cached_property
    def _subproblems(self) -> Subproblems:
        return self._settings.subproblems(self._ledger())

    def _context(self) -> Context:
        """Where the study stands. Whatever the subproblems did before has no effect."""
        record, subproblems = self._record, self._subproblems
        subproblems.begin(record.solutions)
        subproblems.set_emphasis(self._settings.emphasis)
        rng = np.random.default_rng([self._settings.seed, len(record.answers)])
        ranges = record.latest_ranges
        return Context(subproblems, ranges, rng, record.history, record.solutions, self.log)

    def _advance(self) -> None:
        """Run the method's next step. If it fails, the record is as it was."""
        with self._in_turn():
            turn = next_turn(self._settings.method, self._record, self._context())
            if drafts.rule_out_what_was_marked(self._record, turn):
                turn = next_turn(self._settings.method, self._record, self._context())
        self._record.turns.append(turn)
        drafts.bring_back(self._record)
        if self.log:
            if turn.outcome and (result := self.best) and (model := result.model):
                self.log.model(model)
            self.log.flush()
        self.save()
