"""What simulated people want."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
from numpy.random import Generator

from prefnet.benchmark.people import ValueFunction
from solvers import checks
from solvers.checks import Array
from solvers.problem import Problem
from solvers.search.ranges import Ranges, ranges

_POWERS = {"l1": 1.0, "l2": 2.0, "l4": 4.0, "linf": np.inf}
# The log-normal distribution of a Dirichlet's parameter over people, as it is over seven public
# surveys; see `experiments.real_weights`.
_CONCENTRATION = (np.log(0.6), 0.6)
_LEAST_WEIGHT = 1e-3


def _nearness(u: Array, weights: Array) -> Array:
    """1 minus the weighted L2 distance to the ideal, which is 0 at the nadir."""
    distance = np.linalg.norm(weights * np.maximum(1 - u, 0), axis=-1)
    return np.asarray(1 - distance / np.linalg.norm(weights))


def cut_off(weights: Array, rng: Generator) -> ValueFunction:
    """Anything below some level of one objective is worth nothing."""
    objective, level = rng.integers(len(weights)), rng.uniform(0.35, 0.65)
    return lambda u: np.where(u[..., objective] >= level, np.maximum(_nearness(u, weights), 0), 0.0)


def either_or(weights: Array, rng: Generator) -> ValueFunction:
    """A value with two alternative ways to be good.

    Only the better of two halves of the objectives counts.
    """
    first = rng.permutation(len(weights)) % 2 == 0
    return lambda u: np.maximum(_nearness(u, weights * first), _nearness(u, weights * ~first))


def ruling(weights: Array, rng: Generator) -> ValueFunction:
    """One objective decides up to a level that is enough; the others only break near-ties."""
    objective, enough = weights.argmax(), rng.uniform(0.7, 1)
    return lambda u: 0.85 * np.minimum(u[..., objective] / enough, 1) + 0.15 * (u @ weights)


def loss_averse(weights: Array, rng: Generator) -> ValueFunction:
    """Prospect theory around a reference point, with Tversky and Kahneman's 1992 estimates."""
    reference = rng.uniform(0.3, 0.7, len(weights))
    return lambda u: (np.where(u < reference, -2.25, 1) * np.abs(u - reference) ** 0.88) @ weights


def choquet(weights: Array, rng: Generator) -> ValueFunction:
    """A 2-additive Choquet integral, in which each pair are complements or substitutes."""
    pairs = np.array(list(combinations(range(len(weights)), 2)))
    strengths, complements = rng.dirichlet(np.full(len(pairs), 0.5)), rng.random(len(pairs)) < 0.6

    def value(u: Array) -> Array:
        both = u[..., pairs]
        joint = np.where(complements, both.min(axis=-1), both.max(axis=-1)) @ strengths
        return np.asarray(0.4 * (u @ weights) + 0.6 * joint)

    return value


# The value functions that the concave network was not shaped on. Each is made from weights (k,)
# that sum to 1, and maps u (..., k), which is 0 at the nadir and 1 at the ideal, to (...).
_FOREIGN: dict[str, Callable[[Array, Generator], ValueFunction]] = {
    "cut-off": cut_off,
    "either-or": either_or,
    "ruling": ruling,
    "loss-averse": loss_averse,
    "choquet": choquet,
}
VALUE_FUNCTIONS = (*_POWERS, "cobb-douglas", "exponential", "s-shaped", "bent", *_FOREIGN)


def value_function(
    name: str, problem: Problem, weights: Any = "equal", seed: int = 0
) -> ValueFunction:
    """A simulated person's value, from objective values (..., k) to (...).

    Args:
        name: One of `VALUE_FUNCTIONS`.
        problem: Whose objectives it scales from the nadir (0) to the ideal (1).
        weights: k numbers, "equal" as in the 1996 paper, "random" from a Dirichlet(2), or "uneven"
            as real people's are.
        seed: Of random weights, and of any shape that the function draws.

    Returns:
        A function from objective values (..., k) to values (...), of which higher is better.

    Raises:
        PrefnetError: If the name is unknown, or the weights do not fit the problem.

    Example:
        >>> problem = prefnet.Problem.from_points([[0, 4], [3, 3], [4, 0]])
        >>> value = prefnet.benchmark.value_function("l2", problem)
        >>> int(value([[0, 4], [3, 3]]).argmax())
        1
    """
    return value_over(name, ranges(problem), weights, seed)


def uneven_weights(count: int, seed: int) -> Array:
    rng = np.random.default_rng([seed, count, 1])
    concentration = rng.lognormal(*_CONCENTRATION)
    return np.asarray(rng.dirichlet(np.full(count, concentration)) + _LEAST_WEIGHT)


def value_over(name: str, found: Ranges, weights: Any = "equal", seed: int = 0) -> ValueFunction:
    checks.one_of(name, "value function", VALUE_FUNCTIONS)
    k = len(found.ideal)
    rng = np.random.default_rng([checks.whole(seed, "seed", 0), k])
    drawn = rng.dirichlet(np.full(k, 2.0))
    rates = rng.uniform(1, 5, k)
    targets = rng.uniform(0.3, 0.7, k)
    steepness = rng.uniform(6, 12, k)
    if isinstance(weights, str):
        kind = checks.one_of(weights, "weights", ("equal", "random", "uneven"))
        weights = drawn if kind == "random" else np.ones(k)
        weights = uneven_weights(k, seed) if kind == "uneven" else weights
    given = checks.numbers(weights, "weights", 1)
    shares = np.array([checks.positive(weight, "A weight") for weight in given])
    checks.texts(shares, k, "weights")
    shares /= shares.sum()
    span = np.where(found.ideal == found.nadir, np.inf, found.ideal - found.nadir)
    foreign = _FOREIGN[name](shares, rng) if name in _FOREIGN else None

    def distance(u: Array, power: float) -> Array:
        return np.asarray(np.linalg.norm(shares * np.maximum(1 - u, 0), power, axis=-1))

    def value(z: Array) -> Any:
        u = 1 + (np.asarray(z) - found.ideal) / span
        if foreign:
            return foreign(u)
        if name in _POWERS:
            return -distance(u, _POWERS[name])
        if name == "bent":
            return np.exp(-3 * distance(u, 2) / distance(np.zeros(k), 2))
        if name == "cobb-douglas":
            return np.prod(np.maximum(u + 0.05, 1e-9) ** shares, axis=-1)
        if name == "exponential":
            return (np.expm1(-rates * u) / np.expm1(-rates)) @ shares
        return (1 + np.tanh(steepness * (u - targets) / 2)) @ shares / 2

    return value
