"""Smallest sets of constraints that cannot hold together, by the model's own names."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from typing import TypeVar

Member = TypeVar("Member")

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


def smallest_conflict(
    names: Sequence[str], is_feasible: Callable[[Collection[str]], bool]
) -> list[str] | None:
    """A smallest conflict of constraints with those `names`, or None if they can all hold or it
    takes too long.

    `labour` stands for all of `labour[mon]`, `labour[tue]` and so on, unless few of those will do.
    """
    if is_feasible({*names}):
        return None
    families: dict[str, list[str]] = {}
    for name in dict.fromkeys(filter(None, names)):
        families.setdefault(_INDEX.sub("", name), []).append(name)

    def members(chosen: list[str]) -> list[str]:
        return [name for family in chosen for name in families[family]]

    conflict, is_least = shrunk([*families], lambda own: is_feasible({*members(own)}))
    if not is_least or len(members(conflict)) == len(conflict):
        return members(conflict) if is_least else None
    rows, is_least = shrunk(
        members(conflict), lambda own: is_feasible({*own}), _MOST_SOLVES_FOR_ROWS
    )
    if is_least and len(rows) <= _FEW_ROWS:
        return rows
    return [family if families[family][1:] else families[family][0] for family in conflict]
