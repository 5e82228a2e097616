"""One person working through one problem, a question at a time."""

from __future__ import annotations

import copy
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from prefnet import storage
from prefnet.methods import build_method
from prefnet.record import Record, Turn, as_plain_data
from prefnet.result import Result, caveats
from solvers import answers, checks
from solvers.errors import PrefnetError, quote
from solvers.formats import has_changed
from solvers.formats.text import FilePath
from solvers.judgments import History
from solvers.method import Context, Outcome
from solvers.problem import Problem, fingerprint
from solvers.questions import Question
from solvers.ranges import Ranges, check_problem, survey
from solvers.subproblems import subproblems_for
from solvers.subproblems.base import Solution, Subproblems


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
        check_problem(problem)
        self._file = None if path is None else storage.GuardedFile(path)
        self._set_up(problem, method, seed, options, time_limit, logdir)
        self._source = problem.source
        self._record = Record(survey(self._subproblems)[0])
        self._save()

    def _set_up(
        self,
        problem: Problem,
        method: str,
        seed: int,
        options: dict[str, Any],
        time_limit: float | None,
        logdir: FilePath | None,
    ) -> None:
        self.problem, self.method = problem, method
        self.seed = checks.whole(seed, "seed", 0)
        self._time_limit = None if time_limit is None else checks.positive(time_limit, "time_limit")
        self._method = build_method(method, problem, options)
        self._options = self._method.to_data(problem)
        self._unsaved = False
        self._log = None
        if logdir is not None:
            from prefnet.training.tensorboard import Log

            self._log = Log(logdir)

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
        data, content = storage.read_document(path, "study")
        study = cls.__new__(cls)
        with storage.reading(path, "study"):
            problem = _restored_problem(path, data, problem)
            options = dict(data["options"])
            if isinstance(options.get("model"), dict):
                from prefnet.preference_model import restore_network

                options["model"] = restore_network(options["model"], len(problem.objectives), model)
            if "device" in options:
                options["device"] = device or "cpu"
            limit = data["time_limit"] if time_limit is None else time_limit
            study._set_up(problem, data["method"], data["seed"], options, limit, logdir)
            study._source = data["source"] and (data["source"][0], data["source"][1])
            study._record = Record.from_data(data, problem.objectives)
        study._file = storage.GuardedFile(path, content)
        return study

    @property
    def path(self) -> Path | None:
        return self._file.path if self._file else None

    @property
    def ranges(self) -> Ranges:
        """The ideal and the nadir; an estimated nadir widens as worse solutions turn up."""
        return copy.deepcopy(self._record.latest_ranges)

    @property
    def history(self) -> History:
        """Each question answered so far, with its answer."""
        return [(question, copy.deepcopy(answer)) for question, answer in self._record.history]

    def ask(self) -> Question | None:
        """The open question, worked out if need be; None once the study has a result."""
        record = self._record
        if record.outcome is None and (record.stop_requested or record.pending is None):
            self._advance()
        if self._unsaved:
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
        turn.answer, turn.draft = answers.checked(turn.question, answer), {}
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
                f"With {quote(self.method)} each question depends on the answers before it. "
                "Use undo to go back."
            )
        if not record.history:
            raise PrefnetError("There is no answer to revise.")
        index = checks.whole(index, "index", 0, len(record.history) - 1)
        answer = answers.checked(record.history[index][0], answer)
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
            self._file = storage.GuardedFile(path)
        if self._file is None:
            raise PrefnetError("This study has no file yet: give save a path.")
        self._save()

    def __repr__(self) -> str:
        status = "finished" if self._record.outcome else "open"
        return f"Study: {self.method}, {len(self._record.history)} answers, {status}"

    # The terminal and the page use the next five; they are not part of the public interface.

    def _request_stop(self) -> None:
        if self._record.outcome is None:
            self._record.stop_requested = True
            self._save()

    def _reload(self) -> None:
        """Take up what another process has written to the file."""
        assert self.path is not None
        model = getattr(self._method, "model", None)
        vars(self).update(
            vars(Study.load(self.path, problem=self.problem, model=model)), _log=self._log
        )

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
        if self._source and has_changed(self._source):
            remarks.append(
                f"{self._source[0]} has changed since this study began. The study goes on with "
                "the problem as it was; start a new study to use the changes."
            )
        return remarks

    @cached_property
    def _subproblems(self) -> Subproblems:
        return subproblems_for(self.problem, self._time_limit)

    @cached_property
    def _problem_data(self) -> dict[str, Any]:
        data = self.problem.to_data()
        is_plain = data["program"]["type"] != "python"
        return {"problem": data if is_plain else None, "fingerprint": fingerprint(data)}

    def _advance(self) -> None:
        """Run the method's next step. If it fails, the record is as it was."""
        record, subproblems = self._record, self._subproblems
        solves, known, ranges = subproblems.solves, record.solutions, record.latest_ranges
        subproblems.cut_short = False
        rng = np.random.default_rng([self.seed, len(record.history)])
        context = Context(subproblems, ranges, rng, record.history, list(known), self._log)
        state = record.state
        following: Question | Outcome
        if (ranges.ideal == ranges.nadir).all():
            only = subproblems.weighted_sum(np.ones(subproblems.count))
            following = Outcome(
                only, ("The objectives do not conflict: one solution is best in all.",)
            )
        elif record.stop_requested and (record.pending or self._method.revisable):
            following = self._method.stop(context, state)
        else:
            state, following = self._method.step(context, state)
            if record.stop_requested and isinstance(following, Question):
                following = self._method.stop(context, as_plain_data(state))
        found = context.solutions[len(known) :]
        turn = Turn(
            as_plain_data(state),
            context.ranges,
            found,
            subproblems.solves - solves,
            subproblems.cut_short,
        )
        if isinstance(following, Question):
            turn.question = Question.from_data(
                as_plain_data(following.to_data()), following.objectives
            )
        else:
            turn.outcome = following
            turn.ranges = context.ranges.widened(following.solution.z[None], self.problem.signs)
        record.turns.append(turn)
        self._unsaved = True
        if self._log:
            if turn.outcome and (model := self._result(turn.outcome).model):
                self._log.model(model)
            self._log.flush()

    def _result(self, outcome: Outcome) -> Result:
        turns, ranges = self._record.turns, self.ranges
        learned = copy.deepcopy(outcome.learned or {})
        model = learned.pop("model", None)
        solution: Solution = copy.deepcopy(outcome.solution)
        return Result(
            self.problem,
            self.method,
            solution.z,
            solution.x,
            len(self._record.history),
            sum(turn.solves for turn in turns),
            ranges,
            (*outcome.notes, *caveats(self.problem, ranges, any(turn.cut_short for turn in turns))),
            learned,
            model,
            getattr(self._method, "model", None),
        )

    def _save(self) -> None:
        self._unsaved = self._file is not None
        if self._file is None:
            return
        header = {
            "method": self.method,
            "options": self._options,
            "seed": self.seed,
            "time_limit": self._time_limit,
            "source": self._source,
        }
        content = storage.encode("study", header | self._problem_data | self._record.to_data())
        try:
            self._file.write(content)
        except storage.ConflictError as error:
            path = self._file.path
            stem = storage.study_stem(path)
            self._file = storage.GuardedFile(
                storage.unused_name(f"{stem}-copy", ".study.json", path.parent)
            )
            self._file.write(content)
            self._unsaved = False
            raise storage.ConflictError(
                f"{error} That file is left as it is, and your answers are in {self._file.path}."
            ) from None
        self._unsaved = False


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


def _restored_problem(path: FilePath, data: dict[str, Any], given: Problem | None) -> Problem:
    if given is None:
        if data["problem"] is None:
            raise PrefnetError(
                f"{path} was built on a cvxpy model or on functions, which a file cannot hold. "
                "Open it with Study.load(path, problem=...)."
            )
        if fingerprint(data["problem"]) != data["fingerprint"]:
            raise ValueError("its problem has been altered")
        return Problem.from_data(data["problem"])
    check_problem(given)
    if fingerprint(given.to_data()) != data["fingerprint"]:
        raise PrefnetError(f"The problem given differs from the one that {path} began with.")
    return given
