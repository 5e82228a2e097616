"""Maximising a surrogate of the person's value over the feasible set: the 1996 paper's Step 5.

`maximize` is the one way to do that, for `optimize`, studies and groups. They differ in *scope*: a
study wants a nondominated solution soon, and `optimize` the best of all.
"""

from __future__ import annotations

from solvers.search.anywhere import Anywhere
from solvers.search.on_front import OnFront
from solvers.search.surrogate import Maximum, Surrogate, resolution_at
from solvers.search.tangents import maximize_concave
from solvers.subproblems.base import Subproblems


def maximize(subproblems: Subproblems, surrogate: Surrogate, scope: OnFront | Anywhere) -> Maximum:
    """The best solution found, its value, and a bound that is infinite if nothing is proved."""
    if (listed := scope.scan(subproblems, surrogate)) is not None:
        return listed
    scaled = surrogate.over(scope.scale)
    takes_slopes = surrogate.is_increasing or subproblems.has_linear_objectives
    if surrogate.is_concave and takes_slopes and scope.guesses is not None:
        found = scope.proved_guess(subproblems, scaled)
        found = found or maximize_concave(subproblems, scaled, scope.guesses, scope.rng)
    else:
        found = scope.search(subproblems, scaled)
    found = scope.settled(subproblems, scaled, found)
    margin = 1e-11 + resolution_at(found.value) + 4 * surrogate.rounding * abs(found.value)
    return Maximum(found.solution, scope.scale * found.value, scope.scale * (found.bound + margin))
