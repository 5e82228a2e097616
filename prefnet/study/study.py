"""One person working through one problem, a question at a time."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from prefnet import storage
from prefnet.study import steering
from prefnet.study.controller import StudyController
from prefnet.study.drawing import Pictures
from prefnet.study.file import open_study
from prefnet.study.judgments import JudgmentTable
from prefnet.study.previous import record_after
from prefnet.study.record import Record
from prefnet.study.result import Result
from prefnet.study.settings import StudySettings
from solvers.dialogue.question import Question
from solvers.errors import LimitError, PrefnetError
from solvers.methods.base import Method
from solvers.problem import Problem
from solvers.reading.text import FilePath, Upload
from solvers.search.ranges import Ranges
from solvers.statements.calls import BlackBox, Call
from solvers.subproblems.engines.other_solvers import checked_solver

if TYPE_CHECKING:
    from prefnet.data.preferences import Preferences


_ON_CARRIED_LIMITS = (
    "To change or lift a limit from before, give limits={NAME: VALUE or None}, or "
    '--limit "NAME none".'
)


class Person(Protocol):
    def answer(self, question: Question) -> Any: ...


class Study:
    """Ask, tell, and so on until `ask` returns None; then read `result`.

    Args:
        problem: What is to be decided.
        method: A method's name, or your own `Method`.
        seed: The same seed and answers give the same study.
        path: Where the study is saved after every change. Without it, nothing is saved.
        time_limit: The seconds that each solve may take.
        logdir: A folder for TensorBoard events.
        limits: The worst value to allow, by objective; see `limit`.
        solver: An installed cvxpy solver, such as "GUROBI", in place of the built-in ones.
        show: Draws an option for the page, the notebook and the report. It gets the `z`, `x`,
            `label` and `variables` of a solution, and gives a Matplotlib figure, an image's bytes
            or a path.
        previous: A study of an earlier form of the problem, or its file. Its answers, limits and
            stated importances carry over, by the objectives' names. In `limits`, None lifts one.
        **options: The method's, such as `rounds`, `feedback`, `model`, `acquisition` or `prior`.
            A `model` from `fit` keeps its shared weights, and learns this person's own numbers.

    Raises:
        PrefnetError: If the method or an option does not fit the problem, or `path` exists already.
        InfeasibleError: If no solution meets the constraints and the `limits`.
        UnboundedError: If an objective can be improved without limit.

    Example:
        >>> study = prefnet.Study(prefnet.benchmark.paper_example(), "tchebycheff", rounds=2)
        >>> while (question := study.ask()) is not None:
        ...     study.tell(question.options[:, 0].argmax())
        >>> study.result.questions
        2
    """

    def __init__(
        self,
        problem: Problem,
        method: str | Method[Any] = "ensemble",
        seed: int = 0,
        path: FilePath | None = None,
        *,
        time_limit: float | None = None,
        logdir: FilePath | None = None,
        limits: Mapping[str, float] | None = None,
        solver: str | None = None,
        show: Callable[[Any], Any] | None = None,
        previous: Study | FilePath | None = None,
        **options: Any,
    ) -> None:
        if path is not None:
            storage.GuardedFile(path)  # refuses an existing file before the ranges are sought
        settings = StudySettings(problem, method, seed, options, time_limit)
        settings.solver = checked_solver(solver)
        if previous is None:
            record = Record.blank(problem, steering.first_limits(problem.objectives, limits))
        else:
            record = record_after(_opened(previous).controller, settings, limits)
        self.controller: StudyController = StudyController(settings, record, None, logdir)
        self.controller.pictures = Pictures(show)
        if path is not None and isinstance(problem.program, BlackBox):
            self.controller.save_as(path)  # so that its very first calls are kept
        try:
            self.controller.open()
        except LimitError as error:
            if previous is None:
                raise
            raise error.advising(_ON_CARRIED_LIMITS) from None
        if path is not None:
            self.controller.save_as(path)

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
        show: Callable[[Any], Any] | None = None,
        **parts: Any,
    ) -> Study:
        """Open a saved study. A file holds no code, so give that again.

        Args:
            path: The study's file, where it goes on being saved.
            problem: The problem, if it is a cvxpy model, functions or a simulator.
            model: Your own module, or the model fitted with it, if the study used one.
            time_limit: Seconds for each solve, in place of the saved limit.
            logdir: A folder for TensorBoard events.
            device: A torch device; the CPU by default.
            show: As for a new study.
            **parts: Your own `method`, `trainer` or `acquisition`, if the study used one.

        Returns:
            The `Study`, just as it was saved.

        Raises:
            StorageError: If the file is damaged.
            PrefnetError: If it cannot be read, or a part that it needs is missing or differs.

        Example:
            >>> _ = prefnet.Study(prefnet.benchmark.paper_example(), path="first.study.json")
            >>> prefnet.Study.load("first.study.json")
            Study: ensemble, 0 answers, open
        """
        opened = open_study(path, problem, parts | {"model": model}, time_limit, device)
        study = cls.controlled_by(StudyController(*opened, logdir))
        study.controller.pictures = Pictures(show)
        study.controller.open()
        for remark in study.controller.on_edits if problem is None else ():
            warnings.warn(remark, stacklevel=2)
        return study

    @classmethod
    def from_json(cls, text: str | bytes, **parts: Any) -> Study:
        """The study that `to_json` wrote. It has no file, until you `save` it.

        Args:
            text: The JSON.
            **parts: As for `load`, such as the `problem` or the `model`, if they are code.

        Returns:
            The `Study`, just as it was written.

        Raises:
            PrefnetError: As for `load`.

        Example:
            >>> prefnet.Study.from_json(prefnet.Study(study.problem).to_json())
            Study: ensemble, 0 answers, open
        """
        if not isinstance(text, str | bytes):
            raise PrefnetError(f"from_json takes the text of to_json, not {type(text).__name__}.")
        content = text.encode(errors="replace") if isinstance(text, str) else text
        return cls.load(Upload("The JSON text", content), **parts)

    def to_json(self) -> str:
        """What its file would hold, for a program that keeps studies in a store of its own.

        Returns:
            The JSON text.

        Raises:
            PrefnetError: If the study was opened only to be looked at.

        Example:
            >>> study.to_json()[:27]
            '{"format": "prefnet-study",'
        """
        return self.controller.to_json()

    @classmethod
    def controlled_by(cls, controller: StudyController) -> Study:
        study = cls.__new__(cls)
        study.controller = controller
        return study

    @property
    def problem(self) -> Problem:
        return self.controller.problem

    @property
    def path(self) -> Path | None:
        return self.controller.path

    @property
    def ranges(self) -> Ranges:
        """The ideal and the nadir; an estimated nadir widens as worse solutions turn up."""
        return self.controller.ranges

    @property
    def history(self) -> list[tuple[Question, Any]]:
        """Each question answered so far, with its answer."""
        return [(question, copy.deepcopy(answer)) for question, answer in self.controller.history]

    @property
    def calls(self) -> list[Call]:
        """A simulator's calls so far: each has `x`, and `z` and `g` or else an `error`."""
        return copy.deepcopy(self.controller.calls)

    @property
    def limits(self) -> dict[str, float]:
        """The limits in force, by objective."""
        return self.controller.limits

    @property
    def result(self) -> Result | None:
        """The result, or None while there are questions left."""
        return self.best if self.ask() is None else None

    @property
    def best(self) -> Result | None:
        """The best solution so far, if there is one yet. It needs no solver."""
        return self.controller.best

    def ask(self) -> Question | None:
        """The open question, worked out if need be; None once the study has a result.

        Returns:
            The same `Question` until it is answered, or None at the end.

        Raises:
            SolverError: If a solve fails. The study is as it was, and `ask` may be called again.
            StorageError: If it cannot be saved.

        Example:
            >>> study.ask() is study.ask()
            True
        """
        if self.controller.shared_budget:  # a group may have several handles
            self.controller.follow_file()
        self.controller.has_moved_on = False
        return self.controller.ask()

    def tell(self, answer: Any, *, question: str | None = None) -> None:
        """Answer the open question. The answer is saved before anything is computed from it.

        Args:
            answer: In the form that the question's `kind` takes. Ratings may also be a dict by
                label, which leaves the rest blank, and a rating may be "unacceptable".
            question: The "id" from `question.to_dict()`. If that question is no longer open, the
                answer is refused, so that one which arrives twice counts once.

        Raises:
            PrefnetError: If the answer does not fit the question, or that is not open.
            StorageError: If it cannot be saved. The answer is then still in memory.

        Example:
            >>> study.ask().kind
            'ratings'
            >>> study.tell([70, 40, None])
        """
        self.controller.tell(answer, question.id if isinstance(question, Question) else question)

    def limit(self, objective: str, value: float | None) -> None:
        """Allow nothing worse than `value`. Like every steer, it replaces the open question.

        Args:
            objective: Its name.
            value: In its own units; None lifts the limit. One that nothing meets is refused.

        Raises:
            InfeasibleError: If no solution meets it. The message gives the best value that can be
                had.
            PrefnetError: If the objective is unknown, or the method takes no limit now.

        Example:
            >>> study.limit("f1", study.ask().options[0, 0])
            >>> bool(study.ask().options[:, 0].min() >= study.limits["f1"])
            True
        """
        self.controller.steer("limit", steering.limit_of, objective, value)

    def aim(self, point: Mapping[str, float]) -> None:
        """Have the next round hold the solution nearest to `point`, and say if that reaches it.

        Args:
            point: The values that you would like, by objective. Some may be left out.

        Raises:
            PrefnetError: If an objective is unknown, a value is far beyond its range, or the method
                takes no aim.

        Example:
            >>> study.aim({"f1": 1000, "f2": 1000})
            >>> study.ask().notes[0]
            'Your aim cannot be reached.'
        """
        self.controller.steer("aim", steering.aim_of, point, self.controller.best_point)

    def importance(self, stated: Mapping[str, float | None]) -> None:
        """Say roughly what matters. It is evidence and no rule, so later answers can outweigh it.

        Args:
            stated: By objective, from 1 (hardly matters) to 5 (matters most). Any may be left
                out, and keeps what was said of it before. None takes that back.

        Raises:
            PrefnetError: If an objective is unknown, a number is off the scale, or the method does
                not learn from it.

        Example:
            >>> study.importance({"f1": 5, "f2": 2})
        """
        self.controller.steer("importance", steering.importances_of, stated)

    def critique(
        self, option: int | str, improve: Sequence[str], relax: Sequence[str] = ()
    ) -> None:
        """Ask for a solution like one of the options. One that cannot exist is refused.

        Args:
            option: Its index, letter or name in the table, in the question that you saw last.
            improve: The objectives that must get better.
            relax: Those that may get worse. The others get no worse.

        Raises:
            InfeasibleError: If no such solution exists.
            PrefnetError: If the option or an objective is unknown, or the method takes no critique.

        Example:
            >>> study.critique(study.ask().options[:, 0].argmin(), ["f1"], relax=["f2"])
        """
        question = self.controller.last_question()
        self.controller.steer("critique", steering.critique_of, question, option, improve, relax)

    def reject(self, option: int | str) -> None:
        """Call an option unacceptable, so that it is neither shown again nor the result.

        Args:
            option: Its index, letter or name in the table, in the question that you saw last.

        Raises:
            PrefnetError: If the option is unknown, or the method cannot rule options out.

        Example:
            >>> study.reject("A")
        """
        self.controller.steer(
            "reject", steering.verdict_on, self.controller.last_question(), option
        )

    def accept(self, option: int | str) -> Result:
        """End with one of the options. `undo` reopens the question.

        Args:
            option: Its index or label, in the question that you saw last; or "favourite" for the
                solution that a result's `learned["favourite"]` names.

        Returns:
            The `Result`, which is that option.

        Raises:
            PrefnetError: If the option is unknown, breaks a limit, or has been ruled out.

        Example:
            >>> wanted = study.ask().options[1]
            >>> bool((study.accept("B").z == wanted).all())
            True
        """
        controller = self.controller
        if isinstance(option, str) and option == steering.FAVOURITE:
            controller.steer("accept", lambda _: steering.favourite_of(controller.outcome))
        else:
            question, marked = controller.last_question(), controller.marked
            controller.steer("accept", steering.acceptance_of, question, option, marked)
        return controller.finish()

    def another_round(self) -> None:
        """Reopen a study that has ended. Its result's `learned["another_round"]` says if that pays.

        Raises:
            PrefnetError: If the study has not ended, its method has no rounds, or nothing new is
                left to ask about.

        Example:
            >>> study = prefnet.Study(prefnet.benchmark.paper_example(), "tchebycheff", rounds=1)
            >>> study.tell(study.ask().options[:, 0].argmax())
            >>> study.another_round()
            >>> study.ask().progress
            'Round 2 of 2'
        """
        self.controller.another_round()
        if self.ask() is None:
            self.undo()
            self.ask()  # so that its file has the result again
            advice = " Load the study with a larger budget." if self.calls else ""
            raise PrefnetError(f"There is no new solution to ask about.{advice}")

    def undo(self) -> None:
        """Take back the latest answer, steer or decision to finish, and reopen that question.

        Raises:
            PrefnetError: If there is nothing to take back.

        Example:
            >>> study.undo()
            >>> study.ask().round
            1
        """
        self.controller.undo()

    def revise(self, index: int, answer: Any) -> None:
        """Replace an answer, and keep all later ones.

        Args:
            index: Its place in `history`.
            answer: The new answer to that question.

        Raises:
            PrefnetError: If the index or the answer is not valid, or the method's answers cannot be
                revised.

        Example:
            >>> study.revise(0, [10, 90, 50])
        """
        self.controller.revise(index, answer)

    def finish(self) -> Result:
        """Stop now, with the best solution that the answers so far support.

        Returns:
            The `Result`.

        Raises:
            PrefnetError: If entries typed on the page have a slip.
            SolverError: If a solve fails.

        Example:
            >>> study.finish().z.shape
            (2,)
        """
        return self.controller.finish()

    def preferences(self) -> Preferences:
        """The answers so far, for `fit`. A blank is its column's mean, or the level "unknown".

        Returns:
            `Preferences` whose attributes are the objectives, and then a table's traits.

        Raises:
            PrefnetError: If no option has been rated or compared yet.

        Example:
            >>> study.preferences().is_rated
            True
        """
        return JudgmentTable({None: self.controller}).preferences()

    def save(self, path: FilePath | None = None) -> None:
        """Save now.

        Args:
            path: A new file, to which the study moves.

        Raises:
            PrefnetError: If the study has no file and no `path` is given, or `path` exists already.
            StorageError: If it cannot be written.

        Example:
            >>> study.save("kept.study.json")
        """
        self.controller.save_as(path)

    def __repr__(self) -> str:
        status = "finished" if self.controller.is_finished else "open"
        return f"Study: {self.controller.method_name}, {len(self.history)} answers, {status}"


def load_or_look(
    path: FilePath, time_limit: float | None = None, logdir: FilePath | None = None
) -> Study:
    """A saved study. One that is built on Python objects can only be looked at."""
    opened = open_study(path, None, {}, time_limit, may_only_look=True)
    return Study.controlled_by(StudyController(*opened, logdir))


def _opened(previous: Study | FilePath) -> Study:
    if isinstance(previous, Study):
        return previous
    if not isinstance(previous, str | PathLike):
        raise PrefnetError(f"previous must be a Study or its file, not {type(previous).__name__}.")
    return load_or_look(previous)


def solve(
    problem: Problem,
    person: Person,
    method: str | Method[Any] = "ensemble",
    seed: int = 0,
    **options: Any,
) -> Result:
    """Run a whole study.

    Args:
        problem: What is to be decided.
        person: Anything whose `answer(question)` gives each answer.
        method: A method's name, or your own `Method`.
        seed: The same seed and answers give the same result.
        **options: As for `Study`.

    Returns:
        The study's `Result`.

    Raises:
        PrefnetError: As for `Study`, or if the person gives an answer that is not valid.

    Example:
        >>> person = prefnet.SimulatedDM(lambda z: z.sum(axis=-1))
        >>> prefnet.solve(prefnet.benchmark.paper_example(), person, "tchebycheff").questions
        5
    """
    if not hasattr(person, "answer"):
        raise PrefnetError(
            "person must have an answer method; wrap a value function in SimulatedDM."
        )
    study = Study(problem, method, seed, **options)
    while (question := study.ask()) is not None:
        take_turn(study, person, question)
    return study.finish()


def take_turn(study: Study, person: Person, question: Question) -> None:
    """Have the person answer or, if they are a simulated one, perhaps steer."""
    if hasattr(person, "steer_or_answer"):
        person.steer_or_answer(study, question)
    else:
        study.tell(person.answer(question))
