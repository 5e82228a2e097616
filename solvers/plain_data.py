"""Typed values as the plain data that JSON holds, and back again with their types checked."""

import json
from collections.abc import Iterable, Sized
from typing import Any, TypeVar

import msgspec
import numpy as np

Value = TypeVar("Value")


def to_plain(value: Any) -> Any:
    """`value` just as it comes back from a file, so that a resumed study runs like any other."""
    return json.loads(json.dumps(msgspec.to_builtins(value, enc_hook=_listed)))


def from_plain(data: Any, kind: type[Value]) -> Value:
    """A new `kind` from `data`, or a `ValueError` that names the part which does not fit."""
    try:
        return msgspec.convert(data, kind, dec_hook=_array)
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from None


def require(condition: Any, fault: str) -> None:
    """Raise a `ValueError` unless stored data meet a `condition` that types cannot state."""
    if not condition:
        raise ValueError(fault)


def require_stored(ids: Iterable[int | None], solutions: int) -> None:
    fits = all(i is None or 0 <= i < solutions for i in ids)
    require(fits, "it refers to a solution that is missing")


def require_rows(rows: Iterable[Sized], length: int) -> None:
    require(all(len(row) == length for row in rows), "a list has the wrong length")


def _listed(value: Any) -> Any:
    if not hasattr(value, "tolist"):
        raise TypeError(f"a {type(value).__name__} cannot be saved")
    return value.tolist()


def _array(kind: Any, data: Any) -> Any:
    array = np.array(data)
    if not array.ndim or array.dtype.kind not in "if" or not np.isfinite(array).all():
        raise ValueError("Expected an array of finite numbers")
    return array
