"""A progress bar for long work. It shows only in a terminal or a notebook, after a while."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

_PATIENCE = 2.0  # seconds

# Set in a worker, whose caller has a bar of its own.
is_hidden = ContextVar("is_hidden", default=False)


def new_progress() -> Progress:
    console = Console(stderr=True)
    is_seen = (console.is_terminal or console.is_jupyter) and not is_hidden.get()
    return Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=True,
        disable=not is_seen,
        redirect_stdout=sys.stdout.isatty(),  # what a callback prints into a file must get there
    )


@contextlib.contextmanager
def progress_bar(total: float | None, label: str = "Fitting") -> Iterator[Callable[[float], None]]:
    """Gives the function that adds to how much of any `total` is done."""
    start = time.monotonic()
    progress = new_progress()
    bar = progress.add_task(label, total=total)

    def advance(amount: float) -> None:
        progress.advance(bar, amount)
        if time.monotonic() - start > _PATIENCE:
            progress.start()

    try:
        yield advance
    finally:
        if progress.live.is_started:
            progress.stop()
