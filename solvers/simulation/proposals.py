"""Where to call a simulator next, by an emulator that is quick with many calls and variables.

From the best point so far for a call's merit, a few of the variables are moved at a time, and the
emulator picks among the moves (Regis and Shoemaker 2013).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from solvers.checks import Array
from solvers.simulation.emulator import Emulator
from solvers.simulation.evaluated import Evaluated
from solvers.simulation.merits import Merit
from solvers.simulation.moves import Clearance, stepped
from solvers.simulation.noise import twins

_NEAR, _FAR = 200, 100  # calls that the emulator goes through: around the starts, and elsewhere
_MOVES = 40  # in each generation
_RADII = (0.01, 0.6)  # of a search, as shares of the bounds; drawn on a log scale
_SPARSE = 2  # the neighbour whose distance is the least radius
_BLIND = 0.15  # the share of calls that ignore the emulator, in case it misleads
_APART = 0.05  # the least distance from earlier calls, as a share of the radius


def proposed(
    known: Evaluated, merits: Sequence[Merit], generations: int, rng: np.random.Generator
) -> Array:
    """A point (len(merits), n) for each merit."""
    excess = known.excess(known.z, known.g)
    usable = np.union1d(known.front, np.argsort(excess, kind="stable")[:10])
    # A merit that is not increasing may be greatest off the front.
    rivals = np.r_[usable, np.setdiff1d(np.flatnonzero(excess == 0), usable)]
    starts = [rivals[_best(merit(known.z[rivals]), excess[rivals])] for merit in merits]
    around = _around(known.shares, starts, rng)
    # No curve can pass through both of two calls at one point.
    emulator = Emulator(known, around[~np.isin(around, twins(known)[:, 1])])
    search = _Search(known, emulator, known.shares[usable], generations, rng)
    found = [search.run(known.shares[i], merit) for i, merit in zip(starts, merits, strict=True)]
    return known.space.at(np.array(found))


def _best(values: Array, excess: Array) -> int:
    return int(np.lexsort((-values, excess))[0])


def _around(shares: Array, starts: Sequence[int], rng: np.random.Generator) -> Array:
    near_count = max(_NEAR, 3 * shares.shape[1])
    order = cdist(shares[starts], shares).argsort(axis=1, kind="stable").T.ravel()
    near = order[np.sort(np.unique(order, return_index=True)[1])][:near_count]
    others = np.setdiff1d(np.arange(len(shares)), near)
    return np.asarray(np.r_[near, rng.permutation(others)[:_FAR]])


@dataclass
class _Search:
    known: Evaluated
    emulator: Emulator
    good: Array  # the shares (j, n) of the best calls
    generations: int
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self.space = self.known.space
        self.clearance = Clearance(self.known)

    def run(self, start: Array, merit: Merit) -> Array:
        """A new point (n,) near `start` (n,), both as shares of the bounds."""
        rng = self.rng
        # Where calls are still sparse, a short step would teach little.
        gaps = np.sort(np.abs(self.known.shares - start).max(axis=1))
        least = np.clip(gaps[min(_SPARSE, len(gaps) - 1)], _RADII[0], _RADII[1] / 2)
        radius = np.exp(rng.uniform(np.log(least), np.log(_RADII[1])))
        if rng.random() < _BLIND:
            ranked = self._leaps(start)
        else:
            ranked = self._climbed(start, merit, radius)
        return self.clearance.first_clear(ranked, _APART * radius, rng)

    def _leaps(self, start: Array) -> Array:
        """A variable or two set anywhere. Those that act nonlinearly hold the most surprises."""
        rng, chances = self.rng, self.emulator.bends**2 + 1e-9
        draws = rng.random((_MOVES, len(start))) / (chances / chances.sum())
        is_moved = (draws < 0.5) | (draws == draws.min(axis=1, keepdims=True))
        return self._snapped(np.where(is_moved, rng.random(draws.shape), start), start, 1.0)

    def _climbed(self, start: Array, merit: Merit, radius: float) -> Array:
        """The points tried on the emulator, best first."""
        points, values, excess = np.empty((0, len(start))), np.empty(0), np.empty(0)
        best, margin = start, 0.02 * radius * self.rng.random() * self.known.constraint_sizes
        origin = start  # of the latest moves
        for _ in range(self.generations):
            moved = self._moved(best, start, radius)
            if len(points):
                # The best of the latest moves often work together, and farther.
                latest = np.lexsort((-values[-_MOVES:], excess[-_MOVES:]))[: _MOVES // 4]
                joint = (points[-_MOVES:][latest] - origin).sum(axis=0)
                lengths = np.geomspace(0.15, 2, 5)[:, None]
                moved[:5] = self._snapped(origin + lengths * joint, start, radius)
            origin = best
            z, g = self.emulator(moved)
            points = np.r_[points, moved]
            values = np.r_[values, np.nan_to_num(merit(z), nan=-np.inf)]
            excess = np.r_[excess, self.known.excess(z, g + margin)]
            best = points[_best(values, excess)]
        return np.asarray(points[np.lexsort((-values, excess))])

    def _moved(self, point: Array, start: Array, radius: float) -> Array:
        """Random moves of a few variables; some follow the differences between good points."""
        rng = self.rng
        steps = stepped(self.space, np.tile(point, (_MOVES, 1)), radius, rng)
        one, other = self.good[rng.integers(len(self.good), size=(2, _MOVES))]
        differences = np.where(rng.random((_MOVES, 1)) < 0.5, one - other, one - point)
        along = rng.random((_MOVES, 1)) * differences
        steps = np.where(rng.random((_MOVES, 1)) < 0.2, along, steps)
        return self._snapped(point + steps, start, radius)

    def _snapped(self, points: Array, start: Array, radius: float) -> Array:
        reach = np.where(self.space.is_unordered, 1, np.maximum(2 * radius, 1 / self.space.counts))
        return self.space.snapped(np.clip(points, start - reach, start + reach))
