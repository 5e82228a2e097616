"""Finished calls as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from solvers.checks import Array
from solvers.statements.calls import Call
from solvers.statements.dominance import nondominated
from solvers.statements.extremes import are_penalties
from solvers.statements.space import Space

# A point that gains this little for all that it loses says nothing of the front's extent.
_LEAST_TRADE = 0.01
# Standard errors within which a difference is no trade-off. A front holds the luckiest of many.
_DOUBT = 3.0
_BEYOND_SURE = 2.0  # of the extent of a front's sure points
_ROUNDING = 1e-12  # of a constraint's usual size, since 0.1 * 3 - 0.3 is above 0


@dataclass(frozen=True, eq=False)
class Evaluated:
    """`x`, `z` (j, k) and `g` (j, q) of the calls that worked, and their `points` in the `space`.

    The person's `limits` (k,) on `signs` * z count as further constraints in `excess`.
    """

    space: Space
    x: Array
    points: Array
    z: Array
    g: Array
    failed: Array  # the other calls' points
    signs: Array
    limits: Array
    errors: Array | None = None  # (j, k), if z are estimates
    penalised: Sequence[Call] = ()  # those among the failed whose values are penalties

    @classmethod
    def of(cls, calls: Sequence[Call], points: Array, space: Space, signs: Array) -> Evaluated:
        """What is known from finished `calls` at `points` (len(calls), n)."""
        has_worked = np.array([call.z is not None for call in calls], dtype=bool)
        places = np.flatnonzero(has_worked)
        gains = signs * np.reshape([c.z for c in calls if c.z is not None], (-1, len(signs)))
        penalised = places[are_penalties(gains).any(axis=1)]
        has_worked[penalised] = False
        good = list(compress(calls, has_worked))
        x = np.array([call.x for call in good]) if good else np.empty((0, 1))
        z = np.reshape([call.z for call in good], (len(good), len(signs)))
        g = np.array([call.g for call in good]) if good else np.empty((0, 0))
        if good:
            usual = np.minimum(np.median(np.abs(g), axis=0), 1e3)
            g[(g > 0) & (g <= _ROUNDING * usual)] = 0
        limits = np.full(len(signs), -np.inf)
        parts = (space, x, points[has_worked], z, g, points[~has_worked], signs, limits)
        return cls(*parts, penalised=[calls[i] for i in penalised])

    @cached_property
    def shares(self) -> Array:
        return self.space.shares_of(self.points)

    @property
    def values(self) -> Array:
        """The objectives and then the constraints, (j, k + q)."""
        return np.hstack([self.z, self.g])

    @property
    def is_feasible(self) -> Array:
        return np.asarray((self.g <= 0).all(axis=1))

    @cached_property
    def front(self) -> Array:
        """The places of the feasible points that no other beats."""
        feasible = np.flatnonzero(self.is_feasible)
        return feasible[nondominated(self.signs * self.z[feasible])] if len(feasible) else feasible

    @cached_property
    def fences(self) -> Array:
        """The `signs` * z (k,) below which a point is on the front by its errors alone, or -inf."""
        if self.errors is None or not len(self.front):
            return np.full(len(self.signs), -np.inf)
        return _fences(self.signs * self.z[self.front], self.errors[self.front])

    @cached_property
    def ends(self) -> tuple[Array, Array]:
        """The ideal and the nadir (k,) so far."""
        gains = self.signs * (self.z[self.front] if len(self.front) else self.z)
        best = gains.max(axis=0)
        gains = gains[(gains >= self.fences).all(axis=1)]
        u = gains / _or_one(np.ptp(gains, axis=0))
        proper = gains[nondominated(u + _LEAST_TRADE * u.sum(axis=1, keepdims=True))]
        worst = proper.min(axis=0)
        worst = np.where(worst < proper.max(axis=0), worst, gains.min(axis=0))
        return self.signs * best, self.signs * worst

    @cached_property
    def span(self) -> Array:
        """The front's extent (k,), or where it has none, the spread of all values."""
        extent = np.abs(np.subtract(*self.ends))
        return np.where(extent > 0, extent, _or_one(self.z.std(axis=0)))

    @cached_property
    def constraint_sizes(self) -> Array:
        return _or_one(np.quantile(np.abs(self.g), 0.75, axis=0))

    def normalize(self, z: Array) -> Array:
        return np.asarray(1 + self.signs * (z - self.ends[0]) / self.span)

    def excess(self, z: Array, g: Array) -> Array:
        """By how much points (..., k) with constraints (..., q) are out of bounds, or 0."""
        over = np.maximum(g / self.constraint_sizes, 0).sum(axis=-1)
        short = np.maximum(self.limits - self.signs * z, 0) / self.span
        return np.asarray(over + short.sum(axis=-1))


def _fences(gains: Array, errors: Array) -> Array:
    """How far (k,) a front of `gains` (n, k) reaches, once their `errors` are allowed for.

    A point is *sure* unless a sure one is no worse within errors, and clearly better somewhere.
    That cuts off the flat ends of a true front as well, so the fences stand well beyond.
    """
    usual = errors.mean(axis=0)
    units = np.maximum(usual, 1e-6 * _or_one(np.ptp(gains, axis=0)))
    sure: list[int] = []
    for i in np.argsort(-(gains / units).sum(axis=1), kind="stable").tolist():
        leads, doubts = gains[sure] - gains[i], _DOUBT * np.hypot(errors[sure], errors[i])
        if not ((leads >= -doubts).all(axis=1) & (leads > doubts).any(axis=1)).any():
            sure.append(i)
    if len(sure) < 2:  # the whole front is within errors, and nothing better sets a scale
        return np.full(gains.shape[1], -np.inf)
    reach = _BEYOND_SURE * np.ptp(gains[sure], axis=0) + 2 * _DOUBT * usual
    return np.asarray(gains[sure].min(axis=0) - reach)


def _or_one(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)
