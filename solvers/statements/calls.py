"""What is common to problems whose objectives can only be evaluated, on a budget of calls."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from msgspec import Struct

from solvers import display
from solvers.checks import Array
from solvers.errors import PrefnetError, SolverError, import_extra, plain, quote
from solvers.statements.statement import Statement

PRUNED = "it was pruned"
_LONGEST_ERROR = 300  # characters

Key = tuple[bytes, int]  # a call's x, and how many calls at that x came before it


class Call(Struct, omit_defaults=True):
    """The simulator at `x` (n,): objectives `z` (k,) and constraints `g`, or else an `error`."""

    x: Array
    z: Array | None = None
    g: Array | None = None
    error: str | None = None
    variables: dict[str, Any] | None = None  # as plain data, where x alone does not say them
    is_outside: bool = False  # whether somebody else made it, so that it costs no budget
    attributes: dict[str, Any] | None = None  # a trial's `user_attrs`, as plain data
    stops: bool = False  # whether the user's code asked in it for no further calls

    @property
    def is_finished(self) -> bool:
        return self.z is not None or self.error is not None


class BlackBox(Statement):
    budget: int
    is_noisy: bool

    @property
    def is_exhaustible(self) -> bool:
        """Whether the budget is enough to know every point that there is."""
        return False

    def kind(self, is_convex: bool) -> str:
        return "simulator"

    def exported(self, variables: Sequence[str], x: Array) -> dict[str, Any]:
        return dict(as_data(self.entries(variables, x)))


def checked_noisy(noisy: Any) -> bool:
    if not isinstance(noisy, bool | np.bool_):
        raise PrefnetError(f"noisy must be True or False, not {quote(noisy)}.")
    if noisy:
        import_extra("sklearn.gaussian_process", "gp", "A noisy simulator")
    return bool(noisy)


def keyed(calls: Iterable[Call]) -> Iterator[tuple[Key, Call]]:
    counts = Counter[bytes]()
    for call in calls:
        x = call.x.tobytes()
        yield (x, counts[x]), call
        counts[x] += 1


def cause_of(error: BaseException) -> str:
    return plain(f"{type(error).__name__}: {error}")[:_LONGEST_ERROR].rstrip(": ")


def failed(calls: Sequence[Call], which: str = "All", advice: str = "") -> SolverError:
    if not calls:
        return SolverError("There are no trials yet, and the budget allows none.")
    last = calls[-1]
    x = np.array2string(last.x, precision=4, threshold=12, max_line_width=1000)
    place = ", ".join(f"{name} = {text}" for name, text in as_texts(last.variables or {}))
    place = f"x = {x}" if last.variables is None else place
    cause = f"The last{f', at {place}' if place else ''}: {last.error}."
    return SolverError(
        f"{which} {len(calls)} calls of the simulator failed. {cause} {advice}".strip()
    )


def as_data(value: Any) -> Any:
    """A variable's value as JSON can hold it. Any other object stands there by its name."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [as_data(part) for part in value]
    if isinstance(value, Mapping):
        return {str(key): as_data(part) for key, part in value.items()}
    if type(value) in (bool, int, str, type(None)):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    # An address in memory would differ in the next run.
    return getattr(value, "__name__", None) or re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))


def as_texts(variables: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Names and plain values, for a person."""
    return [
        (name, display.quantity(value) if isinstance(value, float) else str(value))
        for name, value in variables.items()
    ]
