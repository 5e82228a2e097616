"""A progress bar for long fits. It shows only in a terminal or a notebook, after a while."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.progress import Progress

_PATIENCE = 2.0  # seconds


@contextlib.contextmanager
def progress_bar(total: float) -> Iterator[Callable[[float], None]]:
    """Gives the function that adds to how much of `total` is done."""
    console, start = Console(stderr=True), time.monotonic()
    is_seen = console.is_terminal or console.is_jupyter
    progress = Progress(console=console, transient=True, disable=not is_seen)
    bar = progress.add_task("Fitting", total=total)

    def advance(amount: float) -> None:
        progress.advance(bar, amount)
        if time.monotonic() - start > _PATIENCE:
            progress.start()

    try:
        yield advance
    finally:
        if progress.live.is_started:
            progress.stop()
