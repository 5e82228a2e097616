"""Running independent tasks on local processes or on a Dask cluster, with the same results."""

from __future__ import annotations

import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import partial
from typing import Any

import loky
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from solvers.errors import PrefnetError, import_extra
from solvers.simulation.running import MOST_ON_WINDOWS, dask_client, follow_parent

# torch's thread count and default generator belong to the whole process.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class Failure:
    message: str


def run_all(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Any]]:
    """Each task's index and its result or `Failure`, as they finish, with a progress bar."""
    guarded = partial(_run_one, function)
    results = (
        _on_cluster(guarded, tasks, scheduler)
        if scheduler
        else _on_processes(guarded, tasks, workers)
    )
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as progress:
        bar = progress.add_task("Running", total=len(tasks))
        for done, result in enumerate(results if tasks else (), 1):
            yield result
            progress.advance(bar)
            if not console.is_terminal and done % max(1, len(tasks) // 20) == 0:
                console.print(f"{done} of {len(tasks)} done")


def _run_one(function: Callable[[Any], Any], task: Any) -> Any:
    """One thread, so that neither speed nor rounding depends on the machine's cores."""
    import torch
    from threadpoolctl import threadpool_limits

    with _one_at_a_time, threadpool_limits(1):
        torch.set_num_threads(1)
        try:
            return function(task)
        except Exception as error:
            prefix = "" if isinstance(error, PrefnetError) else f"{type(error).__name__}: "
            return Failure(f"{prefix}{error}")


def _on_processes(
    function: Callable[[Any], Any], tasks: Sequence[Any], workers: int | None
) -> Iterator[tuple[int, Any]]:
    workers = workers or loky.cpu_count()
    if sys.platform == "win32":
        workers = min(workers, MOST_ON_WINDOWS)
    waiting, suspects = list(range(len(tasks))), 0
    while waiting:
        # A dead process takes the pool with it. Running its likely tasks alone finds the culprit.
        batch = waiting[:1] if suspects else list(waiting)
        context = multiprocessing.get_context("spawn")
        pool = loky.ProcessPoolExecutor(
            min(workers, len(batch)), context=context, initializer=follow_parent
        )
        try:
            futures = {pool.submit(function, tasks[index]): index for index in batch}
            for future in as_completed(futures):
                result = future.result()
                waiting.remove(futures[future])
                yield futures[future], result
            suspects = max(0, suspects - 1)
        except BrokenProcessPool:
            if suspects:
                yield waiting.pop(0), Failure("The process died, perhaps for lack of memory.")
            suspects = 0 if suspects else workers + 1
        finally:
            pool.shutdown(kill_workers=True)


def _on_cluster(
    function: Callable[[Any], Any], tasks: Sequence[Any], address: str
) -> Iterator[tuple[int, Any]]:
    distributed = import_extra("distributed", "dask", "--scheduler")
    with dask_client(address, "--scheduler") as client:
        # Bound beforehand, or Dask would look inside each task for graph keys.
        futures = {
            client.submit(partial(function, task), pure=False): i for i, task in enumerate(tasks)
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = Failure(f"{type(error).__name__}: {error}")
            yield futures[future], result
