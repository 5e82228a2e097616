"""The one pool of workers, for a simulator's calls, sweeps and comparisons."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import queue
import signal
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pickle import PicklingError
from typing import Any, NamedTuple

from solvers.errors import PrefnetError, import_extra

_MOST_ON_WINDOWS = 60  # it waits on at most 63 handles, and the pool needs some of its own
_CRASHED = "A crash has broken the executor, so the work goes on in new processes."

Tasks = Mapping[int, Callable[[], Any]]
Results = Iterator[tuple[int, Any]]


class LostTask(NamedTuple):
    """What stands in place of a result. Without an `error`, the task took its process down."""

    error: Exception | None = None


class Pool(NamedTuple):
    """`run` takes tasks by number, and yields each number with its result or a `LostTask`."""

    run: Callable[[Tasks], Results]
    size: int  # how many tasks can run at once


@contextlib.contextmanager
def pool(workers: Any, purpose: str) -> Iterator[Pool]:
    """`workers` is a count of processes, 0 for this one, an executor, or a scheduler's address."""
    if hasattr(workers, "submit"):
        yield Pool(partial(_on_users_executor, workers), _size_of(workers))
    elif isinstance(workers, str):
        with _dask_client(workers, purpose) as client:
            yield Pool(partial(_on_executor, client), _size_of(client))
    elif workers:
        with contextlib.closing(_Processes(workers)) as processes:
            yield Pool(processes.run, processes.count)
    else:
        yield Pool(lambda tasks: ((number, task()) for number, task in tasks.items()), 1)


def _size_of(executor: Any) -> int:
    """A cluster that scales on demand may have no worker yet."""
    if hasattr(executor, "nthreads"):
        if executor.status in ("closing", "closed"):
            raise PrefnetError("The Dask client is closed. Make the problem with an open one.")
        return max(1, int(sum(executor.nthreads().values())))
    return int(getattr(executor, "_max_workers", 1))  # Python's executors have no public count


def _dask_client(address: str, purpose: str) -> Any:
    distributed = import_extra("distributed", "dask", purpose)
    try:
        return distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise PrefnetError(f"Cannot reach a Dask scheduler at {address}: {error}.") from None


def _on_users_executor(executor: Any, tasks: Tasks) -> Results:
    """A pool of processes cannot be restarted after a crash, so others take its place."""
    waiting = dict(tasks)
    try:
        for number, result in _on_executor(executor, tasks):
            del waiting[number]
            yield number, result
    except BrokenProcessPool:
        warnings.warn(_CRASHED, stacklevel=2)
        initializer = getattr(executor, "_initializer", None)
        setup = initializer and partial(initializer, *getattr(executor, "_initargs", ()))
        with contextlib.closing(_Processes(_size_of(executor), setup)) as processes:
            yield from processes.run(waiting)


def _alone(task: Callable[[], Any], key: str) -> Any:
    """Dask would merge tasks that look alike, such as a repeat or a retry, but for their `key`."""
    return task()


def _on_executor(executor: Any, tasks: Tasks, cancels: bool = True) -> Results:
    ended: queue.SimpleQueue[int] = queue.SimpleQueue()
    futures = {}
    try:
        for number, task in tasks.items():
            try:
                futures[number] = executor.submit(partial(_alone, task, uuid.uuid4().hex))
            except (PicklingError, TypeError) as error:
                yield number, LostTask(error)
            except BrokenProcessPool:
                raise
            except RuntimeError as error:
                raise PrefnetError(f"The executor takes no more work: {error}.") from error
            else:
                futures[number].add_done_callback(lambda _, number=number: ended.put(number))
        for _ in futures:
            number = ended.get()
            yield number, _result(futures[number])
    finally:
        for future in futures.values() if cancels else ():
            future.cancel()


def _result(future: Any) -> Any:
    try:
        return future.result()
    except BrokenProcessPool:
        raise
    except Exception as error:
        has_died = type(error).__name__ == "KilledWorker"  # Dask has tried it on several
        return LostTask(None if has_died else error)


class _Processes:
    def __init__(self, count: int, setup: Callable[[], Any] | None = None) -> None:
        self.setup = setup
        self.count = min(count, _MOST_ON_WINDOWS) if os.name == "nt" else count
        self.executor: Any = None

    def run(self, tasks: Tasks) -> Results:
        """A crash takes all processes with it. Running the likely tasks alone finds the culprit."""
        import loky

        waiting = dict(tasks)
        suspects = 0
        while waiting:
            first = next(iter(waiting))
            batch = {first: waiting[first]} if suspects else dict(waiting)
            if self.executor is None:
                self.executor = loky.ProcessPoolExecutor(
                    self.count, initializer=_prepare_worker, initargs=(self.setup,)
                )
            try:
                # Closing kills what is left, and loky then trips over any cancelled task.
                for number, result in _on_executor(self.executor, batch, cancels=False):
                    del waiting[number]
                    yield number, result
                suspects = max(0, suspects - 1)
            except BrokenProcessPool as error:
                self.close()
                if suspects:
                    del waiting[first]
                    is_unknown = "un-serialize" in str(error)
                    cause = ImportError("they cannot import it") if is_unknown else None
                    yield first, LostTask(cause)
                suspects = 0 if suspects else self.count + 1

    def close(self) -> None:
        if self.executor:
            self.executor.shutdown(kill_workers=True)
        self.executor = None


def _prepare_worker(setup: Callable[[], Any] | None) -> None:
    """Leave Ctrl-C to the parent process, and end with it even if it is killed."""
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
    if setup:
        setup()
