"""One person working through one problem, a question at a time."""

from __future__ import annotations

import copy
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from prefnet import storage
from prefnet.study.file import Settings, StudyFile, open_study
from prefnet.study.record import Record
from prefnet.study.result import Result, caveats
from prefnet.study.stepping import next_turn
from solvers import checks
from solvers.dialogue.question import Question
from solvers.errors import PrefnetError, quote
from solvers.methods.base import Outcome
from solvers.problem import Problem
from solvers.reading.text import FilePath, has_changed
from solvers.search.ranges import Ranges, ranges
from solvers.subproblems import subproblems_for
from solvers.subproblems.base import Solution, Subproblems

if TYPE_CHECKING:
    from prefnet.learning.tensorboard import Log


class Person(Protocol):
    def answer(self, question: Question) -> Any: ...


class Study:
    """Ask, tell, and so on until `ask` returns None; then read `result`.

    With `path`, the study is saved there after every change. `time_limit` is in seconds for each
    solve, `logdir` receives TensorBoard events, and `options` go to the method.
    """

    def __init__(
        self,
        problem: Problem,
        method: str = "ensemble",
        seed: int = 0,
        path: FilePath | None = None,
        *,
        time_limit: float | None = None,
        logdir: FilePath | None = None,
        **options: Any,
    ) -> None:
        file = None if path is None else StudyFile(storage.GuardedFile(path))
        settings = Settings(problem, method, seed, options, time_limit)
        found = ranges(problem, time_limit=time_limit)
        self._attach(settings, Record(found), file, _log_in(logdir))
        self._save()

    def _attach(
        self, settings: Settings, record: Record, file: StudyFile | None, log: Log | None
    ) -> None:
        self._settings, self._record, self._file, self._log = settings, record, file, log
        self._method, self.problem = settings.method, settings.problem

    @classmethod
    def load(
        cls,
        path: FilePath,
        *,
        problem: Problem | None = None,
        model: Any = None,
        time_limit: float | None = None,
        logdir: FilePath | None = None,
        device: Any = None,
    ) -> Study:
        """Open a saved study, without any solve.

        One built on Python objects needs them again: `problem`, or your own module as `model`.
        """
        study = cls.__new__(cls)
        study._attach(*open_study(path, problem, model, time_limit, device), _log_in(logdir))
        return study

    @property
    def path(self) -> Path | None:
        return self._file.path if self._file else None

    @property
    def ranges(self) -> Ranges:
        """The ideal and the nadir; an estimated nadir widens as worse solutions turn up."""
        return copy.deepcopy(self._record.latest_ranges)

    @property
    def history(self) -> list[tuple[Question, Any]]:
        """Each question answered so far, with its answer."""
        return [(question, copy.deepcopy(answer)) for question, answer in self._record.history]

    def ask(self) -> Question | None:
        """The open question, worked out if need be; None once the study has a result."""
        record = self._record
        if record.outcome is None and (record.stop_requested or record.pending is None):
            self._advance()
        elif self._unsaved:
            self._save()
        return None if record.pending is None else record.pending.question

    def tell(self, answer: Any) -> None:
        """Answer the open question. The answer is saved before anything is computed from it."""
        turn = self._record.pending
        if turn is None or turn.question is None:
            cause = (
                "has finished" if self._record.outcome else "has no open question: call ask first"
            )
            raise PrefnetError(f"The study {cause}.")
        turn.answer, turn.draft = turn.question.checked(answer), {}
        self._save()
        if self._log:
            self._log.best_rating(self._record.history)

    def undo(self) -> None:
        """Take back the latest answer, or the decision to finish, and reopen that question."""
        record = self._record
        answered = len(record.history)
        if record.stop_requested:
            record.turns = [turn for turn in record.turns if turn.question]
        elif answered:
            record.withdraw(answered - 1)
            del record.turns[answered:]
        else:
            raise PrefnetError("There is no answer to undo.")
        record.stop_requested = False
        self._save()

    def revise(self, index: int, answer: Any) -> None:
        """Replace the answer in `history[index]`, and keep all later ones."""
        record = self._record
        if not self._method.revisable:
            raise PrefnetError(
                f"With {quote(self._settings.method_name)} each question depends on the answers "
                "before it. Use undo to go back."
            )
        if not record.history:
            raise PrefnetError("There is no answer to revise.")
        index = checks.whole(index, "index", 0, len(record.history) - 1)
        answer = record.history[index][0].checked(answer)
        record.withdraw(index)
        record.turns[index].answer = answer
        record.turns = [turn for turn in record.turns if turn.question]
        self._save()

    def finish(self) -> Result:
        """Stop now, with the best solution that the answers so far support."""
        self._request_stop()
        result = self.result
        assert result is not None
        return result

    @property
    def result(self) -> Result | None:
        """The result, or None while there are questions left."""
        outcome = self._record.outcome if self.ask() is None else None
        return None if outcome is None else self._result(outcome)

    @property
    def best(self) -> Result | None:
        """The best solution so far, if there is one yet. It needs no solver."""
        record = self._record
        if record.outcome:
            return self._result(record.outcome)
        best = self._method.best(record.history, record.state)
        return None if best is None else self._result(Outcome(record.solutions[best]))

    def save(self, path: FilePath | None = None) -> None:
        """Save now. With `path`, which must be new, the study moves there."""
        if path is not None and (self.path is None or Path(path).resolve() != self.path.resolve()):
            self._file = StudyFile(storage.GuardedFile(path))
        if self._file is None:
            raise PrefnetError("This study has no file yet: give save a path.")
        self._save()

    def __repr__(self) -> str:
        status = "finished" if self._record.outcome else "open"
        return f"Study: {self._settings.method_name}, {len(self._record.history)} answers, {status}"

    # The terminal and the page use the following too; they are not part of the public interface.

    def _request_stop(self) -> None:
        if self._record.outcome is None:
            self._record.stop_requested = True
            self._save()

    def _reload(self) -> None:
        """Take up what another process has written to the file."""
        assert self.path is not None
        opened = open_study(self.path, self.problem, self._settings.model, None, None)
        self._attach(*opened, self._log)

    @property
    def _draft(self) -> dict[str, str]:
        """The entries typed so far for the open question."""
        return dict(self._record.pending.draft) if self._record.pending else {}

    def _keep_draft(self, entries: dict[str, str]) -> None:
        if self._record.pending and entries != self._draft:
            self._record.pending.draft = dict(entries)
            self._save()

    def _remarks(self) -> list[str]:
        """What is not exact about the problem, and whether its file has been edited."""
        remarks = caveats(self.problem, self.ranges, cut_short=False)
        if (source := self._settings.source) and has_changed(source):
            remarks.append(
                f"{source[0]} has changed since this study began. The study goes on with "
                "the problem as it was; start a new study to use the changes."
            )
        return remarks

    @cached_property
    def _subproblems(self) -> Subproblems:
        return subproblems_for(self.problem, self._settings.time_limit)

    @property
    def _unsaved(self) -> bool:
        return self._file is not None and self._file.is_behind

    def _advance(self) -> None:
        """Run the method's next step. If it fails, the record is as it was."""
        turn = next_turn(
            self._method, self._record, self._subproblems, self._settings.seed, self._log
        )
        self._record.turns.append(turn)
        if self._log:
            if turn.outcome and (model := self._result(turn.outcome).model):
                self._log.model(model)
            self._log.flush()
        self._save()

    def _result(self, outcome: Outcome) -> Result:
        turns, ranges = self._record.turns, self.ranges
        learned = copy.deepcopy(outcome.learned or {})
        model = learned.pop("model", None)
        solution: Solution = copy.deepcopy(outcome.solution)
        return Result(
            self.problem,
            self._settings.method_name,
            solution.z,
            solution.x,
            len(self._record.history),
            sum(turn.solves for turn in turns),
            ranges,
            (*outcome.notes, *caveats(self.problem, ranges, any(turn.cut_short for turn in turns))),
            learned,
            model,
            self._settings.model,
        )

    def _save(self) -> None:
        if self._file is not None:
            self._file.save(self._settings, self._record)


def _log_in(logdir: FilePath | None) -> Log | None:
    if logdir is None:
        return None
    from prefnet.learning.tensorboard import Log

    return Log(logdir)


def solve(
    problem: Problem, person: Person, method: str = "ensemble", seed: int = 0, **options: Any
) -> Result:
    """Run a whole study, with `person.answer(question)` giving each answer."""
    if not hasattr(person, "answer"):
        raise PrefnetError(
            "person must have an answer method; wrap a value function in SimulatedDM."
        )
    study = Study(problem, method, seed, **options)
    while (question := study.ask()) is not None:
        study.tell(person.answer(question))
    return study.finish()
