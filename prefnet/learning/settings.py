"""The options of one call of `fit`, checked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import torch

from prefnet.fitted.model import PreferenceModel
from prefnet.inference.trainers import check_trainer
from prefnet.inference.trainers.trainer import Progress, Watcher
from prefnet.likelihoods.own_loss import Elementwise
from solvers import checks
from solvers.errors import PrefnetError

if TYPE_CHECKING:
    from prefnet.learning.tensorboard import FitLog


@dataclass(frozen=True)
class Settings:
    seed: int
    hidden: Sequence[int] | None
    members: int | None
    pooling: bool
    device: torch.device
    trainer: Any
    max_iter: int | None
    batch_size: int | None
    loss: Elementwise | None
    start: str
    log: FitLog | None = None

    def __post_init__(self) -> None:
        checks.whole(self.seed, "seed", 0, 2**63 - 1)
        checks.one_of(self.start, "start", ("reset", "given"))
        for name in ("max_iter", "members", "batch_size"):
            if getattr(self, name) is not None:
                checks.whole(getattr(self, name), name)
        if self.trainer is not None:
            check_trainer(self.trainer)
        if self.loss is not None and not callable(self.loss):
            raise PrefnetError("loss must be a function of the predictions and the targets.")
        if self.loss is not None and self.trainer == "levenberg-marquardt":
            raise PrefnetError('"levenberg-marquardt" cannot follow your own loss; try "lbfgs".')

    def given(self, *names: str) -> str | None:
        """The first of those options that the user has set."""
        return next((name for name in names if getattr(self, name) is not None), None)

    def watcher(self, model_at: Callable[[Progress], PreferenceModel] | None) -> Watcher | None:
        """What logs the training, and scores the model that `model_at` makes of each state."""
        return self.log.training_watcher(model_at) if self.log else None
