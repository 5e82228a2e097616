"""An Optuna study in which further trials are run. A solution's x is its trial's number."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.statements.calls import BlackBox, Call, as_data, as_texts, checked_noisy
from solvers.statements.region import Region
from solvers.statements.stored import Sampled, StoredRegion


@dataclass(frozen=True, eq=False)
class Tuning(BlackBox):
    study: Any
    objective: Callable[[Any], Any]
    budget: int
    is_noisy: bool
    finished: dict[int, Any] = field(default_factory=dict)  # the trials read so far, by number
    own: set[int] = field(default_factory=set)  # those that were run for any study of this problem

    @classmethod
    def checked(cls, study: Any, objective: Any, budget: Any, noisy: Any) -> Tuning:
        if objective is None:
            raise PrefnetError("Further trials need the objective, as study.optimize does.")
        if not callable(objective):
            raise PrefnetError(f"objective must be a function of a trial, not {quote(objective)}.")
        if budget is None:
            raise PrefnetError("Give a budget too: the most further trials that may be run.")
        return cls(study, objective, checks.whole(budget, "budget", 0), checked_noisy(noisy))

    @property
    def is_discrete(self) -> bool:
        return False  # any trial may bring a new parameter

    @property
    def size(self) -> dict[str, int]:
        return {"calls": self.budget}

    def take_over(self, calls: Sequence[Call]) -> None:
        """Read the trials as they are now, which must include a study's `calls`."""
        trials = {trial.number: trial for trial in self.study.get_trials(deepcopy=False)}
        for call in calls:
            trial = trials.get(int(call.x[0]))
            if trial is None or (call.z is not None and trial.values != call.z.tolist()):
                raise PrefnetError(
                    "This is not the Optuna study that the saved study began with: "
                    f"its {self.label(call.x)} {'is missing' if trial is None else 'differs'}."
                )
        self.own.update(int(call.x[0]) for call in calls if not call.is_outside)
        given_up = {int(call.x[0]) for call in calls if call.error}
        for number, trial in trials.items():
            if trial.state.is_finished() or number in given_up:
                self.finished[number] = trial

    def label(self, x: Array) -> str:
        return f"trial {int(x[0])}"

    def entries(self, variables: Sequence[str], x: Array) -> dict[str, Any]:
        return dict(self.finished[int(x[0])].params)

    def values(self, variables: Sequence[str], x: Array) -> dict[str, Any]:
        return self.entries(variables, x)

    def attributes(self, x: Array) -> dict[str, Any]:
        return dict(as_data(self.finished[int(x[0])].user_attrs))

    def plan(self, variables: Sequence[str], x: Array) -> list[tuple[str, str]]:
        return as_texts(self.exported(variables, x))

    def stored(self) -> Sampled:
        """What a study file keeps of it. Its trials tell it from another; see `take_over`."""
        numbers = Region.box(np.zeros(1), np.full(1, np.inf), np.ones(1, dtype=bool))
        return Sampled(StoredRegion.of(numbers), ["optuna"])
