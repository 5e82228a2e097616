"""Many simulated people's ratings, on which a network can be pretrained."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from prefnet.benchmark.values import VALUE_FUNCTIONS, value_over
from prefnet.data.attributes import SHARE_OF_RANGE
from prefnet.data.preferences import Preferences
from solvers import checks, limits
from solvers.checks import Array
from solvers.errors import PrefnetError
from solvers.search.ranges import Ranges

USUAL_VALUES = ("l1", "l2", "l4", "linf", "exponential", "bent", "s-shaped")
_RATINGS = 32  # of each person
_NOISE = 0.02  # of the scale; without any, a person's numbers could hardly be sampled
_MOST_NUMBERS = 50_000_000


def population(
    objectives: int, people: int = 3000, values: str | Sequence[str] | None = None, seed: int = 0
) -> Preferences:
    """Simulate people with uneven weights, each of whom rates 32 options from 0 to 100.

    The attributes are unnamed, and run from 0 (worst) to 1 (best). A model of these data fits any
    problem with that many objectives, from its nadir to its ideal.

    Args:
        objectives: How many there are.
        people: How many to simulate.
        values: Names from `VALUE_FUNCTIONS`, which the people take in turn. By default "l1", "l2",
            "l4", "linf", "exponential", "bent" and "s-shaped", which leaves the rest for tests.
        seed: Of the people and their options. No seed gives a person of `value_function`'s.

    Returns:
        The ratings, with the people numbered from 0.

    Raises:
        PrefnetError: If a count is out of its range, or a value's name is unknown.

    Example:
        >>> len(prefnet.benchmark.population(3, people=10, values=["l1", "ruling"]))
        320
    """
    k, count = checks.whole(objectives, "objectives", 2), checks.whole(people, "people", 2)
    limits.check_limit(count * _RATINGS * k, _MOST_NUMBERS, "numbers")
    names = families(values)
    rng = np.random.default_rng([checks.whole(seed, "seed", 0), k, count])
    unit = Ranges(np.ones(k), np.zeros(k), True, True)
    options = _options(count, k, rng)
    ratings = rng.normal(0, _NOISE, (count, _RATINGS))
    for person, own in enumerate(rng.integers(2**40, 2**62, count).tolist()):
        value = value_over(names[person % len(names)], unit, "uneven", own)
        low, high = value(np.array([unit.nadir, unit.ideal]))
        ratings[person] += (value(options[person]) - low) / (high - low)
    group = np.arange(count).repeat(_RATINGS)
    percents = 100 * ratings.ravel().clip(0, 1)
    data = Preferences.ratings(options.reshape(-1, k), percents, group=group)
    shares = (structs.replace(own, unit=SHARE_OF_RANGE) for own in data.attributes)
    return replace(data, attributes=tuple(shares))


def families(values: str | Sequence[str] | None) -> list[str]:
    """The argument `values` of `population`, checked."""
    given = USUAL_VALUES if values is None else [values] if isinstance(values, str) else values
    if not isinstance(given, Sequence) or not given:
        raise PrefnetError('values must list names of value functions, such as ["l1", "l2"].')
    return [checks.one_of(name, "value function", VALUE_FUNCTIONS) for name in given]


def _options(people: int, k: int, rng: np.random.Generator) -> Array:
    """Options to rate, (people, ratings, k).

    A front may lie near the nadir or near the ideal, and has corners.
    """
    leanings = rng.lognormal(-0.1, 0.6, (people, _RATINGS, 1))
    options = (1.1 * rng.random((people, _RATINGS, k)) ** leanings - 0.05).clip(0, 1)
    options[:, :2] = [[0], [1]]  # by which a study scales each person's value
    return np.asarray(options)
