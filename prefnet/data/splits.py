"""Which judgments to hold out or to sample. `person` (s,) is the one behind each set."""

import numpy as np

from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError

UNITS = ("judgments", "people")
_APART = 2**40  # added to a seed, or simulated data from the same one would decide their own split


def sample_of(count: int, most: int) -> Array:
    """The places of at most so many of `count` sets, the same each time.

    Not each n-th, which would miss whole tasks of a survey that asks everybody the same ones.
    """
    return np.sort(np.random.default_rng(_APART).permutation(count)[:most])


def held_out(person: Array, share: float, seed: int, by: str) -> Array:
    """True (s,) for about `share` of the judgments, or of the people."""
    if checks.positive(share, "The share to hold out") >= 1:
        raise PrefnetError(f"The share to hold out must be below 1; got {share}.")
    rng = np.random.default_rng(checks.whole(seed, "seed", 0))
    if checks.one_of(by, "by", UNITS) == "people":
        people = _people(person, 2)
        count = np.clip(round(share * people), 1, people - 1)
        return np.asarray(rng.permutation(people)[person] < count)
    is_held = rng.random(len(person)) < share
    is_held[np.unique(person, return_index=True)[1]] = False
    if not is_held.any():
        raise PrefnetError("There are too few judgments to hold any out.")
    return is_held


def for_stopping(person: Array, seed: int, by: str = "judgments") -> Array:
    """Mark an eighth of the sets (s,) for early stopping; by person, where most have only one."""
    person = np.unique(person, return_inverse=True)[1]
    if by == "people" or len(person) < 2 * (person.max() + 1):
        by = "people" if person.max() else "judgments"
    return held_out(person, 1 / 8, seed + _APART, by)


def fold_numbers(person: Array, count: int, seed: int, by: str) -> Array:
    """The fold (s,), of `count`, in which each set is held out."""
    checks.whole(count, "The number of folds", 2)
    rng = np.random.default_rng(checks.whole(seed, "seed", 0) + _APART)
    if checks.one_of(by, "by", UNITS) == "people":
        return np.asarray(rng.permutation(_people(person, count))[person] % count)
    if len(person) < count:
        raise PrefnetError(f"{count} folds need as many judgments, and there are {len(person)}.")
    # Dealt like cards, one person after another.
    turn = rng.permutation(person.max() + 1)[person]
    order = np.lexsort([rng.random(len(person)), turn])
    return np.asarray(order.argsort() % count)


def _people(person: Array, least: int) -> int:
    people = int(person.max()) + 1
    if people < least:
        found = "do not tell people apart" if people == 1 else f"have {people}"
        raise PrefnetError(
            f"Splitting by people needs at least {least} of them, but the data {found}. Name the "
            'person with group, or use by="judgments".'
        )
    return people
