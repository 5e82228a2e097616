"""What a method may ask of a back end whose solutions are costly to find."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from solvers.checks import Array
from solvers.subproblems.solutions import Solution

OPENING = 0.4  # the share of a simulator's budget that is spent on finding the ranges

Guide = Callable[[Array], Array]  # how much a person may like normalised points (j, k), as (j,)


class Exploration:
    """The defaults do nothing, which suits a back end that can solve whenever it is asked."""

    def explore(self, share: float, guides: Sequence[Guide] = ()) -> None:
        """Make this question's costly calls or solves, where the `guides` peak.

        A simulator is called until that `share` of its budget is spent.
        """

    def explore_further(self) -> bool:
        """Make some calls ahead of their time, as the last `explore` did; whether any were left."""
        return False

    def current(self, solution: Solution) -> Solution:
        """`solution` with the latest estimates; if those rule it out, the nearest that is left."""
        return solution

    def keep_feasible(self) -> None:
        """If the latest estimates rule out every solution, find another or refuse."""

    def seek(self, limits: Array) -> None:
        """Call a simulator until a point meets these `limits` (k,), or little budget is left."""

    def estimated_ends(self) -> tuple[Array, Array] | None:
        """The ideal and nadir (k,) so far, if the listing may not be the whole front."""
        return None
