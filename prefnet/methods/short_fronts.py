"""Noticing that an integer problem has few solutions, which are then scanned and not sought."""

from __future__ import annotations

import numpy as np

from prefnet.methods.memory import Memory
from solvers.methods.base import Context
from solvers.search.enumeration import rest_of_front
from solvers.statements.dominance import nondominated
from solvers.subproblems.base import Listing, Solution

_MOST_SOLVES = 40


def recall_front(context: Context, state: Memory) -> None:
    if state.front:
        solutions = [context.solutions[i] for i in state.front]
        context.subproblems.adopt(
            Listing(np.array([s.z for s in solutions]), np.array([s.x for s in solutions]))
        )


def scarce_solutions(
    context: Context, state: Memory, known: list[Solution], wanted: int
) -> list[Solution]:
    """Up to `wanted` more. If none is left after them, the front is scanned from now on."""
    subproblems = context.subproblems
    is_open = not subproblems.listing and not subproblems.is_local
    if not (is_open and context.problem.is_discrete and context.ranges.ideal_is_exact):
        return []
    with subproblems.slowed():
        found, is_whole = rest_of_front(subproblems, known, wanted, _MOST_SOLVES)
    if is_whole and not context.history.limits:
        every = known + found
        front = nondominated(subproblems.points(every))
        state.front = [context.keep(every[i]) for i in front]
        recall_front(context, state)
    return found
