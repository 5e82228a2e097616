"""Training or sampling that goes pass by pass, so that it can be watched, stopped and resumed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from torch import Tensor

Progress = dict[str, Tensor | float]  # figures for a log: one number, or one for each model
Watcher = Callable[[Progress], None]
State = dict[str, Any]


class Run(ABC):
    """A trainer's iteration, a pass over the data and a sampler's sweep each count as a pass."""

    result: Tensor  # (m, p): the weights as they stand
    has_converged = False
    may_be_cut = True  # False if the fit needs all of its passes, even once it has been stopped

    @abstractmethod
    def advance(self) -> bool:
        """Make one pass, and say whether it was the last that is of any use."""

    @abstractmethod
    def progress(self) -> Progress: ...

    def validated(self, losses: Tensor) -> None:  # noqa: B027
        """Take note of each model's validation loss (m,)."""

    def state(self) -> State:
        """All that later passes depend on, random numbers aside."""
        return numbers_of(self)

    def restore(self, state: State) -> None:
        vars(self).update(state)


Driver = Callable[[Run, int], None]  # advances a run by at most so many passes


def watched_by(watcher: Watcher | None) -> Driver:
    def drive(run: Run, passes: int) -> None:
        for _ in range(passes):
            is_finished = run.advance()
            if watcher:
                watcher(run.progress())
            if is_finished:
                break

    return drive


unwatched = watched_by(None)


def numbers_of(owner: object) -> State:
    return {name: v for name, v in vars(owner).items() if isinstance(v, Tensor | int | float)}
