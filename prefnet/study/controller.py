"""Running a study. The terminal, the page, the plots and the benchmarks all use this interface."""

from __future__ import annotations

import contextlib
import copy
import datetime
import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from prefnet import storage
from prefnet.study import drafts, steering
from prefnet.study.drawing import Pictures
from prefnet.study.file import StudyFile, content_of, open_study
from prefnet.study.ranking import RowRanking, remark_on_blanks
from prefnet.study.record import Record, Turn
from prefnet.study.result import Result, caveats
from prefnet.study.settings import StudySettings
from prefnet.study.shared_budget import SharedBudget
from prefnet.study.stepping import context_of, next_turn
from solvers import checks
from solvers.checks import Array
from solvers.dialogue.finish import AnotherRound, Finish
from solvers.dialogue.history import History
from solvers.dialogue.question import SKIP, Fields, Question
from solvers.errors import PrefnetError, quote
from solvers.methods.base import Context, Method, Outcome
from solvers.methods.rounds import RoundMethod
from solvers.plain_data import to_plain
from solvers.problem import Problem
from solvers.reading.text import FilePath, has_changed
from solvers.search.ranges import Ranges
from solvers.simulation.ledger import Ledger, usage
from solvers.statements.calls import BlackBox, Call
from solvers.subproblems.base import Solution, Subproblems

if TYPE_CHECKING:
    from prefnet.learning.tensorboard import Log

_FEW_OBJECTIVES = 6


class StudyController:
    """Only `ask` and `finish` solve anything. Every change is saved at once, if there is a file."""

    def __init__(
        self,
        settings: StudySettings,
        record: Record,
        file: StudyFile | None,
        logdir: FilePath | None,
    ) -> None:
        self._settings, self._record, self._file = settings, record, file
        self.shared_budget: SharedBudget | None = None
        self.has_moved_on = False  # whether another process has replaced the question last asked
        self.pictures = Pictures()
        self.log: Log | None = None
        if logdir is not None:
            from prefnet.learning import tensorboard

            self.log = tensorboard.Log(logdir)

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
    def calls_left(self) -> int:
        """Of a simulator's budget, as far as another round could use them."""
        program = self.problem.program
        if not (isinstance(program, BlackBox) and isinstance(self._settings.method, RoundMethod)):
            return 0
        if program.is_exhaustible or self.shared_budget or self._ledger().is_stopped:
            return 0
        return max(0, program.budget - self._ledger().spent)

    @property
    def share_of_calls(self) -> float:
        """How much of a simulator's budget it would have spent by now, if it were alone."""
        return self._settings.method.share_of_calls(len(self._record.answers))

    @property
    def path(self) -> Path | None:
        return self._file.path if self._file else None

    @property
    def is_unsaved(self) -> bool:
        """Whether the last save failed."""
        return self._file is not None and self._file.is_behind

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
    def has_ruled_out_all(self) -> bool:
        """Whether it has ended with a solution that was ruled out, for want of any other."""
        outcome, solutions = self._record.outcome, self._record.solutions
        refused = (solutions[i] for i in self.history.rejected)
        return bool(outcome and any(np.array_equal(outcome.solution.x, s.x) for s in refused))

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
        remarks = []
        if (source := self._settings.source) and has_changed(source):
            effect = (
                "The calls made so far are kept as they were"
                if self.calls
                else "The study goes on with the problem as it was"
            )
            remarks.append(
                f"{source[0]} has changed since this study began. {effect}; "
                "start a new study to use the changes."
            )
        return remarks

    @property
    def shown(self) -> Array:
        """The objective values (n, k) of the solutions that the person has judged."""
        solutions = self._record.solutions
        shown = (solutions[i] for i in self.history.shown)
        z = [self.problem.program.as_known(solution.z, solution.x) for solution in shown]
        return np.reshape(z, (-1, len(self.problem.objectives)))

    @property
    def trail(self) -> Array:
        """The point (questions, k) that the person stood at, or preferred, after each answer."""
        record, method, trail = self._record, self._settings.method, []
        for count, (question, answer) in enumerate(self.history, 1):
            point = question.form.position(question, answer)
            if point is None:
                state = record.state(method, record.answers[count - 1].after - 1)
                best = method.best(History(self.history.answers[:count]), state)
                point = np.nan * question.ideal
                if best is not None:
                    solution = record.solutions[best]
                    point = self.problem.program.as_known(solution.z, solution.x)
            trail.append(point)
        return np.reshape(trail, (-1, len(self.problem.objectives)))

    @property
    def best(self) -> Result | None:
        """The result, or else the best solution so far, if there is one."""
        outcome = self._best_outcome()
        return None if outcome is None else self._result(outcome)

    def _best_outcome(self) -> Outcome | None:
        record, method = self._record, self._settings.method
        if record.outcome:
            return record.outcome
        best = method.best(record.history, record.state(method)) if record.turns else None
        floors = self.history.floors(self.problem.objectives)
        solution = None if best is None else record.solutions[best]
        if solution is None or self.problem.breaks(solution.z, solution.x, floors).any():
            return None
        return Outcome(solution)

    def open(self) -> None:
        """Find the ranges of a new study, or go on finding them, and set its first limits."""
        settings, record = self._settings, self._record
        if record.opening is None:
            return
        record.ranges = settings.first_ranges(self._ledger(), record.opening)
        if (earlier := self.history.earlier) and settings.method.heeds_earlier_answers(
            self.problem
        ):
            record.ranges = record.ranges.spanning(earlier.least_spans(self.problem), self.problem)
        settings.prepare(record.ranges)
        limits, record.opening = record.opening, None
        self.save()
        for objective, value in limits.items():
            self.limit(objective, value)

    def ask(self) -> Question | None:
        if self.lacking and not self.is_finished:
            raise PrefnetError(self.lacking)
        if not self.is_ready:
            self._advance()
        elif self.is_unsaved:
            self.save()
        return self.question

    def tell(self, answer: Any, asked: str | None = None) -> None:
        """With the id of the question that was `asked`, no other is answered."""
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

    @property
    def limits(self) -> dict[str, float]:
        return {name: limit.value or 0.0 for name, limit in self.history.limits.items()}

    @property
    def opening_limits(self) -> dict[str, float]:
        """Those that it was to begin with, if it has not got that far."""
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

    def limit(self, objective: Any, value: Any) -> None:
        self._steer("limit", lambda context: steering.limit_of(context, objective, value))

    def aim(self, point: Any) -> None:
        best = self._best_outcome()
        start = best.solution.z if best else None
        self._steer("aim", lambda context: steering.aim_of(context, point, start))

    def importance(self, stated: Any) -> None:
        self._steer("importance", lambda context: steering.importances_of(context, stated))

    def critique(self, option: Any, improve: Any, relax: Any) -> None:
        about = (self._last_question(), option, improve, relax)
        self._steer("critique", lambda context: steering.critique_of(context, *about))

    def reject(self, option: Any) -> None:
        about = (self._last_question(), option)
        self._steer("reject", lambda context: steering.verdict_on(context, *about))

    def accept(self, option: Any) -> None:
        if isinstance(option, str) and option == steering.FAVOURITE:
            outcome = self._record.outcome
            self._steer("accept", lambda _: steering.favourite_of(outcome))
            return
        about = (self._last_question(), option, set(drafts.marked(self._record.pending)))
        self._steer("accept", lambda context: steering.acceptance_of(context, *about))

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

    def _last_question(self) -> Question:
        """The one that the person saw last, whether it is still open or not."""
        asked = [turn.question for turn in self._record.turns if turn.question]
        if question := asked[-1] if asked else self.ask():
            return question
        raise PrefnetError("This study has had no options to choose from.")

    def _steer(self, kind: str, checked: Callable[[Context], Any]) -> None:
        """A steer that is refused changes nothing."""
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
            content = to_plain(checked(self._context()))
        self.commit_draft()
        self._record.steer(kind, content)
        self.save()

    def check_draft(self) -> None:
        """Refuse to leave the open question, if what was typed for it makes no answer."""
        if self.is_revisable:
            drafts.answer_in(self._record.pending)

    def commit_draft(self) -> None:
        """The question is about to go, so what was typed for it becomes its answer."""
        turn = self._record.pending
        if not self.is_revisable:  # an answer would move it on, so the steer would come too late
            drafts.set_aside(self._record)
        elif turn and turn.question and (answer := drafts.answer_in(turn)) is not None:
            if self.is_stopped:  # an earlier version left entries behind at the finish
                self._record.undo()
            self._record.add(turn.question.kind, answer)
            turn.draft = {}

    def keep_draft(self, entries: Fields, revising: int | None = None) -> None:
        """For the open question, or in place of the answer at the index `revising`."""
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
        assert self._record.outcome is not None
        return self._result(self._record.outcome)

    def save(self) -> None:
        if self.lacking:
            raise PrefnetError(self.lacking)
        if self._file is not None:
            self._file.save(self._settings, self._record)

    def to_json(self) -> str:
        if self.lacking:
            raise PrefnetError(self.lacking)
        return content_of(self._settings, self._record).decode()

    def save_as(self, path: FilePath | None) -> None:
        """Save now. With `path`, which must be new, the study moves there."""
        if path is not None and (self.path is None or Path(path).resolve() != self.path.resolve()):
            self._file = StudyFile(storage.GuardedFile(path))
        if self._file is None:
            raise PrefnetError("This study has no file yet: give save a path.")
        self.save()

    def follow_file(self, home: Path | None = None) -> None:
        """Take up what another process has written to the file, unless that would lose anything.

        After a conflict it is saved in a copy. Given its `home`, it then goes back there.
        """
        if self._file is None or self.is_unsaved:
            return
        if self._file.guarded.changed_elsewhere() or home not in (None, self._file.path):
            version = self.version
            self._settings, self._record, self._file = self._opened(home or self._file.path)
            self.has_moved_on |= version != self.version
            vars(self).pop("_subproblems", None)

    def _opened(self, path: Path) -> tuple[StudySettings, Record, StudyFile | None]:
        own = (None, {}) if self.lacking else (self.problem, self._settings.own_parts)
        return open_study(path, *own, may_only_look=True)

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
        vars(self).pop("_subproblems", None)

    def twin(self, logdir: FilePath | None) -> StudyController:
        """Another person's study, from one that has asked nothing yet."""
        return StudyController(self._settings, copy.deepcopy(self._record), None, logdir)

    @contextlib.contextmanager
    def _in_turn(self) -> Iterator[None]:
        """Wait for the other members' other solves, and take up its calls."""
        with self.shared_budget.lock if self.shared_budget else contextlib.nullcontext():
            if self.shared_budget and self._ledger().adopt(self.shared_budget.calls()):
                vars(self).pop("_subproblems", None)
            yield

    @contextlib.contextmanager
    def searching(self) -> Iterator[Subproblems]:
        """For a search that is no step of this study. It may spend all calls, which are kept."""
        with self._in_turn():
            vars(self).pop("_subproblems", None)
            subproblems = self._settings.subproblems(replace(self._ledger(), shared_pace=None))
            subproblems.begin([])
            subproblems.set_emphasis("limited" if self._settings.method.skips_proofs else None)
            yield subproblems

    @cached_property
    def _subproblems(self) -> Subproblems:
        return self._settings.subproblems(self._ledger())

    def _context(self) -> Context:
        settings = self._settings
        return context_of(settings.method, self._record, self._subproblems, settings.seed, self.log)

    def _advance(self) -> None:
        """Run the method's next step. If it fails, the record is as it was."""
        with self._in_turn():
            turn = next_turn(self._settings.method, self._record, self._context())
            if drafts.rule_out_what_was_marked(self._record, turn):
                turn = next_turn(self._settings.method, self._record, self._context())
        self._record.turns.append(turn)
        drafts.bring_back(self._record)
        if self.log:
            if turn.outcome and (model := self._result(turn.outcome).model):
                self.log.model(model)
            self.log.flush()
        self.save()

    def _result(self, outcome: Outcome) -> Result:
        turns, ranges = self._record.turns, self.ranges
        learned = dict(outcome.learned or {})
        model = learned.pop("model", None)
        rows = learned.pop("rows", None)
        solution, solutions = outcome.solution, self._record.solutions
        standings = None
        if self.problem.table:
            about = (learned, rows, self.history, solutions)
            standings = RowRanking(self.problem, ranges, solution, *about)
        notes = [*remark_on_blanks(self.problem, solution.x), *outcome.notes]
        notes = [*earlier.notes, *notes] if (earlier := self.history.earlier) else notes
        inexact = caveats(self.problem, ranges, any(turn.cut_short for turn in turns))
        diagnostics = [note for turn in turns for note in turn.diagnostics]
        diagnostics += [usage(self.calls)] if self.calls else []
        if self.is_finished and (left := self.calls_left):
            diagnostics.append(f"The budget has room for {left:,} more, in another round.")
        result = Result(
            self.problem,
            self.method_name,
            self.problem.program.as_known(solution.z.copy(), solution.x),
            solution.x.copy(),
            len(self.history),
            sum(turn.solves for turn in turns),
            ranges,
            tuple(dict.fromkeys([*notes, *inexact, *diagnostics])),
            copy.deepcopy(learned),
            model,
            self._settings.model,
            standings=standings,
            errors=copy.copy(solution.errors),
        )
        others = [solutions[i] for i in outcome.ranking or self.history.liked]
        return result.with_runners_up(solution, others, [solutions[i] for i in outcome.contenders])
