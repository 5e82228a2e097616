"""One fit's data and seed, as the monitor and the log both need them."""

from __future__ import annotations

from typing import NamedTuple

from prefnet.data.preferences import Preferences
from prefnet.data.splits import sample_of
from solvers.reading.text import FilePath

_SCORED_SETS = 5000  # of the training data


class FitTask(NamedTuple):
    """One of the fits that train as a batch. `fit` itself has just one."""

    parts: dict[str, Preferences]  # "training", and any "validation" or "held_out"
    seed: int
    logdir: FilePath | None = None
    name: str | None = None  # for the log

    def scored_parts(self) -> dict[str, Preferences]:
        """The data that are scored during the fit.

        After each pass, a sample stands for large training data.
        """
        training = self.parts["training"]
        sample = sample_of(len(training.person), _SCORED_SETS)
        return self.parts | {"training": training.only(sample)}
