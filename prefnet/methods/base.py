"""The common course of methods that train networks between questions."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from prefnet.fitted.posterior import checked_device
from prefnet.inference.trainers import check_trainer
from prefnet.torch_state import one_thread
from solvers import checks
from solvers.dialogue.question import Question
from solvers.methods.base import Context, Outcome, State
from solvers.methods.rounds import RoundMethod


@dataclass(frozen=True, kw_only=True)
class LearningMethod(RoundMethod[State]):
    trainer: Any  # a name, or a function from parameters to a torch optimiser
    max_iter: int | None = None  # by default the trainer's own
    device: str = "cpu"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.trainer is not None:
            check_trainer(self.trainer)
        if self.max_iter is not None:
            checks.whole(self.max_iter, "max_iter")
        object.__setattr__(self, "device", str(checked_device(self.device)))

    def step(self, context: Context, state: State) -> Question | Outcome:
        with one_thread():
            return super().step(context, state)
