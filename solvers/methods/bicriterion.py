"""What the two-objective methods share. "Right" is more of the first objective."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from msgspec import Struct

from solvers.dialogue.history import History
from solvers.dialogue.pair import TIE
from solvers.methods.base import Context, Method, Outcome
from solvers.problem import Problem
from solvers.search.ranges import payoff_of
from solvers.subproblems.base import STRICT


class PairwiseState(Struct):
    """The least that the state of a `PairwiseMethod` holds."""

    incumbent: int


ContestState = TypeVar("ContestState", bound=PairwiseState)


@dataclass(frozen=True, kw_only=True)
class PairwiseMethod(Method[ContestState]):
    """Asks only which of two points is better."""

    @staticmethod
    def unfit(problem: Problem) -> str | None:
        if len(problem.objectives) != 2:
            return f"exactly two objectives, not {len(problem.objectives)}"
        if not problem.is_discrete:
            return "a table, or objectives that depend on integer variables only"
        return None

    def takes(self, steer: str, history: History) -> bool:
        """Its proof rests on every answer, so it takes a limit only before the first."""
        return steer == "accept" or (steer == "limit" and not history)

    def best(self, history: History, state: ContestState) -> int | None:
        incumbent = state.incumbent
        # The state may not have taken in the latest answer yet.
        if history and history[-1][1] != TIE:
            question, answer = history[-1]
            if question.ids[1 - answer] == incumbent and question.ids[answer] is not None:
                return question.ids[int(answer)]
        return incumbent


def front_ends(context: Context) -> tuple[int, int]:
    """The stored solutions at the left and the right end of the front."""
    subproblems = context.subproblems
    if listing := subproblems.listing:
        subproblems.solves += 2  # as the thesis counts them
        right, left = map(listing.solution, subproblems.normalize(listing.z).argmax(axis=0))
    elif context.history.limits:
        right, left = (
            subproblems.break_ties(subproblems.weighted_sum(np.eye(2)[order[0]]), order)
            for order in ((0, 1), (1, 0))
        )
    else:
        right, left = payoff_of(subproblems)
    return context.keep(left), context.keep(right)


def proven_best(context: Context, solution: int) -> Outcome:
    """The outcome of an exact method, with a note if its strict inequalities were not exact."""
    note = f"Values within {STRICT:g} of an objective's range were taken as equal."
    is_exact = (context.subproblems.strict_margins() != STRICT).all()
    return Outcome(context.solutions[solution], () if is_exact else (note,))
