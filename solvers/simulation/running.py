"""Calls of a simulator, in this process, on others or on a cluster."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pickle import PicklingError
from typing import Any

from solvers.checks import Array
from solvers.errors import PrefnetError, SolverError, import_extra
from solvers.problem.returned import MisreadError
from solvers.problem.simulator import Call, Model

MOST_ON_WINDOWS = 60  # it waits on at most 63 handles, and the pool needs some of its own
_DIED = "its process died"

Runner = Callable[[Mapping[int, Array]], Iterator[tuple[int, Call]]]


@contextlib.contextmanager
def runner(model: Model, workers: Any) -> Iterator[Runner]:
    """A function from points by number to each number and its call, as they finish."""
    if hasattr(workers, "submit"):
        yield partial(_on_executor, workers, model)
    elif isinstance(workers, str):
        with dask_client(workers, "A scheduler's address") as client:
            yield partial(_on_executor, client, model)
    elif workers > 1:
        with contextlib.closing(_Processes(model, workers)) as processes:
            yield processes.run
    else:
        yield lambda points: ((place, model(x)) for place, x in points.items())


def dask_client(address: str, purpose: str) -> Any:
    distributed = import_extra("distributed", "dask", purpose)
    try:
        return distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise PrefnetError(f"Cannot reach a Dask scheduler at {address}: {error}.") from None


def _on_executor(
    executor: Any, model: Model, points: Mapping[int, Array]
) -> Iterator[tuple[int, Call]]:
    ended: queue.SimpleQueue[int] = queue.SimpleQueue()
    futures, lost = dict[int, Any](), None
    try:
        for place, x in points.items():
            # Bound beforehand, or Dask would look inside the arguments for graph keys.
            futures[place] = executor.submit(partial(model, x))
            futures[place].add_done_callback(lambda _, place=place: ended.put(place))
        for _ in points:
            place = ended.get()
            try:
                yield place, futures[place].result()
            except Exception as error:
                if type(error).__name__ == "KilledWorker":  # Dask has tried it on several
                    yield place, Call(points[place], error=_DIED)
                else:
                    lost = error
    except (PicklingError, TypeError) as error:
        lost = error
    finally:
        for future in futures.values():
            future.cancel()
    if isinstance(lost, BrokenProcessPool | MisreadError):
        raise lost
    if lost is not None:
        raise SolverError(f"The simulator cannot run on its workers: {lost}") from lost


class _Processes:
    def __init__(self, model: Model, workers: int) -> None:
        self.model, self.pool = model, None
        self.workers = min(workers, MOST_ON_WINDOWS) if os.name == "nt" else workers

    def run(self, points: Mapping[int, Array]) -> Iterator[tuple[int, Call]]:
        """A crash takes the pool with it. Running the open calls alone then finds the culprit."""
        import loky

        waiting, is_careful = dict(points), False
        while waiting:
            batch = dict([next(iter(waiting.items()))]) if is_careful else dict(waiting)
            pool = self.pool = self.pool or loky.ProcessPoolExecutor(
                self.workers, initializer=follow_parent
            )
            try:
                for place, call in _on_executor(pool, self.model, batch):
                    del waiting[place]
                    yield place, call
            except BrokenProcessPool as error:
                self.close()
                if "un-serialize" in str(error):
                    raise SolverError("The workers cannot import the simulator.") from error
                if is_careful:
                    yield from ((place, Call(waiting.pop(place), error=_DIED)) for place in batch)
                is_careful = True

    def close(self) -> None:
        if self.pool:
            self.pool.shutdown(kill_workers=True)
        self.pool = None


def follow_parent() -> None:
    """In a worker: leave Ctrl-C to the parent process, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    first = os.getppid()

    def wait() -> None:
        parent = multiprocessing.parent_process()
        if parent and parent.sentinel is not None:
            parent.join()
        else:
            # loky's own processes have no handle on their parent, but get another when it ends.
            while os.getppid() == first:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
