"""What a simulator's call is for. Each serves one *merit*, a function of the objective values."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from solvers.checks import Array
from solvers.simulation.evaluated import Evaluated

Merit = Callable[[Array], Array]  # z (j, k) to (j,), higher being better

_TIE = 0.003
_BESIDE = 0.1  # of a range
_EXTREME = 0.4  # the share of spread-out merits that seek one objective's best


def spread_merits(known: Evaluated, count: int, rng: np.random.Generator) -> list[Merit]:
    """Merits whose optima lie all over the front, and at its ends."""
    k = len(known.signs)
    return [
        extreme(known, int(rng.integers(k)))
        if rng.random() < _EXTREME
        else _towards(known, 1 - rng.dirichlet(np.ones(k)) * k / 2)
        for _ in range(count)
    ]


def beside(known: Evaluated, z: Array, rng: np.random.Generator) -> Merit:
    """A merit whose optimum lies on the front, a little way from `z` (k,)."""
    return _towards(known, known.normalize(z) + rng.normal(0, _BESIDE, len(z)))


def _towards(known: Evaluated, target: Array) -> Merit:
    return lambda z: nearness(known.normalize(z), target)


def extreme(known: Evaluated, objective: int) -> Merit:
    """The others break ties. They count by the spread of all values, since a front can be short."""
    weights = _TIE / np.maximum(known.span, np.subtract(*np.quantile(known.z, [0.9, 0.1], axis=0)))
    weights[objective] = 1 / known.span[objective]
    return lambda z: z @ (known.signs * weights)


def nearness(u: Array, target: Array) -> Array:
    """A merit of normalised points that peaks where the diagonal via `target` meets the front."""
    return np.asarray((u - target).min(axis=-1) + 0.05 * (u - target).mean(axis=-1))
