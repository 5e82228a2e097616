"""Where to call a simulator next.

Each call serves one *merit*, a function of the objective values. From the best point so far for
that merit, a few of the variables are moved at a time, and an emulator picks among the moves
(Regis and Shoemaker 2013). Nothing carries over between batches but the calls themselves.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from solvers.checks import Array
from solvers.simulation.emulator import Emulator
from solvers.simulation.evaluated import Evaluated
from solvers.statements.region import Region

Merit = Callable[[Array], Array]  # z (j, k) to (j,), higher being better

_NEAR, _FAR = 200, 100  # calls that the emulator goes through: around the starts, and elsewhere
_GENERATIONS, _MOVES = 6, 40
_RADII = (0.01, 0.6)  # of a search, as shares of the bounds; drawn on a log scale
_SPARSE = 2  # the neighbour whose distance is the least radius
_BLIND = 0.15  # the share of calls that ignore the emulator, in case it misleads
_APART = 0.05  # the least distance from earlier calls, as a share of the radius
_TIE = 0.003
_EXTREME = 0.4  # the share of spread-out merits that seek one objective's best


def spread_merits(known: Evaluated, count: int, rng: np.random.Generator) -> list[Merit]:
    """Merits whose optima lie all over the front, and at its ends."""
    k = len(known.signs)

    def towards(z: Array, target: Array) -> Array:
        return nearness(known.normalize(z), target)

    return [
        extreme(known, int(rng.integers(k)))
        if rng.random() < _EXTREME
        else partial(towards, target=1 - rng.dirichlet(np.ones(k)) * k / 2)
        for _ in range(count)
    ]


def extreme(known: Evaluated, objective: int) -> Merit:
    """The others break ties. They count by the spread of all values, since a front can be short."""
    weights = _TIE / np.maximum(known.span, np.subtract(*np.quantile(known.z, [0.9, 0.1], axis=0)))
    weights[objective] = 1 / known.span[objective]
    return lambda z: z @ (known.signs * weights)


def nearness(u: Array, target: Array) -> Array:
    """Of normalised points: greatest where the diagonal through `target` meets the front."""
    return np.asarray((u - target).min(axis=-1) + 0.05 * (u - target).mean(axis=-1))


def proposed(
    known: Evaluated, region: Region, merits: Sequence[Merit], rng: np.random.Generator
) -> Array:
    """A point (len(merits), n) for each merit."""
    shares = region.shares_of(known.x)
    excess = known.excess(known.z, known.g)
    usable = np.union1d(known.front, np.argsort(excess, kind="stable")[:10])
    starts = [usable[_best(merit(known.z[usable]), excess[usable])] for merit in merits]
    emulator = Emulator(known, shares, _around(shares, starts, rng))
    search = _Search(known, region, emulator, shares[usable], rng)
    return region.at(
        np.array([search.run(shares[i], m) for i, m in zip(starts, merits, strict=True)])
    )


def _best(values: Array, excess: Array) -> int:
    return int(np.lexsort((-values, excess))[0])


def _around(shares: Array, starts: Sequence[int], rng: np.random.Generator) -> Array:
    near_count = max(_NEAR, 3 * shares.shape[1])
    order = cdist(shares[starts], shares).argsort(axis=1, kind="stable").T.ravel()
    near = order[np.sort(np.unique(order, return_index=True)[1])][:near_count]
    others = np.setdiff1d(np.arange(len(shares)), near)
    return np.asarray(np.r_[near, rng.permutation(others)[:_FAR]])


class _Search:
    def __init__(
        self,
        known: Evaluated,
        region: Region,
        emulator: Emulator,
        good: Array,
        rng: np.random.Generator,
    ) -> None:
        self.known, self.region, self.emulator, self.good, self.rng = (
            known,
            region,
            emulator,
            good,
            rng,
        )
        self.worked, self.failed = region.shares_of(known.x), region.shares_of(known.failed)
        self.taken = np.r_[self.worked, self.failed]
        lower, upper = region.rounded_bounds()
        self.whole_step = region.integer / (upper - lower + 1)

    def run(self, start: Array, merit: Merit) -> Array:
        """A new point (n,) near `start` (n,), both as shares of the bounds."""
        rng = self.rng
        # Where calls are still sparse, a short step would teach little.
        gaps = np.sort(np.abs(self.worked - start).max(axis=1))
        least = np.clip(gaps[min(_SPARSE, len(gaps) - 1)], _RADII[0], _RADII[1] / 2)
        radius = np.exp(rng.uniform(np.log(least), np.log(_RADII[1])))
        if rng.random() < _BLIND:
            ranked = self._leaps(start)
        else:
            ranked = self._climbed(start, merit, radius)
        found = self._first_new(ranked, _APART * radius)
        self.taken = np.r_[self.taken, found[None]]
        return found

    def _leaps(self, start: Array) -> Array:
        """A variable or two set anywhere. Those that act nonlinearly hold the most surprises."""
        rng, chances = self.rng, self.emulator.stretch**2 + 1e-9
        draws = rng.random((_MOVES, len(start))) / (chances / chances.sum())
        is_moved = (draws < 0.5) | (draws == draws.min(axis=1, keepdims=True))
        return self._snapped(np.where(is_moved, rng.random(draws.shape), start), start, 1.0)

    def _climbed(self, start: Array, merit: Merit, radius: float) -> Array:
        """The points tried on the emulator, best first."""
        points, values, excess = np.empty((0, len(start))), np.empty(0), np.empty(0)
        best, margin = start, 0.02 * radius * self.rng.random() * self.known.constraint_sizes
        origin = start  # of the latest moves
        for _ in range(_GENERATIONS):
            moved = self._moved(best, start, radius)
            if len(points):
                # The best of the latest moves often work together, and farther.
                latest = np.lexsort((-values[-_MOVES:], excess[-_MOVES:]))[: _MOVES // 4]
                joint = (points[-_MOVES:][latest] - origin).sum(axis=0)
                lengths = np.geomspace(0.15, 2, 5)[:, None]
                moved[:5] = self._snapped(origin + lengths * joint, start, radius)
            origin = best
            z, g = self.emulator(moved)
            points, values = (
                np.r_[points, moved],
                np.r_[values, np.nan_to_num(merit(z), nan=-np.inf)],
            )
            excess = np.r_[excess, self.known.excess(z, g + margin)]
            best = points[_best(values, excess)]
        return np.asarray(points[np.lexsort((-values, excess))])

    def _moved(self, point: Array, start: Array, radius: float) -> Array:
        """Random moves of a few variables; some follow the differences between good points."""
        rng, shape = self.rng, (_MOVES, len(point))
        lengths = radius * np.exp(rng.uniform(np.log(0.1), 0, (_MOVES, 1)))
        steps = rng.normal(size=shape) * np.maximum(lengths, self.whole_step)
        chances = np.exp(rng.uniform(np.log(1 / len(point)), 0, (_MOVES, 1)))
        draws = rng.random(shape)
        steps *= (draws < chances) | (draws == draws.min(axis=1, keepdims=True))
        one, other = self.good[rng.integers(len(self.good), size=(2, _MOVES))]
        along = rng.random((_MOVES, 1)) * np.where(draws[:, :1] < 0.5, one - other, one - point)
        steps = np.where(rng.random((_MOVES, 1)) < 0.2, along, steps)
        return self._snapped(point + steps, start, radius)

    def _snapped(self, points: Array, start: Array, radius: float) -> Array:
        reach = np.maximum(2 * radius, self.whole_step)
        return self.region.shares_of(self.region.at(np.clip(points, start - reach, start + reach)))

    def _first_new(self, ranked: Array, gap: float) -> Array:
        """The first that is clear of earlier calls, and nearer to one that worked than failed."""
        for block in np.split(ranked, [1, 8, 40]):
            is_clear = cdist(block, self.taken).min(axis=1) > gap
            if len(self.failed):
                nearest = [cdist(block, calls).min(axis=1) for calls in (self.worked, self.failed)]
                is_clear &= nearest[0] < nearest[1]
            if is_clear.any():
                return np.asarray(block[is_clear.argmax()])
        return self.region.shares_of(self.region.at(self.rng.random(size=ranked.shape[1:])))
