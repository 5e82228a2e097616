"""What an interactive method is: a step from the answers so far to a question or a result."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from solvers.checks import Array
from solvers.dialogue.history import History
from solvers.dialogue.question import Question
from solvers.problem import Problem
from solvers.search.ranges import Ranges
from solvers.subproblems.base import Solution, Subproblems

State = dict[str, Any]  # plain data, as JSON can hold it


@dataclass(frozen=True)
class Outcome:
    """A method's final answer."""

    solution: Solution
    notes: tuple[str, ...] = ()
    learned: dict[str, Any] | None = None  # plain data about the person's preferences


@dataclass
class Context:
    """All that a step may use. The study keeps `solutions` and `ranges` from step to step."""

    subproblems: Subproblems
    ranges: Ranges
    rng: np.random.Generator
    history: History
    solutions: list[Solution]
    monitor: Any = None  # receives training curves, if the study is logged

    def __post_init__(self) -> None:
        self.subproblems.rescale(self.ranges.ideal, self.ranges.nadir)

    @property
    def problem(self) -> Problem:
        return self.subproblems.problem

    @property
    def answer(self) -> Any:
        """The latest answer."""
        return self.history[-1][1]

    def keep(self, solution: Solution) -> int:
        """Store a solution, and return the number by which a state can refer to it."""
        for index, kept in enumerate(self.solutions):
            if np.array_equal(kept.z, solution.z):
                return index
        self.solutions.append(solution)
        return len(self.solutions) - 1

    def points(self, ids: Sequence[int]) -> Array:
        """The normalised objective values (n, k) of stored solutions."""
        return self.subproblems.points([self.solutions[i] for i in ids])

    def widen(self, nondominated: Sequence[Solution]) -> None:
        """Stretch estimated ranges over these solutions. This changes the normalisation."""
        z = np.array([s.z for s in nondominated]).reshape(-1, self.subproblems.count)
        self.ranges = self.ranges.widened(z, self.problem.signs)
        self.subproblems.rescale(self.ranges.ideal, self.ranges.nadir)

    def question(self, kind: str, options: Array, **details: Any) -> Question:
        """A question about `options` (n, k), with the study's ranges filled in."""
        defaults: dict[str, Any] = {
            "ideal": self.ranges.ideal,
            "nadir": self.ranges.nadir,
            "round": len(self.history) + 1,
            "ids": (None,) * len(options),
            "tags": ("",) * len(options),
            "attainable": (True,) * len(options),
        }
        return Question(kind, self.problem.objectives, options, **(defaults | details))

    def question_about(
        self, kind: str, ids: Sequence[int], incumbent: int | None = None, **details: Any
    ) -> Question:
        """A question about stored solutions, tagged with their table rows and the `incumbent`."""
        tags = tuple(self.tag(i, incumbent) for i in ids)
        options = np.array([self.solutions[i].z for i in ids])
        return self.question(kind, options, ids=tuple(ids), tags=tags, **details)

    def tag(self, solution: int, incumbent: int | None) -> str:
        label = self.problem.label_of(self.solutions[solution].x)
        return ", ".join(filter(None, (label, "best so far" if solution == incumbent else "")))


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A method's fields are its options. It does no input or output and keeps nothing itself."""

    # Whether the state is independent of earlier answers, so that they can be changed.
    revisable: ClassVar[bool] = False

    @staticmethod
    def unfit(problem: Problem) -> str | None:
        """What the method needs and `problem` lacks, as the end of "The method needs …"."""
        return None

    def to_data(self, problem: Problem) -> dict[str, Any]:
        """The options as a study file holds them, checked against `problem`."""
        return dict(vars(self))

    @abstractmethod
    def step(self, context: Context, state: State) -> tuple[State, Question | Outcome]:
        """Take in the latest answer and go on. `state` is empty at first, and may be changed."""

    def best(self, history: History, state: State) -> int | None:
        """The stored solution that is best so far, found without any solve."""
        return history.favourite

    def stop(self, context: Context, state: State) -> Outcome:
        """The result if the person stops here. `state` has taken in every answer."""
        best = self.best(context.history, state)
        if best is not None:
            return Outcome(context.solutions[best])
        if context.solutions:
            return Outcome(context.solutions[0])
        return Outcome(context.subproblems.tchebycheff(np.ones(context.subproblems.count)))
