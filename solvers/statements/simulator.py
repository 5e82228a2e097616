"""Objectives that can only be evaluated: no gradients, and a budget of calls."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from msgspec import Struct

from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, SolverError, plain, quote
from solvers.statements.region import Region
from solvers.statements.returned import MisreadError, constraint_values, objectives_and_rest
from solvers.statements.statement import Statement
from solvers.statements.stored import Sampled, StoredRegion

_MOST_PROBES = 20
_LONGEST_ERROR = 300  # characters


class Call(Struct, omit_defaults=True):
    """The simulator at `x` (n,): objectives `z` (k,) and constraints `g`, or else an `error`."""

    x: Array
    z: Array | None = None
    g: Array | None = None
    error: str | None = None

    @property
    def is_finished(self) -> bool:
        return self.z is not None or self.error is not None


@dataclass(frozen=True)
class Model:
    """All that a worker needs. The last `trailing` of the function's values are constraints."""

    function: Callable[[Array], Any]
    constraints: Mapping[str, Callable[[Array], Any]]
    trailing: int = 0
    names: tuple[str, ...] | None = None  # of the objectives, if the user gave them

    def __call__(self, x: Array) -> Call:
        try:
            z, g = objectives_and_rest(self.function(x.copy()), self.names, self.trailing)
            if np.isfinite(np.r_[z, g]).all():
                others = (constraint_values(limit(x.copy())) for limit in self.constraints.values())
                g = np.r_[(g, *others)]
        except MisreadError:
            raise
        except (Exception, SystemExit) as error:
            cause = plain(f"{type(error).__name__}: {error}")[:_LONGEST_ERROR].rstrip(": ")
            return Call(x, error=cause)
        if not np.isfinite(np.r_[z, g]).all():
            return Call(x, error="a value is NaN or infinite")
        return Call(x, z, g)


Kind = type | Sequence[Any]  # of a variable, or the options of which it is the index


def as_kind(kind: Kind, value: float) -> Any:
    return kind(value) if isinstance(kind, type) else kind[int(value)]


@dataclass(frozen=True, eq=False)
class Simulator(Statement):
    """`workers` is a number of processes, a Dask scheduler's address, or an executor."""

    model: Model
    region: Region
    budget: int
    workers: Any = 1
    kinds: Sequence[Kind] = ()  # if the function takes its variables in their own types
    # Calls made for any study of this problem, by x, so that the next need not repeat them.
    finished: dict[bytes, Call] = field(default_factory=dict)
    probes: list[Call] = field(default_factory=list)  # those that counted the objectives

    def __post_init__(self) -> None:
        checks.whole(self.budget, "budget", 2)
        if not (isinstance(self.workers, str) or hasattr(self.workers, "submit")):
            checks.whole(self.workers, "workers")
        for name, function in {"function": self.model.function, **self.model.constraints}.items():
            if not callable(function):
                raise PrefnetError(f"{quote(name)} must be a function of x, not {quote(function)}.")
        for i in np.flatnonzero(~np.isfinite(self.region.upper - self.region.lower)):
            raise PrefnetError(f"A simulator needs finite bounds, and bounds[{i}] are not.")

    @property
    def has_integers(self) -> bool:
        return bool(self.region.integer.any())

    @property
    def is_discrete(self) -> bool:
        return bool(self.region.is_discrete.all())

    @property
    def size(self) -> dict[str, int]:
        return {"variables": len(self.region.lower), "calls": self.budget}

    @property
    def is_exhaustible(self) -> bool:
        """Whether the budget covers every point that there is."""
        return self.region.grid_size <= self.budget

    def kind(self, is_convex: bool) -> str:
        return "simulator"

    def entries(self, variables: Sequence[str], x: Array) -> dict[str, Any]:
        typed = dict(zip(variables, map(as_kind, self.kinds, x.tolist()), strict=False))
        return super().entries(variables, x) | typed

    def exported(self, variables: Sequence[str], x: Array) -> dict[str, Any]:
        entries = self.entries(variables, x).items()
        values = {name: v.item() if isinstance(v, np.generic) else v for name, v in entries}
        return {n: v if isinstance(v, int | float | None) else str(v) for n, v in values.items()}

    def plan(self, variables: Sequence[str], x: Array) -> list[tuple[str, str]]:
        chosen = {
            name: str(as_kind(kind, value))
            for name, kind, value in zip(variables, self.kinds, x, strict=False)
            if not isinstance(kind, type)
        }
        return list((dict(super().plan(variables, x)) | chosen).items())

    def count_objectives(self) -> int:
        """By a call, which is the first of any study of it."""
        rng = np.random.default_rng(0)
        while not (self.probes and self.probes[-1].z is not None):
            if len(self.probes) >= min(_MOST_PROBES, self.budget):
                raise failed(self.probes)
            x = self.region.at(rng.random(len(self.region.lower)))
            self.probes.append(self.finished.setdefault(x.tobytes(), self.model(x)))
        return len(self.probes[-1].z)

    def stored(self) -> Sampled:
        """No values tell it from another, since they would cost calls. The budget may change."""
        return Sampled(StoredRegion.of(self.region), ["simulator"])


def failed(calls: Sequence[Call], which: str = "All", advice: str = "") -> SolverError:
    x = np.array2string(calls[-1].x, precision=4, threshold=12, max_line_width=1000)
    cause = f"The last, at x = {x}: {calls[-1].error}."
    return SolverError(
        f"{which} {len(calls)} calls of the simulator failed. {cause} {advice}".strip()
    )
