"""Calls of a plain function, in this process, on others or on a cluster."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from solvers.checks import Array
from solvers.errors import PrefnetError, SolverError
from solvers.simulation.caller import Caller, Line
from solvers.simulation.ledger import Ledger
from solvers.statements.calls import Call, keyed
from solvers.statements.returned import MisreadError
from solvers.statements.simulator import Simulator
from solvers.workers import LostTask, Pool, pool


class FunctionCaller(Caller):
    can_repeat = True

    def __init__(self, simulator: Simulator, objectives: int, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.simulator = simulator
        self.objectives = objectives
        self.space = simulator.space
        self.is_exhaustible = simulator.is_exhaustible

    def catch_up(self) -> None:
        probes = {call.x.tobytes(): call for call in self.simulator.probes}
        if probes and not self.ledger.calls:
            self.ledger.write(0, list(probes.values()))

    def points_of(self, calls: Sequence[Call]) -> Array:
        return np.reshape([call.x for call in calls], (len(calls), self.space.size))

    @contextlib.contextmanager
    def opened(self) -> Iterator[Line]:
        workers = self.simulator.workers
        with pool(0 if workers == 1 else workers, "A scheduler's address") as opened:
            yield Line(partial(self._call, opened), opened.size)

    def _call(self, workers: Pool, points: Array) -> Iterator[Call]:
        ledger = self.ledger
        finished = self.simulator.finished
        if len(points):
            ledger.plan(points)
        keys = [key for key, _ in keyed(ledger.calls)]
        for place in ledger.unfinished:
            if (earlier := finished.get(keys[place])) and not earlier.error:
                ledger.write(place, [earlier])
        waiting = {place: ledger.calls[place].x for place in ledger.unfinished}
        for place, call in self._on(workers, waiting):
            self._check(call)
            ledger.write(place, [call])
            finished[keys[place]] = call
            yield call

    def _on(self, workers: Pool, points: Mapping[int, Array]) -> Iterator[tuple[int, Call]]:
        failure = None
        tasks = {place: partial(self.simulator.model, x) for place, x in points.items()}
        for place, call in workers.run(tasks):
            if not isinstance(call, LostTask):
                yield place, call
            elif call.error is None:
                yield place, Call(points[place], error="its process died")
            elif isinstance(call.error, ImportError):
                raise SolverError("The workers cannot import the simulator.") from call.error
            else:
                failure = call.error  # the other calls have been paid for, so they are awaited
        if isinstance(failure, MisreadError):
            raise failure
        if failure is not None:
            raise SolverError(f"The simulator cannot run on its workers: {failure}") from failure

    def _check(self, call: Call) -> None:
        """Values of the wrong length are a fault of the program, and not of the point."""
        if call.z is None or call.g is None:
            return
        if len(call.z) != self.objectives:
            raise PrefnetError(
                f"The simulator returned {len(call.z)} objective values, and not {self.objectives}."
            )
        first = next((other.g for other in self.ledger.calls if other.g is not None), call.g)
        if len(call.g) != len(first):
            raise PrefnetError(
                f"The simulator's constraints gave {len(call.g)} values, and before {len(first)}."
            )
