"""The artificial cutting plane method.

Allen (1992), thesis, Mississippi State University, chapter 3. Two objectives, on tables and
integer programs. Exact for any increasing quasiconcave value function.

The incumbent meets the point that gains most in one objective for each unit lost in the other.
The loser, and all that lies beyond it, is cut off. `first` is the side that swings first.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from solvers import checks
from solvers.checks import Array
from solvers.dialogue.pair import TIE
from solvers.dialogue.question import Question
from solvers.methods.base import Context, Outcome
from solvers.methods.bicriterion import PairwiseMethod, PairwiseState, front_ends, proven_best
from solvers.plain_data import require_rows, require_stored
from solvers.problem import Problem

_SIDES = ("right", "left")  # a side's index is that of the objective which gains there
_ON_THE_LINE = 1e-10  # rounding error in a normalised height


class Cuts(PairwiseState):
    limits: list[int | None]  # for each objective, the solution that the best must strictly exceed
    empty: list[tuple[float, float]]  # normalised points with no solution beyond them


@dataclass(frozen=True, kw_only=True)
class CuttingPlane(PairwiseMethod[Cuts]):
    first: str = "right"

    state_type: ClassVar[Any] = Cuts

    def __post_init__(self) -> None:
        checks.one_of(self.first, "side", _SIDES)

    def check_state(self, state: Cuts, problem: Problem, solutions: int) -> None:
        require_rows([state.limits], 2)
        require_stored([state.incumbent, *state.limits], solutions)

    def begin(self, context: Context) -> Cuts:
        return Cuts(front_ends(context)[_SIDES.index(self.first)], [None, None], [])

    def step(self, context: Context, state: Cuts) -> Question | Outcome:
        first = _SIDES.index(self.first)
        if context.history:
            _cut(context, state)
        for gaining in (first, 1 - first):
            if (challenger := _swing(context, state, gaining)) is not None:
                incumbent = state.incumbent
                return context.question_about("pair", [incumbent, challenger], incumbent)
        return proven_best(context, state.incumbent)


def _cut(context: Context, state: Cuts) -> None:
    """Cut off the loser's side; after a tie, both sides."""
    question, answer = context.history[-1]
    pair = [i for i in question.ids if i is not None]
    points = context.points(pair)
    for loser in (0, 1) if answer == TIE else (1 - answer,):
        state.limits[int(points[loser, 0] > points[1 - loser, 0])] = pair[loser]
    state.incumbent = pair[1 if answer == TIE else answer]


def _swing(context: Context, state: Cuts, gaining: int) -> int | None:
    """The remaining solution with the best ratio of gain to loss, seen from the incumbent."""
    subproblems, losing = context.subproblems, 1 - gaining
    origin = context.points([state.incumbent])[0]
    limits = origin.copy()
    limit = state.limits[losing]
    limits[losing] = -np.inf if limit is None else context.points([limit])[0, losing]
    if listing := subproblems.listing:
        subproblems.solves += 1
        position = _steepest(subproblems.normalize(listing.z), origin, gaining, limits)
        return None if position is None else context.keep(listing.solution(position))
    return _dinkelbach(context, state, origin, gaining, limits)


def _steepest(points: Array, origin: Array, gaining: int, limits: Array) -> int | None:
    """The best of `points` (n, 2) above `limits`; of several on one line, the farthest."""
    inside = np.flatnonzero((points > limits + 1e-14).all(axis=1))
    if not len(inside):
        return None
    gains = points[inside, gaining] - origin[gaining]
    costs = (origin[1 - gaining] - points[inside, 1 - gaining]) / gains
    tied = costs <= costs.min() + 1e-12 * abs(costs.min())
    return int(inside[np.where(tied, gains, 0).argmax()])


def _dinkelbach(
    context: Context, state: Cuts, origin: Array, gaining: int, limits: Array
) -> int | None:
    """Look above the line to the best point known until the solver finds nothing there.

    Every solve's optimum is nondominated and is kept, so later swings start near their end.
    """
    subproblems = context.subproblems
    while True:
        known = subproblems.points(context.solutions)
        best = _steepest(known, origin, gaining, limits)
        if best is None and _is_known_empty(context, state, origin, gaining, limits):
            return None
        towards = known[state.limits[1 - gaining] if best is None else best]
        weights = np.abs(towards - origin)[::-1]
        weights /= weights.sum()
        found = subproblems.beyond(limits, weights)
        if found is None:
            state.empty.append(np.maximum(limits, -1).tolist())
            return best
        context.keep(found)
        height = weights @ (subproblems.normalize(found.z) - origin)
        if best is not None and height <= _ON_THE_LINE:
            return _steepest(subproblems.points(context.solutions), origin, gaining, limits)


def _is_known_empty(
    context: Context, state: Cuts, origin: Array, gaining: int, limits: Array
) -> bool:
    losing = 1 - gaining
    if state.limits[losing] is None:
        return True  # the front's end on that side is known, and is not beyond the incumbent
    # A point that gains must also lose, since the incumbent is nondominated.
    if origin[losing] - limits[losing] < 3 * context.subproblems.strict_margins()[losing]:
        return True
    return any((limits >= empty).all() for empty in state.empty)
