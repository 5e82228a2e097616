"""What a simulator's call is for. Each serves one *merit*, a function of the objective values."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from solvers.checks import Array
from solvers.simulation.evaluated import Evaluated

Merit = Callable[[Array], Array]  # z (j, k) to (j,), higher being better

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
