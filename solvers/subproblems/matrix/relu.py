"""A piecewise-linear function as ReLU units, and linear bounds on it over boxes of inputs.

The bounds are those of Zhang et al. (2018), "Efficient neural network robustness certification
with general activation functions": forwards for the units, and backwards for the output.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from solvers.checks import Array


class LinearBounds(NamedTuple):
    """Linear functions of the inputs, as k slopes and an intercept, that hold in b boxes."""

    below: Array  # (n, b, k + 1): under each unit's sum
    above: Array
    least: Array  # (n, b): each unit's sum
    most: Array
    output: Array  # (b, k + 1): above the output


@dataclass(frozen=True, eq=False)
class ReluNetwork:
    """Unit i is max(0, its sum). That is row i of `weights` times the k inputs and the n units.

    A unit reads only earlier ones. The last row is the output, which is a plain sum.
    """

    weights: Array  # (n + 1, k + n)
    biases: Array  # (n + 1,)

    @property
    def units(self) -> int:
        return len(self.biases) - 1

    @property
    def inputs(self) -> int:
        return int(self.weights.shape[1] - self.units)

    @cached_property
    def layers(self) -> list[Array]:
        """The units' numbers, in groups that read only earlier groups."""
        reads = self.weights[:-1, self.inputs :] != 0
        depths = np.zeros(self.units, dtype=int)
        for unit in np.flatnonzero(reads.any(axis=1)):
            depths[unit] = 1 + depths[reads[unit]].max()
        return [np.flatnonzero(depths == depth) for depth in np.unique(depths)]

    def __call__(self, points: Array) -> Array:
        """The output (j,) at `points` (j, k)."""
        known = np.pad(points, ((0, 0), (0, self.units)))
        for layer in self.layers:
            sums = known @ self.weights[layer].T + self.biases[layer]
            known[:, self.inputs + layer] = sums.clip(min=0)
        return np.asarray(known @ self.weights[-1] + self.biases[-1])

    def over(self, scale: float) -> ReluNetwork:
        """The network with its output divided by `scale`."""
        factors = np.r_[np.ones(self.units), 1 / scale]
        return ReluNetwork(self.weights * factors[:, None], self.biases * factors)

    @cached_property
    def _effects(self) -> tuple[Array, Array]:
        """How fast each input and unit (k + n,) can raise the output, and how fast lower it."""
        gains, losses = self.weights.clip(min=0), (-self.weights).clip(min=0)
        raising, lowering = gains[-1].copy(), losses[-1].copy()
        for layer in reversed(self.layers):
            up, down = raising[self.inputs + layer], lowering[self.inputs + layer]
            raising += up @ gains[layer] + down @ losses[layer]
            lowering += up @ losses[layer] + down @ gains[layer]
        return raising, lowering

    @property
    def may_raise(self) -> Array:
        """Which units (n,) can raise the output. If none can, the function is concave."""
        return np.asarray(self._effects[0][self.inputs :] > 0)

    @property
    def sensitivities(self) -> Array:
        """A bound (k,) on the output's slope by each input."""
        return np.asarray(np.add(*self._effects)[: self.inputs])

    def folded(self, least: Array, most: Array) -> tuple[ReluNetwork, Array]:
        """The same function while the sums stay within those bounds (n,), and the units it keeps.

        A unit that is never on is dropped, and one that is always on is replaced by its sum.
        """
        k, weights, biases = self.inputs, self.weights.copy(), self.biases.copy()
        for layer in self.layers:
            on = layer[(least[layer] >= 0) & (most[layer] > 0)]
            reads = weights[:, k + on]
            weights += reads @ weights[on]
            biases += reads @ biases[on]
            weights[:, k + layer[(least[layer] >= 0) | (most[layer] <= 0)]] = 0
        kept = np.flatnonzero(np.add(*ReluNetwork(weights, biases)._effects)[k:])  # noqa: SLF001
        rows, columns = np.r_[kept, self.units], np.r_[np.arange(k), k + kept]
        return ReluNetwork(weights[np.ix_(rows, columns)], biases[rows]), kept

    def bounds(self, lower: Array, upper: Array) -> LinearBounds:
        """Linear bounds on the output over the boxes from `lower` to `upper` (b, k)."""
        k, shape = self.inputs, (self.units, len(lower), self.inputs + 1)
        # Each input and unit lies within `radii` of `centres`, which are both linear functions.
        centres, radii = np.zeros((2, k + self.units, *shape[1:]))
        centres[:k] = np.eye(k, k + 1)[:, None]
        below, above = np.zeros((2, *shape))
        least, most = np.zeros((2, *shape[:2]))
        for layer in self.layers:
            read = np.flatnonzero(self.weights[layer].any(axis=0))
            weights = self.weights[np.ix_(layer, read)]
            centre = np.tensordot(weights, centres[read], 1)
            centre[..., -1] += self.biases[layer, None]
            radius = np.tensordot(np.abs(weights), radii[read], 1)
            below[layer], above[layer] = centre - radius, centre + radius
            least[layer] = -highest(-below[layer], lower, upper)
            most[layer] = highest(above[layer], lower, upper)
            under, over, lift = _relaxed(least[layer], most[layer])
            low, high = under[..., None] * below[layer], over[..., None] * above[layer]
            high[..., -1] += lift
            centres[k + layer], radii[k + layer] = (high + low) / 2, (high - low) / 2
        return LinearBounds(below, above, least, most, self._above_output(least, most))

    def _above_output(self, least: Array, most: Array) -> Array:
        k, count = self.inputs, least.shape[1]
        factors = np.tile(self.weights[-1], (count, 1))
        intercepts = np.full(count, self.biases[-1])
        for layer in reversed(self.layers):
            under, over, lift = _relaxed(least[layer].T, most[layer].T)
            own = factors[:, k + layer]
            on_sums = own * np.where(own > 0, over, under)
            intercepts += (own.clip(min=0) * lift).sum(axis=1) + on_sums @ self.biases[layer]
            factors += on_sums @ self.weights[layer]
        return np.asarray(np.c_[factors[:, :k], intercepts])


def highest(functions: Array, lower: Array, upper: Array) -> Array:
    """The greatest value (..., b) of linear `functions` (..., b, k + 1) in the boxes (b, k)."""
    slopes = functions[..., :-1]
    return np.asarray((slopes * np.where(slopes > 0, upper, lower)).sum(-1) + functions[..., -1])


def _relaxed(least: Array, most: Array) -> tuple[Array, Array, Array]:
    """Between those ends, a ReLU lies from `under` × its sum to `over` × its sum + `lift`."""
    rise, fall = most.clip(min=0), (-least).clip(min=0)
    over = rise / np.maximum(rise + fall, 1e-300)
    return 1.0 * (rise > fall), over, over * fall
