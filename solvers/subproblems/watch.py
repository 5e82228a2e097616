"""What a person who is waiting can see of the solves, and their way to cut them short."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Watch:
    """The solving thread writes to it, and any other may read it or set `is_hurried`."""

    task: str = ""
    done: int = 0  # of the task's `steps`, if they can be counted
    steps: int = 0
    solves: int = 0  # of integer programs
    gap: float | None = None  # of the one under way
    calls: int = 0  # of a simulator
    is_hurried: bool = False

    @property
    def can_be_hurried(self) -> bool:
        return bool(self.solves or self.calls)

    def begin(self, task: str, done: int = 0, steps: int = 0) -> None:
        self.task, self.done, self.steps = task, done, steps

    def __str__(self) -> str:
        parts = [self.task + (f" ({self.done + 1} of {self.steps})" if self.steps else "")]
        if self.solves:
            gap = "" if self.gap is None else f", within {self.gap:.1%} so far"
            parts.append(f"integer solve {self.solves}{gap}")
        return ": ".join(filter(None, parts))


_current: ContextVar[Watch | None] = ContextVar("watch", default=None)


def current() -> Watch:
    """The watch on this thread's solves or, if nobody is watching, one that nobody reads."""
    return _current.get() or Watch()


@contextlib.contextmanager
def watching(watch: Watch) -> Iterator[Watch]:
    token = _current.set(watch)
    try:
        yield watch
    finally:
        _current.reset(token)
