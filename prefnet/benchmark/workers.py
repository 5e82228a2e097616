"""Running independent tasks here, on local processes or on a cluster, with the same results."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import loky

from prefnet.learning.progress import is_hidden, new_progress
from solvers.errors import PrefnetError
from solvers.global_state import one_blas_thread
from solvers.workers import LostTask, pool

# torch's thread count and default generator belong to the whole process.
_one_at_a_time = threading.RLock()


@dataclass(frozen=True)
class Failure:
    message: str

    @classmethod
    def of(cls, error: Exception | None) -> Failure:
        if error is None:
            return cls("The process died, perhaps for lack of memory.")
        prefix = "" if isinstance(error, PrefnetError) else f"{type(error).__name__}: "
        return cls(f"{prefix}{error}")


def run_all(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Any]]:
    """Each task's index and its result or `Failure`, as they finish, with a progress bar.

    There are so many `workers`: by default one a core, and with 0 this process does the work.
    """
    if not tasks:
        return
    # Bound beforehand, or Dask would look inside each task for graph keys.
    bound = {index: partial(_run_one, function, task) for index, task in enumerate(tasks)}
    count = min(loky.cpu_count() if workers is None else workers, len(tasks))
    progress = new_progress()
    bar = progress.add_task("Running", total=len(tasks))
    with pool(scheduler or count, "--scheduler") as opened, progress:
        for done, (index, result) in enumerate(opened.run(bound), 1):
            yield index, Failure.of(result.error) if isinstance(result, LostTask) else result
            progress.advance(bar)
            if progress.disable and done % max(1, len(tasks) // 20) == 0:
                progress.console.print(f"{done} of {len(tasks)} done")


@contextlib.contextmanager
def _one_thread() -> Iterator[None]:
    """Keep to one thread, so that neither speed nor rounding depends on the machine's cores."""
    from threadpoolctl import threadpool_limits

    from prefnet.torch_state import one_thread

    with _one_at_a_time, one_thread(), one_blas_thread, threadpool_limits(1, "openmp"):
        yield


def _run_one(function: Callable[[Any], Any], task: Any) -> Any:
    shown = is_hidden.set(True)
    try:
        with _one_thread():
            return function(task)
    except Exception as error:
        return Failure.of(error)
    finally:
        is_hidden.reset(shown)
