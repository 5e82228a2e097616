"""Value functions that the concave network was not shaped on.

Each is made from weights (k,) that sum to 1, and maps u (..., k), which is 0 at the nadir and 1 at
the ideal, to (...).
"""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from numpy.random import Generator

from solvers.checks import Array

Value = Callable[[Array], Array]


def _nearness(u: Array, weights: Array) -> Array:
    """1 minus the weighted L2 distance to the ideal, which is 0 at the nadir."""
    distance = np.linalg.norm(weights * np.maximum(1 - u, 0), axis=-1)
    return np.asarray(1 - distance / np.linalg.norm(weights))


def cut_off(weights: Array, rng: Generator) -> Value:
    """Anything below some level of one objective is worth nothing."""
    objective, level = rng.integers(len(weights)), rng.uniform(0.35, 0.65)
    return lambda u: np.where(u[..., objective] >= level, np.maximum(_nearness(u, weights), 0), 0.0)


def either_or(weights: Array, rng: Generator) -> Value:
    """A value with two alternative ways to be good.

    Only the better of two halves of the objectives counts.
    """
    first = rng.permutation(len(weights)) % 2 == 0
    return lambda u: np.maximum(_nearness(u, weights * first), _nearness(u, weights * ~first))


def ruling(weights: Array, rng: Generator) -> Value:
    """One objective decides up to a level that is enough; the others only break near-ties."""
    objective, enough = weights.argmax(), rng.uniform(0.7, 1)
    return lambda u: 0.85 * np.minimum(u[..., objective] / enough, 1) + 0.15 * (u @ weights)


def loss_averse(weights: Array, rng: Generator) -> Value:
    """Prospect theory around a reference point, with Tversky and Kahneman's 1992 estimates."""
    reference = rng.uniform(0.3, 0.7, len(weights))
    return lambda u: (np.where(u < reference, -2.25, 1) * np.abs(u - reference) ** 0.88) @ weights


def choquet(weights: Array, rng: Generator) -> Value:
    """A 2-additive Choquet integral, in which each pair are complements or substitutes."""
    pairs = np.array(list(combinations(range(len(weights)), 2)))
    strengths, complements = rng.dirichlet(np.full(len(pairs), 0.5)), rng.random(len(pairs)) < 0.6

    def value(u: Array) -> Array:
        both = u[..., pairs]
        joint = np.where(complements, both.min(axis=-1), both.max(axis=-1)) @ strengths
        return np.asarray(0.4 * (u @ weights) + 0.6 * joint)

    return value


FOREIGN: dict[str, Callable[[Array, Generator], Value]] = {
    "cut-off": cut_off,
    "either-or": either_or,
    "ruling": ruling,
    "loss-averse": loss_averse,
    "choquet": choquet,
}
