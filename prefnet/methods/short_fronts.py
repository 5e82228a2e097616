"""A thorough search where quick solves find too few solutions. A whole front is then scanned."""

from __future__ import annotations

import numpy as np

from prefnet.methods.posterior_optima import VISIBLE
from prefnet.methods.state import EnsembleState
from solvers.methods.base import Context
from solvers.search.enumeration import rest_of_front
from solvers.statements.dominance import nondominated
from solvers.subproblems.solutions import Listing, Solution

_MOST_SOLVES = 40


def recall_front(context: Context, state: EnsembleState) -> None:
    if state.front:
        solutions = [context.solutions[i] for i in state.front]
        context.subproblems.adopt(
            Listing(np.array([s.z for s in solutions]), np.array([s.x for s in solutions]))
        )


def scarce_solutions(
    context: Context, state: EnsembleState, known: list[Solution], wanted: int
) -> list[Solution]:
    """Find up to `wanted` more. If none is left after them, the front is scanned from now on."""
    subproblems, problem = context.subproblems, context.problem
    if subproblems.listing or subproblems.is_local or not problem.has_integers:
        return []
    # With continuous variables too, the next solution may be a hair's breadth away.
    gap = 0.0 if problem.is_discrete else VISIBLE
    top = 1.0 if context.ranges.ideal_is_exact else np.inf
    with subproblems.slowed():
        found, is_whole = rest_of_front(subproblems, known, wanted, _MOST_SOLVES, gap=gap, top=top)
    if is_whole and problem.is_discrete and not context.history.limits:
        every = known + found
        front = nondominated(subproblems.points(every))
        state.front = [context.keep(every[i]) for i in front]
        recall_front(context, state)
    return found
