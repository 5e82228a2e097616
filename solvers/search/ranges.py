"""The ideal and the nadir: each objective's best and worst value among nondominated solutions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from solvers import display
from solvers.checks import Array, positive
from solvers.errors import PrefnetError, SolverError, UnboundedError, quote
from solvers.problem import Problem
from solvers.subproblems import subproblems_for, watch
from solvers.subproblems.base import Subproblems
from solvers.subproblems.checking import confirm
from solvers.subproblems.engines.other_solvers import checked_solver
from solvers.subproblems.solutions import Solution

# For each number of objectives, the most variables at which extreme points are enumerated.
_ENUMERABLE_VARIABLES = {3: 60, 4: 30, 5: 25, 6: 12, 7: 8}
_ENUMERABLE_ENTRIES = 10_000
_TIE = 1e-4  # the weight that only breaks ties
UNPROVED = "not proved"
OUT_OF_TIME = "A solve hit the time limit, so better solutions may exist."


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

    def spanning(self, least: Array, problem: Problem) -> Ranges:
        """The ranges with the nadir moved out wherever a range is narrower than `least` (k,)."""
        spans = np.abs(self.ideal - self.nadir)
        names = [problem.objectives[i].name for i in np.flatnonzero(spans < least)]
        if not (names and spans.any()):
            return self
        note = f"The worst value shown for {display.joined(names)} is only the end of its scale."
        nadir = np.where(spans < least, self.ideal - problem.signs * least, self.nadir)
        return replace(self, nadir=nadir, notes=(*self.notes, note))


class FrontSurvey(NamedTuple):
    ranges: Ranges
    corners: Array | None  # z (n, k) of all nondominated rows or extreme points, if known
    payoff: list[Solution]  # each objective's lexicographic optimum; empty for a table


_Way = tuple[str | None, str | None]  # an emphasis and a solver's name
_known: WeakKeyDictionary[Problem, dict[_Way, FrontSurvey]] = WeakKeyDictionary()


def ranges(
    problem: Problem, *, time_limit: float | None = None, solver: str | None = None
) -> Ranges:
    """Each objective's best value (`ideal`), and its worst among nondominated solutions (`nadir`).

    Args:
        problem: Any problem.
        time_limit: The seconds that each solve may take.
        solver: An installed cvxpy solver, such as "GUROBI", in place of the built-in ones.

    Returns:
        An object with `ideal` (k,), `nadir` (k,), whether each is exact, and `notes`.

    Raises:
        InfeasibleError: If the problem has no solution.
        UnboundedError: If an objective can be improved without limit.

    Example:
        >>> found = prefnet.ranges(prefnet.Problem.from_points([[1, 5], [3, 2], [0, 0]]))
        >>> found.ideal, found.nadir
        (array([3., 5.]), array([1., 2.]))
    """
    check_problem(problem)
    if time_limit is not None:
        positive(time_limit, "time_limit")
    return ranges_by(subproblems_for(problem, time_limit, checked_solver(solver)))


def ranges_by(subproblems: Subproblems) -> Ranges:
    found = survey(subproblems).ranges
    return replace(found, ideal=found.ideal.copy(), nadir=found.nadir.copy())


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise PrefnetError(f"Expected a Problem, not {type(problem).__name__}; see load_problem.")


def survey(subproblems: Subproblems) -> FrontSurvey:
    """The ranges and what was found on the way to them, computed once for each problem."""
    if subproblems.spends_calls:
        return _survey(subproblems)
    known = _known.setdefault(subproblems.problem, {})
    way = (subproblems.emphasis, subproblems.solver_name)
    result = known.get(way) or _survey(subproblems)
    if not (subproblems.cut_short or watch.current().is_hurried):
        known[way] = result
    return result


def payoff_of(subproblems: Subproblems) -> list[Solution]:
    """The survey's payoff table, whatever has been done with `subproblems` since."""
    problem = subproblems.problem
    if known := _known.get(problem, {}).get((subproblems.emphasis, subproblems.solver_name)):
        return known.payoff
    fresh = subproblems_for(problem, subproblems.time_limit, subproblems.solver_name)
    fresh.set_emphasis(subproblems.emphasis)
    return survey(fresh).payoff


def _survey(subproblems: Subproblems) -> FrontSurvey:
    subproblems.check_feasible()
    if ends := subproblems.estimated_ends():
        return FrontSurvey(Ranges(*ends, nadir_is_exact=False, ideal_is_exact=False), None, [])
    if subproblems.listing:
        front = subproblems.listing.z
        for best in (subproblems.problem.signs * front).argmax(axis=0):
            confirm(subproblems.problem, front[best], subproblems.listing.x[best])
        ends = _extent(subproblems, subproblems.listed_extremes())
        return FrontSurvey(Ranges(*ends, nadir_is_exact=True), front, [])
    k = subproblems.count
    optima, gaps = [], []
    for objective in range(k):
        optima.append(_optimum(subproblems, objective))
        gaps.append(subproblems.gap)
    subproblems.rescale(*_extent(subproblems, np.array([optimum.z for optimum in optima])))
    is_proved, rows = not any(gaps), []
    for i, optimum in enumerate(optima):
        watch.current().begin("Finding the worst values among good solutions", i, k)
        rows.append(_payoff_row(subproblems, i, optimum))
        gaps.append(subproblems.gap)
    for row in rows:
        confirm(subproblems.problem, row.z, row.x)
    payoff = np.array([row.z for row in rows])
    ideal = _extent(subproblems, np.r_[payoff, [optimum.z for optimum in optima]])[0]
    nadir = _extent(subproblems, np.r_[payoff, [ideal]])[1]
    is_stopped = subproblems.cut_short or watch.current().is_hurried
    if subproblems.emphasis and (ideal == nadir).all() and not (is_proved or is_stopped):
        # A study would end on this one solution, so it is worth the wait for a proof.
        subproblems.diagnostics = [note for note in subproblems.diagnostics if UNPROVED not in note]
        with subproblems.slowed(None):
            return _survey(subproblems)
    is_global = is_proved and not (subproblems.is_local or subproblems.cut_short)
    vertices = None
    if is_global and (ideal != nadir).any():
        vertices = _vertices(subproblems, payoff)
    if vertices is not None:
        nadir = _extent(subproblems, np.r_[vertices, payoff, [ideal]])[1]
    if subproblems.cut_short and not is_proved:
        subproblems.note_inexact(OUT_OF_TIME)
    is_exact = (k == 2 and not any(gaps)) or vertices is not None or bool((ideal == nadir).all())
    found = Ranges(ideal, nadir, is_global and is_exact, is_global, tuple(subproblems.diagnostics))
    return FrontSurvey(found, vertices, rows)


def scale_roughly(subproblems: Subproblems) -> None:
    """Normalise by one solve for each objective, for a search that shows no ranges."""
    with subproblems.with_node_limit():
        optima = [_optimum(subproblems, objective).z for objective in range(subproblems.count)]
    subproblems.rescale(*_extent(subproblems, np.array(optima)))


def _optimum(subproblems: Subproblems, index: int) -> Solution:
    objective = subproblems.problem.objectives[index]
    watch.current().begin(f"Finding the best {objective.name}", index, subproblems.count)
    try:
        found = subproblems.weighted_sum(np.eye(subproblems.count)[index])
    except UnboundedError:
        raise UnboundedError(
            f"Objective {quote(objective.name)} is unbounded: it can "
            f"{'grow' if objective.sense == 'max' else 'fall'} without limit. "
            "Is a bound or a constraint missing?"
        ) from None
    if subproblems.gap:
        gap = subproblems.gap * subproblems.span[index]
        share = f" ({gap / abs(found.z[index]):.2%})" if found.z[index] else ""
        size = f": the gap is {display.rough(gap)}{share}" if np.isfinite(gap) else ""
        subproblems.note_inexact(f"The best value of {objective.name} is {UNPROVED}{size}.")
    return found


def _payoff_row(subproblems: Subproblems, first: int, optimum: Solution) -> Solution:
    """The lexicographic optimum that puts objective `first` first, and then the next ones."""
    if subproblems.emphasis and subproblems.count > 2:
        # The nadir is an estimate anyway, and this is as easy as the optimum was.
        return subproblems.weighted_sum(np.where(np.arange(subproblems.count) == first, 1, _TIE))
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
