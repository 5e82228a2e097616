"""A study's calls of its simulator. One is listed when it is planned, and again when it ends."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from solvers.checks import Array
from solvers.statements.simulator import Call


@dataclass
class Ledger:
    """`on_change` is given the place of the first changed call, and the changed calls."""

    calls: list[Call] = field(default_factory=list)
    seed: int = 0
    on_change: Callable[[int, Sequence[Call]], None] = lambda place, calls: None
    # Where studies share a budget: how much of it may be spent by now, whatever each one asks for.
    shared_pace: Callable[[], float] | None = None

    def write(self, place: int, calls: Sequence[Call]) -> None:
        self.calls[place : place + len(calls)] = calls
        self.on_change(place, calls)

    def adopt(self, calls: Iterable[Call]) -> bool:
        """Add those of another study's finished `calls` that it lacks; whether there were any."""
        taken = {call.x.tobytes() for call in self.calls}
        new = {c.x.tobytes(): c for c in calls if c.is_finished and c.x.tobytes() not in taken}
        if new:
            self.write(len(self.calls), list(new.values()))
        return bool(new)

    def plan(self, points: Array) -> None:
        self.write(len(self.calls), [Call(x) for x in points])

    @property
    def unfinished(self) -> list[int]:
        return [place for place, call in enumerate(self.calls) if not call.is_finished]

    @property
    def failing(self) -> list[Call]:
        """The failed calls since the last that worked."""
        since = itertools.takewhile(lambda call: call.z is None, reversed(self.calls))
        return [call for call in since if call.error][::-1]

    def generator(self) -> np.random.Generator:
        """The same after a resume, so a study that was stopped goes on as it would have."""
        return np.random.default_rng([self.seed, len(self.calls)])


def usage(calls: Sequence[Call]) -> str:
    """A sentence on how the finished `calls` went."""
    errors = [call.error for call in calls if call.error]
    failures = f"; {len(errors):,} failed (the first: {errors[0]})" if errors else ""
    return f"The simulator was called {len(calls):,} time{'s' * (len(calls) != 1)}{failures}."
