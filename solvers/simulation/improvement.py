"""Where to call a simulator next, by a Gaussian process: the greatest expected improvement.

A merit is no Gaussian, so the expectation is over draws of the objectives (Astudillo and Frazier
2019). It is maximised by random moves, since variables may be whole numbers or choices.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from solvers.checks import Array
from solvers.simulation.evaluated import Evaluated
from solvers.simulation.merits import Merit, beside
from solvers.simulation.moves import Clearance, stepped
from solvers.simulation.process import GaussianProcess
from solvers.statements.space import Space

_DRAWS = 16  # of the objectives at each point
_SCATTERED, _MOVES, _PARENTS = 100, 80, 6
_NEGLIGIBLE = 3e-4  # a gain, as a share of the merit's range on the front
_EXPLORING = 2 / 3  # of the calls whose outcome is foreseen, which go to an empty region instead
_SAFE = 0.9  # the least chance of working there, since the emptiest regions are those that fail
_MAY_BE_FEASIBLE = 0.2  # the least chance of meeting the constraints there
_APART = 0.003  # the least distance from earlier calls
_REPEAT = 0.03  # a noisy call this near to an earlier one repeats it


def most_promising(
    known: Evaluated,
    process: GaussianProcess,
    merits: Sequence[Merit],
    radii: Sequence[float],
    rng: np.random.Generator,
    *,
    may_repeat: bool,
) -> Array:
    """A point (len(merits), n) for each merit. Each takes those before it as known."""
    clearance = Clearance(known, may_repeat)
    planned = known.shares[:0]
    points = []
    for merit in merits:
        process = process.expecting(planned[-1]) if len(planned) else process
        improvement = _Improvement(known, process, merit, planned, rng)
        ranked = _ranked(improvement, radii, rng)
        if improvement.is_negligible(ranked[0]):
            # The optimum has been found, and its neighbours make better options than its twins.
            neighbour = beside(known, improvement.best_z, rng)
            ranked = _ranked(_Improvement(known, process, neighbour, planned, rng), radii, rng)
        if process.foresees(ranked[0]) and rng.random() < _EXPLORING:
            # A process is surest when it has seen one smooth hill, and knows nothing of any other.
            ranked = np.r_[clearance.farthest_first(_open_places(known, process, rng)), ranked]
        found = clearance.first_clear(ranked, _APART, rng)
        points.append(_repeated(known, found) if may_repeat else known.space.at(found))
        planned = np.r_[planned, known.space.shares_of(points[-1])[None]]
    return np.array(points)


def _open_places(known: Evaluated, process: GaussianProcess, rng: np.random.Generator) -> Array:
    """Random shares (j, n) where a call is likely to work, and may well meet the constraints.

    Limits are left out, since they are on the objectives, which may be better than they seem.
    """
    places = _scattered(known.space, rng)
    no_limits = np.full(len(known.signs), -np.inf)
    is_safe = process.log_chance_of_working(places) > np.log(_SAFE)
    allowed = _log_chance_allowed(replace(known, limits=no_limits), process, *process(places))
    return np.asarray(places[is_safe & (allowed > np.log(_MAY_BE_FEASIBLE))])


def _log_chance_allowed(
    known: Evaluated, process: GaussianProcess, means: Array, deviations: Array
) -> Array:
    directions = np.r_[known.signs, -np.ones(known.g.shape[1])]
    bounds = np.r_[known.limits, np.zeros(known.g.shape[1])]
    is_bounded = np.isfinite(bounds) & process.is_varied
    edges = process.warped(directions * np.where(is_bounded, bounds, 0))
    scores = directions * (means - edges) / (deviations + 1e-9)
    return np.asarray(log_ndtr(scores[:, is_bounded]).sum(axis=1))


def _repeated(known: Evaluated, shares: Array) -> Array:
    """The point of an earlier call that is very near `shares` (n,), or else the point there."""
    offsets = np.abs(known.shares - shares)
    is_near = np.where(known.space.is_continuous, offsets < _REPEAT, offsets == 0).all(axis=1)
    if not is_near.any():
        return known.space.at(shares)
    return np.asarray(known.points[is_near][offsets[is_near].max(axis=1).argmin()])


class _Improvement:
    """The logarithm of a merit's expected improvement within the constraints and limits."""

    def __init__(
        self,
        known: Evaluated,
        process: GaussianProcess,
        merit: Merit,
        planned: Array,
        rng: np.random.Generator,
    ) -> None:
        self.known = known
        self.process = process
        self.merit = merit
        self.count = len(known.signs)
        half = rng.normal(size=(_DRAWS // 2, 1, self.count))
        self.draws = np.r_[half, -half] / np.sqrt(np.square(half).mean(axis=0))
        values = known.values
        if len(planned):
            values = np.r_[values, process.restored(process(planned)[0])]
        z, g = np.hsplit(values, [self.count])
        merits = merit(z)
        excess = known.excess(z, g)
        order = np.lexsort((-merits, excess))
        self.leaders = np.r_[known.shares, planned][order[:_PARENTS]]
        self.best_z = z[order[0]]
        self.best = merits[order[0]] if excess[order[0]] == 0 else None
        on_front = merits[known.front] if len(known.front) > 1 else merits
        self.softness = _NEGLIGIBLE * np.ptp(on_front) + 1e-12

    def __call__(self, shares: Array) -> Array:
        means, deviations = self.process(shares)
        allowed = _log_chance_allowed(self.known, self.process, means, deviations)
        allowed += self.process.log_chance_of_working(shares)
        if self.best is None:
            return allowed
        drawn = np.broadcast_to(means, (_DRAWS, *means.shape)).copy()
        drawn[..., : self.count] += self.draws * deviations[:, : self.count]
        z = self.process.restored(drawn)[..., : self.count]
        merits = self.merit(z.reshape(-1, self.count)).reshape(_DRAWS, -1)
        gains = np.nan_to_num((merits - self.best) / self.softness, nan=-1e9).clip(-1e9, 1e9)
        # A heavy tail tells near misses from far ones, where no draw gains (Ament et al. 2023).
        smoothed = np.logaddexp(0, gains) + 0.1 / (1 + np.square(gains))
        return np.asarray(np.log(smoothed.mean(axis=0)) + allowed)

    def is_negligible(self, shares: Array) -> bool:
        """Whether the gain at `shares` (n,) is below the softness."""
        return self.best is not None and bool(self(shares[None])[0] < 0)


def _scattered(space: Space, rng: np.random.Generator) -> Array:
    return space.snapped(rng.random((_SCATTERED, space.size)))


def _ranked(improvement: _Improvement, radii: Sequence[float], rng: np.random.Generator) -> Array:
    """The shares that were tried, best first. Each generation moves by one of the `radii`."""
    space = improvement.known.space
    tried = _scattered(space, rng)
    scores = improvement(tried)
    parents = improvement.leaders
    for radius in radii:
        starts = parents[rng.integers(len(parents), size=_MOVES)]
        moved = space.snapped(starts + stepped(space, starts, radius, rng))
        tried = np.r_[tried, moved]
        scores = np.r_[scores, improvement(moved)]
        parents = tried[np.argsort(-scores, kind="stable")[:_PARENTS]]
    return np.asarray(tried[np.argsort(-scores, kind="stable")])
