"""A plain function as a problem: no gradients, and a budget of calls."""

from __future__ import annotations

import json
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.statements.calls import (
    BlackBox,
    Call,
    Key,
    as_data,
    as_texts,
    cause_of,
    checked_noisy,
    failed,
)
from solvers.statements.named_bounds import dimensions_of
from solvers.statements.region import Region, count_of
from solvers.statements.returned import MisreadError, constraint_values, objectives_and_rest
from solvers.statements.space import Dimension, Space
from solvers.statements.stored import Sampled, StoredRegion

_MOST_PROBES = 20


@dataclass(frozen=True)
class SimulatorFunctions:
    """All that a worker needs. The last `trailing` of the function's values are constraints."""

    function: Callable[[Any], Any]
    constraints: Mapping[str, Callable[[Any], Any]]
    trailing: int = 0
    names: tuple[str, ...] | None = None  # of the objectives, if the user gave them
    named: Mapping[str, Dimension] | None = None  # if the functions take a dict

    def __call__(self, x: Array) -> Call:
        variables = None if self.named is None else as_data(self.argument(x))
        try:
            z, g = objectives_and_rest(self.function(self.argument(x)), self.names, self.trailing)
            if np.isfinite(np.r_[z, g]).all():
                limits = self.constraints.values()
                g = np.r_[(g, *(constraint_values(limit(self.argument(x))) for limit in limits))]
        except MisreadError:
            raise
        except (Exception, SystemExit) as error:
            return Call(x, error=cause_of(error), variables=variables)
        if not np.isfinite(np.r_[z, g]).all():
            return Call(x, error="a value is NaN or infinite", variables=variables)
        return Call(x, z, g, variables=variables)

    def argument(self, x: Array) -> Any:
        if self.named is None:
            return x.copy()
        numbers = zip(self.named.items(), x.tolist(), strict=True)
        return {name: dimension.value(number) for (name, dimension), number in numbers}


@dataclass(frozen=True, eq=False)
class Simulator(BlackBox):
    """`workers` is a number of processes, a Dask scheduler's address, or an executor."""

    model: SimulatorFunctions
    region: Region
    budget: int
    workers: Any = 1
    is_noisy: bool = False
    has_named_bounds: bool = False
    # Calls made for any study of this problem, so that the next need not repeat them.
    finished: dict[Key, Call] = field(default_factory=dict)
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

    @classmethod
    def stated(
        cls,
        function: Any,
        bounds: Any,
        budget: Any,
        integer: Any,
        constraints: Any,
        workers: Any,
        noisy: Any,
        names: Any,
    ) -> Simulator:
        """The simulator, from the arguments of `Problem.from_simulator`."""
        named = None
        if isinstance(bounds, Mapping):
            named = dimensions_of(bounds, integer)
            region = Space(list(named.values())).box
        else:
            region = Region.from_scipy(count_of(bounds), None, None, None, None, bounds, integer)
        keys = tuple(map(str, names)) if isinstance(names, Collection) else None
        if checks.is_whole(constraints):
            limits, trailing = {}, checks.whole(constraints, "constraints", 0)
        else:
            several = [constraints] if callable(constraints) else constraints
            limits, trailing = checks.by_name(several, "constraints"), 0
        model = SimulatorFunctions(function, limits, trailing, keys, named)
        return cls(model, region, budget, workers, checked_noisy(noisy), named is not None)

    @cached_property
    def space(self) -> Space:
        named = self.model.named
        return Space.of(self.region) if named is None else Space(list(named.values()))

    @property
    def has_integers(self) -> bool:
        return bool(self.space.step.any())

    @property
    def is_discrete(self) -> bool:
        return not self.space.is_continuous.any()

    @property
    def size(self) -> dict[str, int]:
        return {"variables": self.space.size, "calls": self.budget}

    @property
    def is_exhaustible(self) -> bool:
        return self.space.grid_size <= self.budget and not self.is_noisy

    def entries(self, variables: Sequence[str], x: Array) -> dict[str, Any]:
        if self.model.named is None:
            return super().entries(variables, x)
        return dict(zip(variables, self.model.argument(x).values(), strict=True))

    def values(self, variables: Sequence[str], x: Array) -> dict[str, Any]:
        return self.entries(variables, x) if self.has_named_bounds else super().values(variables, x)

    def plan(self, variables: Sequence[str], x: Array) -> list[tuple[str, str]]:
        if self.model.named is None:
            return super().plan(variables, x)
        return as_texts(self.exported(variables, x))

    def count_objectives(self) -> int:
        """Count the objectives by a call, which is the first of any study of it."""
        rng = np.random.default_rng(0)
        while not (self.probes and self.probes[-1].z is not None):
            if len(self.probes) >= min(_MOST_PROBES, self.budget):
                raise failed(self.probes)
            x = self.space.at(rng.random(self.space.size))
            self.probes.append(self.finished.setdefault((x.tobytes(), 0), self.model(x)))
        return len(self.probes[-1].z)

    def stored(self) -> Sampled:
        """Keep only the bounds and the choices, since sample values would cost calls.

        The budget may change, and noise may be declared later.
        """
        dimensions = self.space.dimensions if self.has_named_bounds else ()
        meanings = [json.dumps([d.step, as_data(d.options)]) for d in dimensions]
        return Sampled(StoredRegion.of(self.region), ["simulator", *meanings])
