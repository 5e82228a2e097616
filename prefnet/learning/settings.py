"""What one call of `fit` is given: its data, and its checked options."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from prefnet.data.preferences import Preferences
from prefnet.data.splits import sample_of
from prefnet.fitted.posterior import checked_device
from prefnet.inference.trainers import check_trainer
from prefnet.likelihoods.own_loss import OwnLoss, SetLoss
from solvers import checks
from solvers.effort import Effort, default_effort
from solvers.errors import PrefnetError, quote
from solvers.reading.text import FilePath

OF_TRAINING = ("trainer", "batch_size", "loss", "patience")  # which a sampler has no use for
_SCORED_SETS = 5000  # of the training data


class Step(NamedTuple):
    """What a callback gets after each pass. Both losses are means over judgments."""

    epoch: int  # from 1
    loss: float
    validation_loss: float | None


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


@dataclass(frozen=True)
class FitSettings:
    seed: int = 0
    hidden: Sequence[int] | None = None
    members: int | None = None
    pooling: bool = True
    device: Any = "cpu"
    trainer: Any = None
    max_iter: int | None = None
    batch_size: int | None = None
    loss: OwnLoss | None = None
    start: str = "reset"
    patience: int | None = None
    callback: Callable[[Step], Any] | None = None
    lapse: float | None = None
    effort: Effort = field(default_factory=default_effort)

    @classmethod
    def of(cls, loss: Any = None, set_loss: Any = None, **options: Any) -> FitSettings:
        """The settings, from the arguments of `fit`."""
        if loss is not None and not callable(loss):
            raise PrefnetError("loss must be a function of the predictions and the targets.")
        if set_loss is not None and not callable(set_loss):
            raise PrefnetError("set_loss must be a function of the values and the answers.")
        if loss is not None and set_loss is not None:
            raise PrefnetError("Give loss or set_loss, but not both.")
        options["device"] = checked_device(options.get("device", "cpu"))
        options["pooling"] = bool(options.get("pooling", True))
        return cls(loss=loss if set_loss is None else SetLoss(set_loss), **options)

    def __post_init__(self) -> None:
        checks.whole(self.seed, "seed", 0, 2**63 - 1)
        checks.one_of(self.start, "start", ("reset", "given"))
        for name in ("max_iter", "members", "batch_size", "patience"):
            if getattr(self, name) is not None:
                checks.whole(getattr(self, name), name)
        if self.lapse is not None and not (checks.is_number(self.lapse) and 0 <= self.lapse < 1):
            raise PrefnetError(f"lapse must be at least 0 and below 1, not {quote(self.lapse)}.")
        if self.trainer is not None:
            check_trainer(self.trainer)
        if self.callback is not None and not callable(self.callback):
            raise PrefnetError("callback must be a function that takes a step.")
        if self.loss is not None and self.trainer == "levenberg-marquardt":
            raise PrefnetError('"levenberg-marquardt" cannot follow your own loss; try "lbfgs".')

    def given(self, *names: str) -> str | None:
        """The first of those options that the user has set."""
        return next((name for name in names if getattr(self, name) is not None), None)
