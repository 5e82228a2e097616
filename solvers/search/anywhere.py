"""The scope of Step 5 in `optimize`: all solutions within the limits, dominated or not."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from solvers.checks import Array
from solvers.errors import InfeasibleError, PrefnetError, UnboundedError, quote
from solvers.search.attainable import Attainable
from solvers.search.exact import maximize_exactly
from solvers.search.local import climb_in_variables, climb_in_whole_numbers
from solvers.search.surrogate import Maximum, Surrogate, best_of, resolution_at
from solvers.search.tangents import CERTIFIED_GAP, tangents_at
from solvers.subproblems.backend import SAME
from solvers.subproblems.base import Subproblems
from solvers.subproblems.matrix.big_m import ActivationBounds
from solvers.subproblems.matrix.linear import LinearSubproblems
from solvers.subproblems.matrix.relu import ReluNetwork
from solvers.subproblems.solutions import Listing, Solution

DOMINATED = (
    "Another solution is as good in every objective and better in one, but the model likes it less."
)
ENDLESS = "can get worse without end"
NO_VALUE = (
    "The model has no finite value at the best solution found. Look for a division, a root or a "
    "logarithm, or keep the search away with limits."
)
_FAITHFUL = 1e-5  # as a share of the scale: by how much the pieces may differ from the surrogate


@dataclass(frozen=True)
class Anywhere:
    """One surrogate's search. `peaks` (s, n) mix the `attainable` points where it is highest.

    A list of solutions and a nonconvex program have no such points.
    """

    attainable: Attainable | None = None
    peaks: Array = field(default_factory=lambda: np.empty((0, 0)))
    scale: float = 1.0  # by how much the surrogate varies over the problem
    is_exact: bool = False  # whether to look for the pieces of a piecewise-linear surrogate
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    @property
    def guesses(self) -> Array | None:
        if self.attainable is None:
            return None
        return np.asarray(self.peaks @ self.attainable.points[: self.peaks.shape[1]])

    def scan(self, subproblems: Subproblems, surrogate: Surrogate) -> Maximum | None:
        blocks = subproblems.every_solution()
        if blocks is None:
            return None
        assert surrogate.of_listing is not None
        bests = [_best_listed(subproblems, surrogate, block) for block in blocks]
        found = [best for best in bests if best is not None]
        if not found:
            raise InfeasibleError("No solution is within the limits.")
        best = max(found, key=lambda own: (own.value, subproblems.normalize(own.solution.z).sum()))
        if best.value == -np.inf:
            raise PrefnetError(NO_VALUE)
        if _dominating(subproblems, best.solution) is not None:
            subproblems.note_inexact(DOMINATED)
        is_proved = subproblems.estimated_ends() is None and not subproblems.is_noisy
        bound = best.value + 4 * surrogate.rounding * abs(best.value)
        return replace(best, bound=bound if is_proved else np.inf)

    def proved_guess(self, subproblems: Subproblems, surrogate: Surrogate) -> Maximum | None:
        """The peak of a concave surrogate, if its one tangent shows that nothing is better."""
        assert self.attainable is not None
        if not (subproblems.is_convex_set and subproblems.has_cheap_relaxation):
            return None
        solution = subproblems.mixture(self.attainable.corners, self.peaks[0])
        if solution is None:
            return None
        point = subproblems.normalize(solution.z)
        (cut,) = tangents_at(surrogate, point[None])
        if not np.isfinite(cut).all():
            return None
        farthest = subproblems.normalize(subproblems.relaxed_optimum(cut[:-1]).z)
        if subproblems.cut_short:
            return None
        value, bound = (float(cut @ np.r_[own, 1]) for own in (point, farthest))
        is_proved = bound - value <= CERTIFIED_GAP
        return Maximum(solution, value, max(value, bound)) if is_proved else None

    def search(self, subproblems: Subproblems, surrogate: Surrogate) -> Maximum:
        if self.attainable is None:
            return climb_in_variables(subproblems, surrogate, [])
        network = checked_pieces(self.attainable, surrogate) if self.is_exact else None
        found = self._local(subproblems, surrogate, is_final=network is None)
        if network is None:
            subproblems.cut_short |= subproblems.is_late
            return found
        assert isinstance(subproblems, LinearSubproblems)
        exact = self._exact(subproblems, network, found.solution)
        found = best_of(subproblems, surrogate, [exact.solution, found.solution])
        is_faithful = _agree(surrogate, network, subproblems.points([exact.solution]))
        return replace(found, bound=max(exact.bound, found.value) if is_faithful else np.inf)

    def _exact(
        self, subproblems: LinearSubproblems, network: ReluNetwork, known: Solution
    ) -> Maximum:
        assert self.attainable is not None
        cut_off = np.flatnonzero(self.attainable.cut_off).tolist()
        if not cut_off:
            return maximize_exactly(subproblems, network, known)
        if network.may_raise.any():
            return replace(maximize_exactly(subproblems, network, known), bound=np.inf)
        # A concave network has no binaries, and so needs no bounds.
        with subproblems.lifting(*cut_off):
            wide = np.full(network.units, np.inf)
            ends = ActivationBounds(
                subproblems.floors, np.full(subproblems.count, np.inf), -wide, wide
            )
            solution, bound = subproblems.maximize_network(network, ends)
        return Maximum(solution or known, -np.inf, bound)

    def _local(self, subproblems: Subproblems, surrogate: Surrogate, is_final: bool) -> Maximum:
        attainable, guesses = self.attainable, self.guesses
        assert attainable is not None
        assert guesses is not None
        program, found = subproblems.problem.equations, []
        assert program is not None
        # Rounding does well where ranges are wide, but could leave a flow behind a closed switch.
        if subproblems.is_convex_set or program.region.integer.all():
            mixed = (subproblems.mixture(attainable.corners, peak) for peak in self.peaks)
            found = [solution for solution in mixed if solution is not None]
        if not (found and subproblems.is_convex_set):
            for solution in found:
                subproblems.remember(solution)
            found = [climb_in_whole_numbers(subproblems, surrogate, guesses, is_final, self.rng)]
        if surrogate.is_increasing or subproblems.has_linear_objectives:
            return best_of(subproblems, surrogate, found)
        return climb_in_variables(subproblems, surrogate, found)

    def settled(self, subproblems: Subproblems, surrogate: Surrogate, found: Maximum) -> Maximum:
        """Take a solution that dominates the maximum, if it is worth as much; note any doubts."""
        if found.value == -np.inf:
            raise PrefnetError(NO_VALUE)
        is_whole = found.bound < np.inf and not surrogate.is_concave
        if (dominating := _dominating(subproblems, found.solution)) is not None:
            better = best_of(subproblems, surrogate, [dominating])
            gains = np.ptp(subproblems.points([dominating, found.solution]), axis=0)
            if better.value >= found.value - resolution_at(found.value) - 10 * subproblems.slack:
                found = replace(better, bound=max(found.bound, better.value))
            elif gains.max() > 100 * SAME:
                subproblems.note_inexact(DOMINATED)
        if is_whole or self.attainable is None or not self.attainable.cut_off.any():
            return found
        for place in np.flatnonzero(self.attainable.cut_off).tolist():
            _report_cut_off(subproblems, surrogate, found, place)
        return replace(found, bound=np.inf)


def _report_cut_off(
    subproblems: Subproblems, surrogate: Surrogate, found: Maximum, place: int
) -> None:
    objective = subproblems.problem.objectives[place]
    farthest = objective.text(subproblems.problem.signs[place] * subproblems.limits[place])
    point = subproblems.normalize(found.solution.z)
    nearer = point + 0.01 * (np.arange(len(point)) == place)
    clearly_less = found.value - resolution_at(found.value)
    if point[place] < 1e-3 and surrogate.values(nearer[None])[0] < clearly_less:
        raise UnboundedError(
            f"The model's value is still rising where {quote(objective.name)} reaches {farthest}, "
            f"and that {ENDLESS}. Give it a limit."
        )
    subproblems.note_inexact(
        f"{objective.title} {ENDLESS}, and was searched as far as {farthest}. A proof needs a "
        "limit on it."
    )


def checked_pieces(attainable: Attainable, surrogate: Surrogate) -> ReluNetwork | None:
    """A surrogate's pieces, if they match its values at extreme points and across their box."""
    network = surrogate.pieces()
    inside = np.random.default_rng(0).random((64, attainable.subproblems.count))
    points = np.r_[attainable.points[:64], inside]
    return network if network and _agree(surrogate, network, points) else None


def _agree(surrogate: Surrogate, network: ReluNetwork, points: Array) -> bool:
    values = surrogate.values(points)
    allowed = _FAITHFUL + (20 * surrogate.rounding + 1e-10) * np.abs(values).max()
    return bool(np.isfinite(values).all() and (np.abs(network(points) - values) <= allowed).all())


def _best_listed(subproblems: Subproblems, surrogate: Surrogate, block: Listing) -> Maximum | None:
    """The best listed solution; of equal ones, one that none of the others dominates."""
    assert surrogate.of_listing is not None
    block = subproblems.admitted(block)
    if not len(block.z):
        return None
    values = surrogate.of_listing(block)
    values = np.where(np.isfinite(values), values, -np.inf)
    best = np.lexsort((-subproblems.normalize(block.z).sum(axis=1), -values))[0]
    return Maximum(block.solution(int(best)), float(values[best]))


def _dominating(subproblems: Subproblems, solution: Solution) -> Solution | None:
    """One that is as good in every objective and better in one, if a short search finds it."""
    point = subproblems.normalize(solution.z)
    was_cut_short = subproblems.cut_short
    if subproblems.listing:
        better = subproblems.undominated(solution)
    elif isinstance(subproblems, LinearSubproblems) and subproblems.most_gain_over(point) <= SAME:
        better = solution
    else:
        with subproblems.with_node_limit():
            better = subproblems.improve(solution)
    subproblems.cut_short = was_cut_short
    return None if np.allclose(better.z, solution.z, 1e-12, 0) else better
