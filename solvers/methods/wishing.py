"""The common course of methods in which the person says what they would like, and then picks."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from solvers import checks
from solvers.dialogue.history import History
from solvers.dialogue.question import Question
from solvers.methods.base import Context, Method, Outcome
from solvers.search.sampling import spread_out
from solvers.subproblems.solutions import Solution


@dataclass(frozen=True, kw_only=True)
class WishingMethod(Method[Any]):
    """Each of `rounds` is two questions: a wish about the current solution, then a choice."""

    rounds: int = 5

    kind: ClassVar[str]  # of the question that takes the wish

    def __post_init__(self) -> None:
        checks.whole(self.rounds, "rounds")

    @abstractmethod
    def solutions_for(self, context: Context, question: Question, wish: Any) -> list[Solution]: ...

    def takes(self, steer: str, history: History) -> bool:
        return steer in ("accept", "limit")

    def best(self, history: History, state: Any) -> int | None:
        favourite = history.favourite
        return next(iter(history.eligible), None) if favourite is None else favourite

    def step(self, context: Context, state: Any) -> Question | Outcome:
        history, subproblems = context.history, context.subproblems
        done = sum(question.kind == self.kind for question, _ in history)
        current = self.best(history, state)
        if current is None:
            current = context.keep(subproblems.project(np.full(subproblems.count, 0.5)))
        has_wished = bool(history) and history[-1][0].kind == self.kind
        if has_wished:
            found = [subproblems.undominated(s) for s in self.solutions_for(context, *history[-1])]
            context.widen(found)
            distinct = spread_out(subproblems.points(found), len(found), context.points([current]))
            if ids := [context.keep(found[i]) for i in sorted(distinct)]:
                return context.question_about(
                    "choice", [current, *ids], current, round=done, rounds=self.rounds
                )
        if done >= self.rounds:
            return Outcome(context.solutions[current])
        notes = ("That wish leads back to the same solution.",) * has_wished
        return context.question_about(
            self.kind, [current], round=done + 1, rounds=self.rounds, notes=notes
        )
