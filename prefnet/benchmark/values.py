"""What simulated people want."""

from __future__ import annotations

from typing import Any

import numpy as np

from prefnet.benchmark.foreign_values import FOREIGN
from prefnet.benchmark.people import ValueFunction
from solvers import checks
from solvers.checks import Array
from solvers.problem import Problem
from solvers.search.ranges import Ranges, ranges

_POWERS = {"l1": 1.0, "l2": 2.0, "l4": 4.0, "linf": np.inf}
VALUE_FUNCTIONS = (*_POWERS, "cobb-douglas", "exponential", "s-shaped", "bent", *FOREIGN)
# The log-normal distribution of a Dirichlet's parameter over people, as it is over seven public
# surveys; see `experiments.real_weights`.
_CONCENTRATION = (np.log(0.6), 0.6)
_LEAST_WEIGHT = 1e-3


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
    rates, targets, steepness = (
        rng.uniform(1, 5, k),
        rng.uniform(0.3, 0.7, k),
        rng.uniform(6, 12, k),
    )
    if isinstance(weights, str):
        kind = checks.one_of(weights, "weights", ("equal", "random", "uneven"))
        weights = drawn if kind == "random" else np.ones(k)
        weights = uneven_weights(k, seed) if kind == "uneven" else weights
    shares = np.array(
        [checks.positive(w, "A weight") for w in checks.numbers(weights, "weights", 1)]
    )
    checks.texts(shares, k, "weights")
    shares /= shares.sum()
    span = np.where(found.ideal == found.nadir, np.inf, found.ideal - found.nadir)
    foreign = FOREIGN[name](shares, rng) if name in FOREIGN else None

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
