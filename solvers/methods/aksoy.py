"""Aksoy's interactive branch and bound.

Aksoy (1990), Naval Research Logistics 37, 403-417, as given in Appendix C of Allen (1992). Two
objectives, any variables. Exact for any increasing value function.

The front is covered by boxes between known points. A box is dropped if the incumbent is at least
as good as its ideal corner, and is otherwise split at the middle of the second objective. Boxes
thinner than `tolerance`, a share of the range, are dropped unasked: by default 0 on tables and
integer programs and 0.02 elsewhere.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain
from typing import Any, ClassVar

import numpy as np

from solvers import checks
from solvers.dialogue.question import Question
from solvers.methods.base import Context, Outcome
from solvers.methods.bicriterion import PairwiseMethod, PairwiseState, front_ends, proven_best
from solvers.plain_data import require_rows, require_stored
from solvers.problem import Problem

_CORNER = "not attainable: the best that this part of the front could offer"


class Boxes(PairwiseState):
    challengers: list[int]  # solutions that have yet to meet the incumbent
    boxes: list[list[int]]  # the solutions at each open box's left and right end


@dataclass(frozen=True, kw_only=True)
class BranchAndBound(PairwiseMethod[Boxes]):
    tolerance: float | None = None

    state_type: ClassVar[Any] = Boxes

    def __post_init__(self) -> None:
        if self.tolerance is not None:
            checks.positive(self.tolerance, "tolerance", or_zero=True)

    @staticmethod
    def unfit(problem: Problem) -> str | None:
        return None if len(problem.objectives) == 2 else PairwiseMethod.unfit(problem)

    def _thinnest(self, problem: Problem) -> float:
        if problem.is_discrete:
            return max(self.tolerance or 0.0, 1e-14)
        return 0.02 if self.tolerance is None else max(self.tolerance, 1e-4)

    def check_state(self, state: Boxes, problem: Problem, solutions: int) -> None:
        require_rows(state.boxes, 2)
        require_stored([state.incumbent, *state.challengers, *chain(*state.boxes)], solutions)

    def begin(self, context: Context) -> Boxes:
        left, right = front_ends(context)
        return Boxes(right, [left], [[left, right]])

    def _take_in(self, context: Context, state: Boxes) -> None:
        if state.challengers:
            challenger = state.challengers.pop(0)
            if context.answer == 1:
                state.incumbent = challenger
        elif context.answer == 1:
            self._split(context, state)
        else:
            state.boxes.pop(0)

    def step(self, context: Context, state: Boxes) -> Question | Outcome:
        if context.history:
            self._take_in(context, state)
        incumbent = state.incumbent
        while state.boxes and not state.challengers:
            left, right = context.points(state.boxes[0])
            corner = np.maximum(left, right)
            if np.abs(left - right).min() <= self._thinnest(context.problem):
                state.boxes.pop(0)
            elif (corner >= context.points([incumbent])[0]).all():
                self._split(context, state)
            else:
                return _corner_question(context, incumbent, state.boxes[0])
        if state.challengers:
            pair = [incumbent, state.challengers[0]]
            return context.question_about("pair", pair, incumbent)
        if context.problem.is_discrete and not self.tolerance:
            return proven_best(context, incumbent)
        note = f"The search stopped at {self._thinnest(context.problem):.2%} of the ranges."
        return Outcome(context.solutions[incumbent], (note,))

    def _split(self, context: Context, state: Boxes) -> None:
        """Replace the first box by its parts above and below the middle."""
        subproblems, thinnest = context.subproblems, self._thinnest(context.problem)
        left, right = state.boxes.pop(0)
        middle = context.points([left, right])[:, 1].mean()
        above = subproblems.lexicographic((0, 1), np.array([-np.inf, middle]))
        upper = left if above is None else context.keep(above)
        below = subproblems.beyond(np.array([context.points([upper])[0, 0], -np.inf]), order=(1, 0))
        lower = right if below is None else context.keep(below)
        seen = [left, right]
        for new, box in ((upper, [left, upper]), (lower, [lower, right])):
            distances = np.abs(context.points(seen) - context.points([new])).max(axis=1)
            if distances.min() > thinnest / 2:
                state.challengers.append(new)
                seen.append(new)
            if distances[:2].min() > 1e-14:
                state.boxes.append(box)


def _corner_question(context: Context, incumbent: int, box: list[int]) -> Question:
    corner = [context.solutions[box[1]].z[0], context.solutions[box[0]].z[1]]
    return context.question(
        "pair",
        np.array([context.solutions[incumbent].z, corner]),
        ids=(incumbent, None),
        tags=(context.tag(incumbent, incumbent), _CORNER),
        attainable=(True, False),
    )
