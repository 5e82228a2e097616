"""The ideal and the nadir: each objective's best and worst value among nondominated solutions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from solvers.checks import Array, positive
from solvers.errors import PrefnetError, SolverError, UnboundedError, quote
from solvers.problem import Problem
from solvers.subproblems import subproblems_for
from solvers.subproblems.base import Solution, Subproblems

# For each number of objectives, the most variables at which extreme points are enumerated.
_ENUMERABLE_VARIABLES = {3: 60, 4: 30, 5: 25, 6: 12, 7: 8}
_ENUMERABLE_ENTRIES = 10_000


@dataclass(frozen=True, eq=False)
class Ranges:
    """`ideal` and `nadir` (k,), in the user's units.

    An inexact nadir comes from a payoff table, and may be too optimistic.
    """

    ideal: Array
    nadir: Array
    nadir_is_exact: bool
    ideal_is_exact: bool = True  # False after a local search or a solve that ran out of time
    notes: tuple[str, ...] = ()  # what else was not exact

    def widened(self, z: Array, signs: Array) -> Ranges:
        """Ranges that also cover the nondominated points `z` (j, k), where they are estimates."""
        span = np.abs(self.ideal - self.nadir)
        noise = 1e-7 * np.where(span > 0, span, 1 + np.abs(self.ideal))

        def stretched(end: Array, direction: Array) -> Array:
            farthest = direction * (z * direction).max(axis=0, initial=-np.inf)
            return np.where(direction * (farthest - end) > noise, farthest, end)

        return replace(
            self,
            ideal=self.ideal if self.ideal_is_exact else stretched(self.ideal, signs),
            nadir=self.nadir if self.nadir_is_exact else stretched(self.nadir, -signs),
        )


class Survey(NamedTuple):
    ranges: Ranges
    corners: Array | None  # z (n, k) of all nondominated rows or extreme points, if known
    payoff: list[Solution]  # each objective's lexicographic optimum; empty for a table


_known: WeakKeyDictionary[Problem, Survey] = WeakKeyDictionary()


def ranges(problem: Problem, *, time_limit: float | None = None) -> Ranges:
    """Each objective's best value (`ideal`), and its worst among nondominated solutions (`nadir`).

    Args:
        problem: Any problem.
        time_limit: The seconds that each solve may take.

    Example:
        >>> found = prefnet.ranges(prefnet.Problem.from_points([[1, 5], [3, 2], [0, 0]]))
        >>> found.ideal, found.nadir
        (array([3., 5.]), array([1., 2.]))
    """
    check_problem(problem)
    if time_limit is not None:
        positive(time_limit, "time_limit")
    found = survey(subproblems_for(problem, time_limit)).ranges
    return replace(found, ideal=found.ideal.copy(), nadir=found.nadir.copy())


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise PrefnetError(f"Expected a Problem, not {type(problem).__name__}; see load_problem.")


def survey(subproblems: Subproblems) -> Survey:
    """The ranges and what was found on the way to them, computed once for each problem."""
    problem = subproblems.problem
    if problem in _known:
        return _known[problem]
    result = _survey(subproblems)
    if not subproblems.cut_short:
        _known[problem] = result
    return result


def _survey(subproblems: Subproblems) -> Survey:
    if subproblems.listing:
        front = subproblems.listing.z
        return Survey(Ranges(*_extent(subproblems, front), nadir_is_exact=True), front, [])
    subproblems.check_feasible()
    k = subproblems.count
    optima = [_optimum(subproblems, objective) for objective in range(k)]
    subproblems.rescale(*_extent(subproblems, np.array([optimum.z for optimum in optima])))
    rows = [_payoff_row(subproblems, i, optimum) for i, optimum in enumerate(optima)]
    payoff = np.array([row.z for row in rows])
    ideal = _extent(subproblems, np.r_[payoff, [optimum.z for optimum in optima]])[0]
    nadir = _extent(subproblems, np.r_[payoff, [ideal]])[1]
    is_global = not (subproblems.is_local or subproblems.cut_short)
    vertices = None
    if is_global and (ideal != nadir).any():
        vertices = _vertices(subproblems, payoff)
    if vertices is not None:
        nadir = _extent(subproblems, np.r_[vertices, payoff, [ideal]])[1]
    is_exact = is_global and (k == 2 or vertices is not None or bool((ideal == nadir).all()))
    return Survey(
        Ranges(ideal, nadir, is_exact, is_global, tuple(subproblems.doubts)), vertices, rows
    )


def _optimum(subproblems: Subproblems, index: int) -> Solution:
    try:
        return subproblems.weighted_sum(np.eye(subproblems.count)[index])
    except UnboundedError:
        objective = subproblems.problem.objectives[index]
        raise UnboundedError(
            f"Objective {quote(objective.name)} is unbounded: it can "
            f"{'grow' if objective.sense == 'max' else 'fall'} without limit. "
            "Is a bound or a constraint missing?"
        ) from None


def _payoff_row(subproblems: Subproblems, first: int, optimum: Solution) -> Solution:
    """The lexicographic optimum that puts objective `first` first, and then the next ones."""
    order = np.roll(np.arange(subproblems.count), -first).tolist()
    return subproblems.break_ties(optimum, order)


def _vertices(subproblems: Subproblems, payoff: Array) -> Array | None:
    from solvers.search.vertices import extreme_points

    problem = subproblems.problem
    if not subproblems.batches_sums:
        return None
    if problem.matrices is None or problem.matrices.region.matrix.nnz > _ENUMERABLE_ENTRIES:
        return None
    if len(problem.variables) > _ENUMERABLE_VARIABLES.get(subproblems.count, 0):
        return None
    try:
        return extreme_points(subproblems, payoff)
    except SolverError:
        return None


def _extent(subproblems: Subproblems, z: Array) -> tuple[Array, Array]:
    """The best and worst values (k,) in `z` (j, k); a range within solver noise becomes none."""
    signs = subproblems.problem.signs
    best, worst = signs * (z * signs).max(axis=0), signs * (z * signs).min(axis=0)
    floor = 1.0 if subproblems.problem.matrices else 1e-2
    size = np.maximum(1e-2 * np.abs(best), floor * subproblems.default_span)
    is_noise = np.abs(best - worst) <= subproblems.resolution * size
    return best + 0.0, np.where(is_noise, best, worst) + 0.0
