"""What a simulator returns, as numbers. A form that could be misread is refused."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from solvers.checks import Array
from solvers.errors import PrefnetError, listing


class MisreadError(PrefnetError):
    """A fault of the program, and not of the point at which it was called."""


def objectives_and_rest(
    returned: Any, names: Sequence[str] | None, trailing: int
) -> tuple[Array, Array]:
    """The objectives (k,), and the `trailing` constraints that follow them."""
    values = _singles(_in_order(returned, names, trailing))
    count = max(len(values) - trailing, 0)
    return _numbers(values[:count]), constraint_values(values[count:])


def constraint_values(returned: Any) -> Array:
    values = _singles(list(returned.values()) if isinstance(returned, Mapping) else returned)
    if any(isinstance(value, bool | np.bool_) for value in values):
        raise MisreadError(
            "A constraint of the simulator gave True or False. It must give a number that is at "
            "most 0 where it holds: `load - limit`, and not `load <= limit`."
        )
    return _numbers(values)


def _in_order(returned: Any, names: Sequence[str] | None, trailing: int) -> Any:
    """Values that come with names are matched by them. A named tuple may also go by place."""
    if names and set(names) <= set(getattr(returned, "_fields", ())):
        returned = returned._asdict()
    if not hasattr(returned, "keys"):
        return returned
    keys = list(returned.keys())
    if keys == list(range(len(returned))):
        return [returned[i] for i in range(len(returned))]
    given = f"The simulator returned values named {listing(map(str, keys))}"
    if not names:
        raise MisreadError(f"{given}. Say which are the objectives, with names=.")
    if missing := [name for name in names if name not in keys]:
        raise MisreadError(f"{given}, and not {listing(missing)}.")
    others = [returned[key] for key in keys if key not in names] if trailing else []
    if len(_singles(others)) != trailing:
        raise MisreadError(f"{given}. Beside the objectives, there must be {trailing} constraints.")
    return [returned[name] for name in names] + others


def _singles(values: Any) -> list[Any]:
    if isinstance(values, list | tuple):
        return [single for value in values for single in _singles(value)]
    if values is None:
        raise ValueError("a value is None")
    return list(np.ravel(values))


def _numbers(values: list[Any]) -> Array:
    if np.iscomplexobj(values):
        raise TypeError("a value is complex")
    return np.array(values, dtype=float)
