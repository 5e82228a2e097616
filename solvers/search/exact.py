"""The proved maximum of a piecewise-linear surrogate over a linear program.

A mixed-integer program is only as quick as the bounds on its units are tight. So the space of the
objectives, which has few dimensions, is first split into boxes. A box is dropped once a linear
bound shows that it holds nothing better than the best known. Within the boxes that are left, most
units are always on or always off, and need no binary.
"""

from __future__ import annotations

import time

import numpy as np

from solvers.checks import Array
from solvers.errors import SolverError, TimeLimitError
from solvers.search.surrogate import Maximum, resolution_at
from solvers.subproblems.matrix.big_m import ActivationBounds
from solvers.subproblems.matrix.linear import LinearSubproblems
from solvers.subproblems.matrix.relu import ReluNetwork, highest
from solvers.subproblems.solutions import Solution

_NARROW = 1e-9  # a box over which the network varies less, as a share of its scale, is not split
_ROOM = 1e-7  # by which bounds are widened, since they come from a solver
_FEW_BINARIES = 6
_HOPELESS = 600  # binaries, with which a solver would spend a time limit on getting started
_BLURRED, _FEW_BOXES = 1e4, 64
_MOST_BOXES = 50_000
_SMALL_PROGRAM = 2000  # entries, beyond which each box costs more than its overhead
_SPLITTING = 0.6  # the share of the time left that the boxes may take
_NUMBERS_AT_ONCE = 2**21


def maximize_exactly(
    subproblems: LinearSubproblems, network: ReluNetwork, known: Solution
) -> Maximum:
    """All attainable points lie from 0 to 1. `known` is a good solution, which spares most work."""
    boxes = _Boxes(subproblems, network, known)
    boxes.split_while_it_pays()
    if not len(boxes.tops):
        return Maximum(boxes.best, boxes.value, boxes.dropped)
    found, bound = None, np.inf
    is_hopeless = subproblems.deadline < np.inf and boxes.binaries > _HOPELESS
    if not (subproblems.is_late or is_hopeless):
        ends = boxes.ends()
        small, kept = network.folded(ends.least, ends.most)
        try:
            found, bound = subproblems.maximize_network(
                small, ends._replace(least=ends.least[kept], most=ends.most[kept])
            )
        except TimeLimitError:
            pass
        except SolverError:
            subproblems.note_inexact("The solver failed on the network's mixed-integer program.")
    if found is not None:
        boxes.offer(found)
    bound = max(min(bound, float(boxes.tops.max())), boxes.dropped, boxes.value)
    subproblems.cut_short |= (subproblems.is_late or is_hopeless) and bound > boxes.worthwhile
    return Maximum(boxes.best, boxes.value, bound)


class _Boxes:
    """Boxes from `lower` to `upper` (b, k) that may hold a better value, up to their `tops`."""

    def __init__(
        self, subproblems: LinearSubproblems, network: ReluNetwork, known: Solution
    ) -> None:
        self.subproblems = subproblems
        self.network = network
        self.best, self.value = known, -np.inf
        self.offer(known)
        self.dropped = self.value  # a bound on all that lies outside the boxes
        self.lower = np.maximum(subproblems.floors, -_ROOM)[None]
        self.upper = np.full_like(self.lower, 1 + _ROOM)
        self.tops = np.array([np.inf])
        self._bound(np.inf)

    @property
    def worthwhile(self) -> float:
        """The least value that would count as better."""
        return self.value + resolution_at(self.value)

    def offer(self, solution: Solution) -> None:
        value = float(self.network(self.subproblems.points([solution]))[0])
        if value > self.value:
            self.best, self.value = solution, value

    @property
    def binaries(self) -> int:
        return int(((self.least < 0) & (self.most > 0) & self.network.may_raise).sum())

    def split_while_it_pays(self) -> None:
        subproblems = self.subproblems
        now = time.monotonic()
        deadline = now + _SPLITTING * (subproblems.deadline - now)
        cost = 1 + subproblems.linear.region.matrix.nnz / _SMALL_PROGRAM
        while len(self.tops) and time.monotonic() < deadline:
            binaries = self.binaries
            # A search over binaries takes about twice as long for every four more.
            affordable = min(_MOST_BOXES, 2.0 ** min(binaries / 4 + 2, 60) / cost)
            widths = (self.upper - self.lower) * self.network.sensitivities
            # Loose bounds leave boxes over which the network varies far more than near its top.
            is_blurred = widths.max() > _BLURRED * abs(self.value) and len(self.tops) <= _FEW_BOXES
            is_worthwhile = binaries > _FEW_BINARIES and len(self.tops) <= affordable
            if widths.max() < _NARROW or not (is_blurred or is_worthwhile):
                return
            is_cut = np.arange(widths.shape[1]) == widths.argmax(axis=1)[:, None]
            middles = (self.lower + self.upper) / 2
            self.lower, self.upper, self.tops = (
                np.r_[self.lower, np.where(is_cut, middles, self.lower)],
                np.r_[np.where(is_cut, middles, self.upper), self.upper],
                np.tile(self.tops, 2),
            )
            self._bound(deadline)

    def _bound(self, deadline: float) -> None:
        """Lower the `tops`, drop boxes, and set the `least` and `most` (n,) of the units' sums."""
        network = self.network
        self.least, self.most = np.full(network.units, np.inf), np.full(network.units, -np.inf)
        size = max(1, _NUMBERS_AT_ONCE // ((network.units + 1) * (network.inputs + 1)))
        is_kept = np.zeros(len(self.tops), dtype=bool)
        for start in range(0, len(self.tops), size):
            rows = slice(start, start + size)
            lower, upper, tops = self.lower[rows], self.upper[rows], self.tops[rows]
            bounds = network.bounds(lower, upper)
            np.minimum(tops, highest(bounds.output, lower, upper), out=tops)
            met = []
            for box in np.flatnonzero(tops > self.worthwhile):
                if time.monotonic() < deadline:
                    top, x = self._highest(bounds.output[box], lower[box], upper[box])
                    tops[box] = min(tops[box], top)
                    met += [] if x is None else [x]
            self._offer_relaxed(met)
            is_kept[rows] = tops > self.worthwhile
            least, most = bounds.least[:, is_kept[rows]], bounds.most[:, is_kept[rows]]
            self.least = np.minimum(self.least, least.min(axis=1, initial=np.inf))
            self.most = np.maximum(self.most, most.max(axis=1, initial=-np.inf))
        self.dropped = max(self.dropped, self.value, self.tops[~is_kept].max(initial=-np.inf))
        self.lower, self.upper = self.lower[is_kept], self.upper[is_kept]
        self.tops = self.tops[is_kept]

    def _highest(self, function: Array, lower: Array, upper: Array) -> tuple[float, Array | None]:
        """The most of a linear `function` (k + 1,) in a box's feasible part, and its x and u."""
        answer = self.subproblems.relaxed_within(function[:-1], lower, upper)
        if answer.x is None:
            return -np.inf if answer.status == "infeasible" else np.inf, None
        return float(function[:-1] @ answer.x[-len(lower) :] + function[-1]), answer.x

    def _offer_relaxed(self, met: list[Array]) -> None:
        subproblems = self.subproblems
        if not (met and subproblems.is_convex_set):
            return
        x = met[int(self.network(np.array([own[-subproblems.count :] for own in met])).argmax())]
        x = x[: len(subproblems.problem.variables)]
        if solution := subproblems.mixture([Solution(x[:0], x)], np.ones(1)):
            self.offer(solution)

    def ends(self) -> ActivationBounds:
        """Bound the units over all the boxes. Each that may be on or off takes two more solves."""
        lower, upper = self.lower.min(axis=0), self.upper.max(axis=0)
        bounds = self.network.bounds(lower[None], upper[None])
        least, most = self.least.copy(), self.most.copy()
        is_open = (least < 0) & (most > 0)
        for unit in np.flatnonzero(is_open) if self.subproblems.has_cheap_relaxation else ():
            if self.subproblems.is_late:
                break
            low = -self._highest(-bounds.below[unit, 0], lower, upper)[0]
            high = self._highest(bounds.above[unit, 0], lower, upper)[0]
            if low <= high:
                room = _ROOM * (most[unit] - least[unit])
                least[unit], most[unit] = max(least[unit], low - room), min(most[unit], high + room)
        return ActivationBounds(lower, upper, least, most)
