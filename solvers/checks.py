"""Validation of the arrays and options that users pass in."""

import math
import sys
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from solvers.errors import PrefnetError, listing, quote, suggest

Array = NDArray[Any]
Sense = str | Sequence[str]
Names = Sequence[str] | None

SENSES = {
    **dict.fromkeys(("max", "maximize", "maximise"), "max"),
    **dict.fromkeys(("min", "minimize", "minimise"), "min"),
}


def numbers(value: Any, name: str, ndim: int | None = None) -> Array:
    """A float64 copy of `value`, with finite entries and, if given, `ndim` axes."""
    if hasattr(value, "detach"):
        value = value.detach().cpu()
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.asarray(value, dtype=float).copy()
    except (TypeError, ValueError, OverflowError):
        raise PrefnetError(f"{name} must hold real numbers, in rows of equal length.") from None
    if ndim is not None and array.ndim != ndim:
        expected = {1: "a list of numbers", 2: "a table with rows and columns"}
        raise PrefnetError(
            f"{name} must be {expected.get(ndim, f'{ndim}-dimensional')}, "
            f"but its shape is {array.shape}."
        )
    if not np.isfinite(array).all():
        place = tuple(int(i) for i in np.argwhere(~np.isfinite(array))[0])
        raise not_finite(name, place, array[place])
    return array


def not_finite(name: str, place: tuple[int, ...], value: float) -> PrefnetError:
    """The error for a NaN or infinite entry."""
    index = f"[{', '.join(map(str, place))}]" if place else ""
    return PrefnetError(
        f"{name}{index} is {'NaN' if math.isnan(value) else 'infinite'}; "
        "it must be a finite number."
    )


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def is_number(value: Any) -> bool:
    """Whether `value` is a finite real number that a float can hold."""
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    # In float32 the largest float is itself infinite, and a huge integer would overflow `isfinite`.
    return is_real and bool(abs(value) <= sys.float_info.max) and math.isfinite(value)


def whole(value: Any, name: str, least: int = 1, most: int | None = None) -> int:
    """A whole number within limits."""
    if not is_whole(value) or value < least or (most is not None and value > most):
        limits = f"at least {least}" if most is None else f"from {least} to {most}"
        raise PrefnetError(f"{name} must be a whole number, {limits}; got {value!r}.")
    return int(value)


def positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    """A finite number above zero."""
    if not is_number(value) or value < 0 or (value == 0 and not or_zero):
        limit = "zero or more" if or_zero else "above zero"
        raise PrefnetError(f"{name} must be a number, {limit}; got {value!r}.")
    return float(value)


def one_of(value: object, name: str, known: Collection[str]) -> str:
    """One of the `known` words."""
    if not isinstance(value, str) or value not in known:
        hint = suggest(value, known)
        choices = "" if hint.startswith("Choose") else f" The choices are {listing(known)}."
        raise PrefnetError(f"Unknown {name} {quote(value)}. {hint}{choices}")
    return value


def senses(sense: Sense, count: int, *others: str) -> list[str]:
    """One "max" or "min", or one of the `others`, for each of `count` objectives."""
    given = list(sense) if isinstance(sense, list | tuple | np.ndarray) else [sense] * count
    if len(given) != count:
        raise PrefnetError(f"sense has {len(given)} entries, but there are {count} objectives.")
    known = SENSES | {word: word for word in others}
    return [known[one_of(str(word).strip().lower(), "sense", known)] for word in given]


def names(given: Sequence[str] | None, count: int, what: str, prefix: str) -> tuple[str, ...]:
    """`count` distinct names: the given ones, or `prefix` and a number."""
    if given is None:
        return tuple(f"{prefix}{i + 1}" for i in range(count))
    return distinct(texts(given, count, what), what)


def distinct(given: Sequence[str], what: str) -> tuple[str, ...]:
    """The `given` names, none of which may come twice."""
    seen: set[str] = set()
    for name in given:
        if name in seen:
            raise PrefnetError(f"{what} has {quote(name)} twice.")
        seen.add(name)
    return tuple(given)


def texts(given: Any, count: int, what: str) -> tuple[str, ...]:
    """Exactly `count` strings."""
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != count:
        raise PrefnetError(f"{what} must be a list of {count} entries.")
    return tuple(str(text) for text in given)


def by_name(items: Any, what: str) -> dict[str, Any]:
    """Objectives or constraints, from a dict or a list."""
    if isinstance(items, Mapping):
        return {str(name): item for name, item in items.items()}
    if items is not None and not isinstance(items, list | tuple):
        raise PrefnetError(f"{what} must be a list or a dict, not {type(items).__name__}.")
    if what == "objectives":
        return {f"f{i + 1}": item for i, item in enumerate(items or ())}
    return {f"{what}[{i}]": item for i, item in enumerate(items or ())}
