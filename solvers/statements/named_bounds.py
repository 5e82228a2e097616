"""Bounds by name: intervals, log scales, ranges and choices."""

from __future__ import annotations

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from solvers import checks
from solvers.errors import PrefnetError, quote
from solvers.statements.region import integer_mask
from solvers.statements.space import Dimension

_FORMS = '(min, max), (min, max, "log"), a range, or a list of choices'
_LARGEST_WHOLE = 2**53  # beyond it, a float skips whole numbers


def dimensions_of(bounds: Mapping[Any, Any], integer: Any) -> dict[str, Dimension]:
    """`integer` makes intervals whole: it is a bool, a mask, or a list of names."""
    if not bounds:
        raise PrefnetError("A problem needs at least one variable.")
    for name in bounds:
        if not isinstance(name, str) or not name.strip():
            raise PrefnetError(f"The keys of bounds must be names, and {quote(name)} is none.")
    if isinstance(integer, list | tuple | set) and all(isinstance(name, str) for name in integer):
        whole = {checks.one_of(name, "variable", list(bounds)) for name in integer}
        integer = [name in whole for name in bounds]
    mask = integer_mask(integer, len(bounds))
    return {
        name: _dimension(f"bounds[{quote(name)}]", given, bool(is_whole))
        for (name, given), is_whole in zip(bounds.items(), mask, strict=True)
    }


def _dimension(place: str, given: Any, is_whole: bool) -> Dimension:
    if isinstance(given, range):
        return _range(place, given)
    if isinstance(given, np.ndarray) and given.ndim == 1:
        return _choice(place, given.tolist())
    if isinstance(given, list):
        if len(given) == 3 and all(map(_is_number, given[:2])) and _is_log(given[2]):
            raise PrefnetError(f"{place} is a list of choices. For a log scale, give a tuple.")
        return _choice(place, given)
    if not isinstance(given, tuple):
        raise PrefnetError(f"{place} must be {_FORMS}, not {quote(given)}.")
    if given and all(isinstance(option, str | bool) for option in given):
        return _choice(place, list(given))
    is_interval = len(given) == 2 or (len(given) == 3 and _is_log(given[2]))
    if not (is_interval and all(map(_is_number, given[:2]))):
        raise PrefnetError(f"{place} must be {_FORMS} in square brackets, not {quote(given)}.")
    return _interval(place, float(given[0]), float(given[1]), len(given) == 3, is_whole)


def _interval(place: str, low: float, high: float, is_log: bool, is_whole: bool) -> Dimension:
    if not math.isfinite(high - low):
        raise PrefnetError(f"A simulator needs finite bounds, and {place} are not.")
    if is_log and low <= 0:
        raise PrefnetError(f"{place} has a log scale, so its min must be above 0, not {low:g}.")
    first, last = (math.ceil(low), math.floor(high)) if is_whole else (low, high)
    if first > last:
        raise PrefnetError(f"{place} has no {'whole ' * is_whole}value from {low:g} to {high:g}.")
    return Dimension(first, last, int(is_whole), is_log, int if is_whole else float)


def _range(place: str, given: range) -> Dimension:
    if not given:
        raise PrefnetError(f"{place} is {given}, which is empty.")
    low, high = sorted((given[0], given[-1]))
    if max(-low, high) > _LARGEST_WHOLE:
        raise PrefnetError(f"{place} has numbers beyond 2**53, which are too large.")
    return Dimension(low, high, abs(given.step), kind=int)


def _choice(place: str, options: list[Any]) -> Dimension:
    if not options:
        raise PrefnetError(f"{place} has no choices.")
    texts = [repr(option) for option in options if isinstance(option, str | Real | None)]
    for text in dict.fromkeys(texts):
        if texts.count(text) > 1:
            raise PrefnetError(f"{place} lists {text} twice.")
    return Dimension.choice(options)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_log(value: Any) -> bool:
    return isinstance(value, str) and value == "log"
