"""One person working through one problem, a question at a time."""

from __future__ import annotations

import copy
from pathlib import Path
from typing import Any, Protocol

from prefnet import storage
from prefnet.study.conductor import Conductor
from prefnet.study.file import StudyFile, open_study
from prefnet.study.record import Record
from prefnet.study.result import Result
from prefnet.study.settings import Settings
from solvers.dialogue.question import Question
from solvers.errors import PrefnetError
from solvers.methods.base import Method
from solvers.problem import Problem
from solvers.reading.text import FilePath
from solvers.search.ranges import Ranges, ranges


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
        **options: The method's, such as `rounds`, `feedback`, `model`, `acquisition` or `prior`.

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
        **options: Any,
    ) -> None:
        file = None if path is None else StudyFile(storage.GuardedFile(path))
        settings = Settings(problem, method, seed, options, time_limit)
        record = Record(ranges(problem, time_limit=time_limit), [], [], [])
        settings.prepare(record.ranges)
        self.conductor = Conductor(settings, record, file, logdir)
        self.conductor.save()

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
        **parts: Any,
    ) -> Study:
        """Open a saved study, without any solve. A file holds no code, so give that again.

        Args:
            path: The study's file, where it goes on being saved.
            problem: The problem, if it is a cvxpy model or functions.
            model: Your own module, if the study used one.
            time_limit: Seconds for each solve, in place of the saved limit.
            logdir: A folder for TensorBoard events.
            device: A torch device; the CPU by default.
            **parts: Your own `method`, `trainer` or `acquisition`, if the study used one.

        Example:
            >>> _ = prefnet.Study(prefnet.benchmark.paper_example(), path="first.study.json")
            >>> prefnet.Study.load("first.study.json")
            Study: ensemble, 0 answers, open
        """
        study = cls.__new__(cls)
        opened = open_study(path, problem, parts | {"model": model}, time_limit, device)
        study.conductor = Conductor(*opened, logdir)
        return study

    @property
    def problem(self) -> Problem:
        return self.conductor.problem

    @property
    def path(self) -> Path | None:
        return self.conductor.path

    @property
    def ranges(self) -> Ranges:
        """The ideal and the nadir; an estimated nadir widens as worse solutions turn up."""
        return self.conductor.ranges

    @property
    def history(self) -> list[tuple[Question, Any]]:
        """Each question answered so far, with its answer."""
        return [(question, copy.deepcopy(answer)) for question, answer in self.conductor.history]

    @property
    def result(self) -> Result | None:
        """The result, or None while there are questions left."""
        return self.best if self.ask() is None else None

    @property
    def best(self) -> Result | None:
        """The best solution so far, if there is one yet. It needs no solver."""
        return self.conductor.best

    def ask(self) -> Question | None:
        """The open question, worked out if need be; None once the study has a result.

        Example:
            >>> study.ask() is study.ask()
            True
        """
        return self.conductor.ask()

    def tell(self, answer: Any) -> None:
        """Answer the open question. The answer is saved before anything is computed from it.

        Args:
            answer: In the form that the question's `kind` takes.

        Example:
            >>> study.ask().kind
            'ratings'
            >>> study.tell([70, 40, None])
        """
        self.conductor.tell(answer)

    def undo(self) -> None:
        """Take back the latest answer, or the decision to finish, and reopen that question.

        Example:
            >>> study.undo()
            >>> study.ask().round
            1
        """
        self.conductor.undo()

    def revise(self, index: int, answer: Any) -> None:
        """Replace an answer, and keep all later ones.

        Args:
            index: Its place in `history`.
            answer: The new answer to that question.

        Example:
            >>> study.revise(0, [10, 90, 50])
        """
        self.conductor.revise(index, answer)

    def finish(self) -> Result:
        """Stop now, with the best solution that the answers so far support.

        Example:
            >>> study.finish().z.shape
            (2,)
        """
        return self.conductor.finish()

    def save(self, path: FilePath | None = None) -> None:
        """Save now.

        Args:
            path: A new file, to which the study moves.

        Example:
            >>> study.save("kept.study.json")
        """
        self.conductor.save_as(path)

    def __repr__(self) -> str:
        status = "finished" if self.conductor.is_finished else "open"
        return f"Study: {self.conductor.method_name}, {len(self.history)} answers, {status}"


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
        study.tell(person.answer(question))
    return study.finish()
