"""What an interactive method is: a step from the answers so far to a question or a result."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np

from solvers import checks
from solvers.checks import Array
from solvers.dialogue.history import History
from solvers.dialogue.question import KINDS, Question
from solvers.problem import Problem
from solvers.search.ranges import Ranges
from solvers.search.sampling import dispersed
from solvers.subproblems.base import Subproblems
from solvers.subproblems.solutions import Solution

State = TypeVar("State")


@dataclass(frozen=True)
class Outcome:
    """A method's final answer: one of the study's solutions, and `notes` on what is not exact.

    Example:
        >>> def step(self, context, state):
        ...     return prefnet.Outcome(context.solutions[context.history.favourite])
    """

    solution: Solution
    notes: tuple[str, ...] = ()
    learned: dict[str, Any] | None = None  # plain data about the person's preferences
    ranking: tuple[int, ...] = ()  # stored solutions, best first, if the method knows better
    contenders: tuple[int, ...] = ()  # stored solutions that are runners-up, however alike
    is_liked_as_it_is: bool = False  # whether one that dominates it must not take its place


@dataclass
class Context:
    """All that a step may use. The study keeps `solutions` and `ranges` from step to step.

    `subproblems` finds solutions, `rng` is seeded for this step, and `history` has the answers.
    """

    subproblems: Subproblems
    ranges: Ranges
    rng: np.random.Generator
    history: History
    solutions: list[Solution]
    monitor: Any = None  # receives training curves, if the study is logged

    def __post_init__(self) -> None:
        self.subproblems.rescale(self.ranges.ideal, self.ranges.nadir)
        self.subproblems.limit_to(self.history.floors(self.problem.objectives))
        self.subproblems.rule_out([self.solutions[i] for i in self.history.rejected])

    @property
    def problem(self) -> Problem:
        return self.subproblems.problem

    @property
    def answer(self) -> Any:
        """The latest answer."""
        return self.history[-1][1]

    @property
    def seen(self) -> list[Solution]:
        """The solutions that the person has answered about, or turned down."""
        return [self.solutions[i] for i in sorted({*self.history.shown, *self.history.rejected})]

    def allows(self, solution: Solution) -> bool:
        """Whether it obeys the person's limits, and has not been turned down."""
        refused = (self.solutions[i] for i in self.history.rejected)
        return self.subproblems.admits(solution) and not any(
            self.subproblems.are_alike(solution, other)
            or (self.subproblems.is_noisy and np.array_equal(solution.x, other.x))
            for other in refused
        )

    def keep(self, solution: Solution) -> int:
        """Store a solution, so that a state or a question can refer to it.

        Args:
            solution: One that `subproblems` found.

        Returns:
            Its number, which is its place in `solutions`. One that is there already keeps its own.

        Example:
            >>> context.keep(context.subproblems.weighted_sum([1, 0]))
            0
        """
        for index, kept in enumerate(self.solutions):
            if self.subproblems.are_alike(kept, solution):
                return index
        self.solutions.append(solution)
        return len(self.solutions) - 1

    def points(self, ids: Sequence[int]) -> Array:
        """Normalise stored solutions.

        Args:
            ids: Their numbers.

        Returns:
            Their objective values (n, k), from 0 at the nadir to 1 at the ideal.

        Example:
            >>> context.points([context.keep(context.subproblems.weighted_sum([1, 0]))])
            array([[1., 0.]])
        """
        return self.subproblems.points([self.solutions[i] for i in ids])

    def inputs(self, ids: Sequence[int]) -> Array:
        """The `points` of stored solutions, followed by a table's features."""
        return self.subproblems.inputs([self.solutions[i] for i in ids])

    def widen(self, nondominated: Sequence[Solution]) -> None:
        """Stretch estimated ranges over these solutions. This changes the normalisation."""
        z = np.array([s.z for s in nondominated]).reshape(-1, self.subproblems.count)
        self.ranges = self.ranges.widened(self.subproblems.ordinary(z), self.problem.signs)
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
        form = KINDS[checks.one_of(kind, "kind of question", KINDS)]
        if form.is_cardinal:
            # The scale's ends stay put when the ranges widen, or ratings would not be comparable.
            first = next((q for q, _ in self.history if q.anchor is not None), None)
            defaults["anchor"] = first.anchor if first else self.ranges.nadir
            defaults["ideal"] = first.ideal if first else self.ranges.ideal
        details = defaults | details
        leads = self.problem.signs * (options - details["ideal"])
        if kind == "ratings" and (leads > 1e-3 * self.subproblems.span).any():
            beyond = "Some values beat those that count as 100, so you may rate above it."
            details["notes"] = (*details.get("notes", ()), beyond)
        return Question(kind, self.problem.objectives, options, **details)

    def question_about(
        self, kind: str, ids: Sequence[int], incumbent: int | None = None, **details: Any
    ) -> Question:
        """Make a question about stored solutions.

        Args:
            kind: Such as "ratings" or "choice".
            ids: The solutions' numbers.
            incumbent: The number of the one to tag as the best so far.
            details: Further fields of the question, such as `notes`.

        Returns:
            The `Question`, for `step` to return.

        Raises:
            PrefnetError: If the kind is unknown.

        Example:
            >>> ends = [context.subproblems.weighted_sum(row) for row in np.eye(2)]
            >>> context.question_about("choice", [context.keep(end) for end in ends]).labels
            ['A', 'B']
        """
        tags = tuple(self.tag(i, incumbent) for i in ids)
        options = np.array([self.solutions[i].z for i in ids])
        return self.question(kind, options, **{"ids": tuple(ids), "tags": tags} | details)

    def tag(self, solution: int, incumbent: int | None) -> str:
        label = self.problem.label_of(self.solutions[solution].x)
        return ", ".join(filter(None, (label, "best so far" if solution == incumbent else "")))


@dataclass(frozen=True, kw_only=True)
class Method(ABC, Generic[State]):
    """The base of all methods. Subclass it as a frozen dataclass, whose fields are its options.

    A study calls `begin` once, and then `step` before each question, until that returns an
    `Outcome`. If the person finishes early, it calls `stop`. A method does no input or output, and
    keeps nothing in itself: what it must remember goes in `state`, which is saved after each step.
    The state is a dict of plain data, unless `state_type` names a dataclass.

    Example:
        >>> class Balanced(prefnet.Method):
        ...     def step(self, context, state):
        ...         return prefnet.Outcome(context.subproblems.tchebycheff(np.ones(3)))
        >>> prefnet.Study(prefnet.benchmark.paper_example(), Balanced()).result.questions
        0
    """

    state_type: ClassVar[Any] = dict
    # Whether the state is independent of earlier answers, so that they can be changed.
    revisable: ClassVar[bool] = False

    @staticmethod
    def unfit(problem: Problem) -> str | None:
        """What the method needs and `problem` lacks, as the end of "The method needs …"."""
        return None

    @property
    def skips_proofs(self) -> bool:
        """Whether, on an integer model, its options need no proof that nothing dominates them."""
        return False

    def share_of_calls(self, answered: int) -> float:
        """The share of a simulator's budget to have spent once that many questions are answered."""
        return 1.0

    def takes(self, steer: str, history: History) -> bool:
        """Whether the person may steer it in that way now. The open question is then dropped."""
        return steer == "accept"

    def heeds_earlier_answers(self, problem: Problem) -> bool:
        """Whether it learns from the answers that a study takes over from a previous one."""
        return False

    def prepared(self, problem: Problem, ranges: Ranges) -> Self:
        """The method with any option that depends on the ranges worked out, for a new study."""
        return self

    def stored_options(self, problem: Problem) -> dict[str, Any]:
        """The options for a study file. It raises a `PrefnetError` if they do not fit `problem`."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def check_state(self, state: State, problem: Problem, solutions: int) -> None:
        """Raise a `ValueError` if a state from a file does not fit that many stored `solutions`."""

    def check_outcome(self, outcome: Outcome, problem: Problem) -> None:
        """Raise a `ValueError` if what an outcome from a file has `learned` is damaged."""

    def begin(self, context: Context) -> State:
        """The state before the first step."""
        state: State = self.state_type()
        return state

    @abstractmethod
    def step(self, context: Context, state: State) -> Question | Outcome:
        """Take in the latest answer, if there is one, and go on. It may change `state`."""

    def best(self, history: History, state: State) -> int | None:
        """The stored solution that is best so far, found without any solve."""
        return history.favourite

    def stop(self, context: Context, state: State) -> Outcome:
        """The result if the person stops here. `state` has taken in every answer."""
        best = self.best(context.history, state)
        if best is not None:
            return Outcome(context.solutions[best])
        if allowed := next(filter(context.allows, context.solutions), None):
            return Outcome(allowed)
        balanced = context.subproblems.tchebycheff(np.ones(context.subproblems.count))
        if context.allows(balanced):
            return Outcome(balanced)
        others = dispersed(context.subproblems, 3, context.rng, context.seen)
        if allowed := next(filter(context.allows, others), None):
            return Outcome(allowed)
        return Outcome(balanced, ("You turned down every solution that was found, this one too.",))

    def accept(self, context: Context, state: State, solution: int) -> Outcome:
        """The result if the person takes that stored solution."""
        return Outcome(context.solutions[solution])
