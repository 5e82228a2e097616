"""A study's calls of its simulator. One is listed when it is planned, and again when it ends."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from solvers.checks import Array
from solvers.statements.calls import PRUNED, Call, keyed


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
        taken = dict(keyed(self.calls))
        new = [call for key, call in keyed(calls) if key not in taken]
        if new:
            self.write(len(self.calls), new)
        return bool(new)

    def plan(self, points: Array) -> None:
        self.write(len(self.calls), [Call(x) for x in points])

    def reopen(self, places: Iterable[int]) -> None:
        """Have the calls at those places made again."""
        for place in places:
            self.write(place, [Call(self.calls[place].x)])

    @property
    def spent(self) -> int:
        return sum(not call.is_outside for call in self.calls)

    @property
    def is_stopped(self) -> bool:
        return any(call.stops for call in self.calls)

    @property
    def unfinished(self) -> list[int]:
        return [place for place, call in enumerate(self.calls) if not call.is_finished]

    @property
    def failing(self) -> list[int]:
        """The places of its own failed calls since the last that worked."""
        backwards = reversed(list(enumerate(self.calls)))
        since = itertools.takewhile(lambda placed: placed[1].z is None, backwards)
        return sorted(i for i, c in since if c.error not in (None, PRUNED) and not c.is_outside)

    def generator(self) -> np.random.Generator:
        """A random generator that is the same after a resume, so the study goes on unchanged."""
        return np.random.default_rng([self.seed, len(self.calls)])


def usage(calls: Sequence[Call]) -> str:
    """A sentence on how the finished `calls` went."""
    own = [call for call in calls if not call.is_outside]
    errors = [call.error for call in own if call.error not in (None, PRUNED)]
    parts = [f"The simulator was called {len(own):,} time{'s' * (len(own) != 1)}"]
    if outside := len(calls) - len(own):
        parts[0] += f", beside {outside:,} other trial{'s' * (outside != 1)}"
    if pruned := sum(call.error == PRUNED for call in own):
        parts.append(f"{pruned:,} {'was' if pruned == 1 else 'were'} pruned")
    if errors:
        parts.append(f"{len(errors):,} failed (the first: {errors[0]})")
    return "; ".join(parts) + "."
