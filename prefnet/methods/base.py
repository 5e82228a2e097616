"""The common course of methods that train networks between questions."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import torch

from prefnet.fitted.posterior import checked_device
from prefnet.inference.trainers import check_trainer
from solvers import checks
from solvers.dialogue.question import Question
from solvers.methods.base import Context, Outcome, State
from solvers.methods.rounds import RoundMethod


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """A study's tensors are too small to share out, and threads would make rounding vary."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        # Autograd must work even where the caller has switched it off for good.
        with torch.inference_mode(False):
            yield
    finally:
        torch.set_num_threads(before)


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
