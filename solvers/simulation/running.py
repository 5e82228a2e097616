"""Calls of a simulator, in this process, on others or on a cluster."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from solvers.checks import Array
from solvers.errors import SolverError
from solvers.statements.returned import MisreadError
from solvers.statements.simulator import Call, Model
from solvers.workers import Lost, pool

Runner = Callable[[Mapping[int, Array]], Iterator[tuple[int, Call]]]


@contextlib.contextmanager
def runner(model: Model, workers: Any) -> Iterator[Runner]:
    """A function from points by number to each number and its call, as they finish."""

    def calls(points: Mapping[int, Array]) -> Iterator[tuple[int, Call]]:
        failure = None
        for place, call in run({place: partial(model, x) for place, x in points.items()}):
            if not isinstance(call, Lost):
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

    with pool(0 if workers == 1 else workers, "A scheduler's address") as run:
        yield calls
