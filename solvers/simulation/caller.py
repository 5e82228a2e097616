"""What makes a study's calls, and writes them in its ledger."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

from solvers.checks import Array
from solvers.simulation.ledger import Ledger
from solvers.statements.calls import Call
from solvers.statements.space import Space


class Line(NamedTuple):
    """`call` ends any unfinished calls, then makes those at points (j, n), and yields each."""

    call: Callable[[Array], Iterator[Call]]
    workers: int = 1


class Caller(ABC):
    space: Space  # it may grow with any call
    is_exhaustible = False  # whether the budget is enough to know every point of it
    can_repeat = False  # whether a call that has failed can be made again, in its place

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger

    @abstractmethod
    def catch_up(self) -> None:
        """Write in the ledger the calls that were made without it."""

    @abstractmethod
    def points_of(self, calls: Sequence[Call]) -> Array:
        """Where in the space they were made, (len(calls), n)."""

    @abstractmethod
    def opened(self) -> AbstractContextManager[Line]:
        """Start any workers."""
