"""Smallest sets of constraints that cannot hold together, by the model's own names."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from solvers.errors import InfeasibleError, listing

Member = TypeVar("Member")
Test = Callable[[list[int]], bool]  # whether the constraints with those numbers can all hold

_MOST_SOLVES = 200  # past this the conflict is reported as it stands, not yet minimal
_MOST_SOLVES_FOR_ROWS = 60
_FEW_ROWS = 6  # more are named by their families
_INDEX = re.compile(r"(?<=.)(\[[^][]*]|\([^()]*\))$")


def shrunk(
    conflict: list[Member], is_feasible: Callable[[list[Member]], bool], most: int = _MOST_SOLVES
) -> tuple[list[Member], bool]:
    """Drop ever smaller blocks while the rest stays infeasible. Also whether none more can go."""
    size, solves = len(conflict), 0
    while size:
        start = 0
        while start < len(conflict):
            if solves == most:
                return conflict, False
            rest = conflict[:start] + conflict[start + size :]
            solves += 1
            if is_feasible(rest):
                start += size
            else:
                conflict = rest
        size //= 2
    return conflict, True


def check_conflict(names: Sequence[str], is_feasible: Test) -> None:
    """Raise `InfeasibleError` with a smallest set of constraints that cannot all hold, if any."""
    everything = list(range(len(names)))
    if is_feasible(everything):
        return
    rows = shrunk(everything, is_feasible)[0]
    conflict = list(dict.fromkeys(names[i] for i in rows if names[i]))
    if not conflict:
        raise InfeasibleError(
            "The problem is infeasible: the objectives are undefined within the variables' bounds."
        )
    subject = f"the constraints {listing(conflict)} cannot all hold"
    if len(conflict) == 1:
        subject = f"the constraint {listing(conflict)} cannot hold"
    raise InfeasibleError(
        f"The problem is infeasible: {subject}, given the variables' bounds and types."
    )


def smallest_conflict(names: Sequence[str], is_feasible: Test) -> list[str] | None:
    """The `names` in a smallest conflict; None if they can all hold, or it takes too long.

    `labour` stands for all of `labour[mon]`, `labour[tue]` and so on, unless few of those will do.
    """

    def can_hold(chosen: Sequence[str]) -> bool:
        held = {"", *chosen}  # a constraint without a name always holds
        return is_feasible([i for i, name in enumerate(names) if name in held])

    if can_hold(names):
        return None
    families: dict[str, list[str]] = {}
    for name in dict.fromkeys(filter(None, names)):
        families.setdefault(_INDEX.sub("", name), []).append(name)

    def members(chosen: list[str]) -> list[str]:
        return [name for family in chosen for name in families[family]]

    conflict, is_least = shrunk([*families], lambda own: can_hold(members(own)))
    if not is_least or len(members(conflict)) == len(conflict):
        return members(conflict) if is_least else None
    rows, is_least = shrunk(members(conflict), can_hold, _MOST_SOLVES_FOR_ROWS)
    if is_least and len(rows) <= _FEW_ROWS:
        return rows
    return [family if families[family][1:] else families[family][0] for family in conflict]
