"""What a method does about a person's steers."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from solvers import display
from solvers.checks import Array
from solvers.dialogue.steers import Aim, Critique
from solvers.errors import SolverError
from solvers.methods.base import Context
from solvers.search.steering import aimed, critiqued, reaches
from solvers.subproblems.solutions import Solution

_MODEST_GIVE = 0.12  # of a range: what a critique's second, more cautious solution gives up
_SLACKS = (0.1, 0.3, 1.0)  # how far past a limit to look for what it costs, as shares of a range


class SteeredSolution(NamedTuple):
    solution: Solution
    tag: str


def target_of(context: Context, point: dict[str, float]) -> Array:
    """An aim as a normalised point (k,), with NaN for objectives left out."""
    values = [point.get(objective.name, np.nan) for objective in context.problem.objectives]
    return context.subproblems.normalize(np.array(values))


def mask_of(context: Context, names: Iterable[str]) -> Array:
    return np.isin([objective.name for objective in context.problem.objectives], list(names))


def answer_to(context: Context, critique: Critique, give: float = np.inf) -> Solution | None:
    masks = mask_of(context, critique.improve), mask_of(context, critique.relax)
    return critiqued(context.subproblems, context.points([critique.solution])[0], *masks, give)


def offers(context: Context) -> tuple[list[SteeredSolution], list[str]]:
    """The solutions that the latest aims and critiques lead to, and notes on them."""
    first, second, notes = list[SteeredSolution](), list[SteeredSolution](), list[str]()
    for wish in context.history.open_wishes:
        if isinstance(wish, Aim):
            target = target_of(context, wish.point)
            solution = aimed(context.subproblems, target)
            is_reached = reaches(context.subproblems, solution, target)
            tag = "meets your aim" if is_reached else "nearest to your aim"
            first.append(SteeredSolution(solution, tag))
            notes.append(f"Your aim {'can' if is_reached else 'cannot'} be reached.")
        elif full := answer_to(context, wish):
            tag = f"from your critique of {wish.option}"
            first.append(SteeredSolution(full, tag))
            if modest := answer_to(context, wish, _MODEST_GIVE):
                second.append(SteeredSolution(modest, tag))
        else:
            notes.append(f"Within your limits, {wish.option} cannot be improved as you asked.")
    return first + second, notes


def limit_note(context: Context, objective: int, chosen: Solution, freer: Solution | None) -> str:
    """What a limit costs: how `freer`, which is found without it, differs from `chosen`."""
    objectives, subproblems = context.problem.objectives, context.subproblems
    limit = context.history.limits[objectives[objective].name]
    if freer is None or subproblems.admits(freer):
        return f"Your limit of {limit} does not seem to hold you back."
    changes = np.diff(subproblems.points([chosen, freer]), axis=0)[0]

    def change(i: int) -> str:
        known = (context.problem.program.as_known(s.z, s.x) for s in (freer, chosen))
        new, old = (objectives[i].text(z[i], subproblems.span[i]) for z in known)
        return f"{objectives[i].title} {new} in place of {old}"

    gains = [change(i) for i in np.argsort(-changes)[:3] if changes[i] > 1e-3]
    losses = [change(i) for i in np.argsort(changes) if changes[i] < -1e-3 and i != objective]
    gained = f"you could have {display.joined(gains)}" if gains else "little would improve"
    lost = f", but also {display.joined(losses)}" if losses else ""
    return f"Your limit of {limit} has a cost. With {change(objective)}, {gained}{lost}."


def limit_costs(context: Context, chosen: Solution) -> list[str]:
    """Notes on what each limit costs.

    With no model of the person, a limit binds if it alone stops a gain in all the others.
    """
    notes = []
    for objective in np.flatnonzero(np.isfinite(context.subproblems.limits)).tolist():
        with contextlib.suppress(SolverError):  # the result stands without the note
            freer = _beyond(context, objective, chosen)
            notes.append(limit_note(context, objective, chosen, freer))
    return notes


def _beyond(context: Context, objective: int, chosen: Solution) -> Solution | None:
    subproblems = context.subproblems
    point, is_own = subproblems.normalize(chosen.z), np.arange(subproblems.count) == objective
    weights = np.where(is_own, 1e-3, 1.0)

    def best(slack: float) -> tuple[float, Solution]:
        found = subproblems.maximize(weights, point - is_own * slack - subproblems.slack) or chosen
        return float((subproblems.normalize(found.z) - point)[~is_own].sum()), found

    within = best(1.0)[0]
    with subproblems.lifting(objective):
        for slack in _SLACKS:
            gain, found = best(slack)
            if gain > 1e-3:
                return found if gain > 3 * within else None
    return None
