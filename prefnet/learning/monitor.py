"""What happens after each pass of a fit: scores, logs, early stopping, callback and checkpoint."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from prefnet.fitted.losses import Scorer
from prefnet.fitted.model import PreferenceModel
from prefnet.inference.runs import Driver, Run, State
from prefnet.learning.checkpoint import Checkpoint
from prefnet.learning.settings import FitSettings, FitTask, Step
from prefnet.torch_state import (
    handed_back,
    keeping_random_state,
    random_state,
    resume_random_state,
    warm_the_heap,
)

if TYPE_CHECKING:
    from prefnet.learning.tensorboard import FitLog


ModelsAt = Callable[[Tensor], list[PreferenceModel]]  # from a run's weights, a model for each fit


@dataclass
class _Stage:
    """How far one run has come."""

    best: Tensor  # (m, p)
    waited: Tensor  # (fits,): passes since the validation loss last fell
    passes: int = 0
    is_finished: bool = False
    step: Step | None = None


@dataclass
class Monitor:
    """A fit may be several runs, such as a population's and then its people's.

    Epochs and the lowest validation loss count across them. Once the callback has stopped one run,
    the later ones make no more passes than it did, and are neither reported nor saved.
    """

    settings: FitSettings
    fits: Sequence[FitTask]
    checkpoint: Checkpoint | None

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.settings.seed)
        self.logs: list[FitLog] = []
        self.epoch = 0
        self.stages = 0
        self.reported_passes = math.inf  # of the last run that was reported
        self.is_stopped = False
        self.lowest = torch.full((len(self.fits),), torch.inf, dtype=torch.float64, device="cpu")
        self._scorers: list[dict[str, Scorer]] = []

    @property
    def is_legacy(self) -> bool:
        """Whether the fit began in a checkpoint of version 1, and so ends with its models."""
        return self.checkpoint is not None and self.checkpoint.first_version == 1

    @contextlib.contextmanager
    def opened(self, model: Any) -> Iterator[None]:
        """Opens the logs. What they hold beyond the checkpoint's epoch is about to be redone."""
        warm_the_heap()
        stages = self.checkpoint.stages if self.checkpoint else []
        first_step = stages[-1]["epoch"] + 1 if stages else None
        with contextlib.ExitStack() as stack:
            if self.checkpoint:
                stack.callback(self.checkpoint.close)
            for fit in self.fits:
                if fit.logdir is not None:
                    from prefnet.learning.tensorboard import FitLog

                    self.logs.append(FitLog(fit, model, self.settings, first_step))
                    stack.callback(self.logs[-1].close)
            yield

    def finish(self, models: list[PreferenceModel]) -> None:
        loss = self.settings.loss
        for log, fit, model in zip(self.logs, self.fits, models, strict=False):
            losses = {name: Scorer(model, data, loss)(model) for name, data in fit.parts.items()}
            log.finish(self.epoch + 1, losses, model)

    def driver(
        self,
        models_at: ModelsAt | None = None,
        fallback: Tensor | None = None,
        tell: Callable[[float], None] = lambda passes: None,
    ) -> Driver:
        """The function that drives a run under this monitor.

        Without `models_at`, the run is saved but not reported. `tell` hears of finished passes.

        With patience, a run that never beats those before it ends with the weights `fallback`.
        """
        return partial(self._drive, models_at, fallback, tell)

    def _drive(
        self,
        models_at: ModelsAt | None,
        fallback: Tensor | None,
        tell: Callable[[float], None],
        run: Run,
        passes: int,
    ) -> None:
        if self.is_stopped:
            models_at = None
            passes = int(min(passes, self.reported_passes)) if run.may_be_cut else passes
        checkpoint = None if self.is_stopped else self.checkpoint
        best = run.result.clone() if fallback is None else fallback
        stage = _Stage(best, torch.zeros_like(self.lowest))
        number = self.stages
        self.stages += 1
        if checkpoint and number < len(checkpoint.stages):
            stage = self._restored(run, checkpoint.stages[number], passes)
        tell(stage.passes)
        state = partial(self._state, run, stage)
        while (
            stage.passes < passes and not stage.is_finished and not (self.is_stopped and models_at)
        ):
            stage.is_finished = run.advance()
            stage.passes += 1
            with handed_back():
                tell(1)
            if models_at:
                with keeping_random_state():
                    self._report(run, stage, models_at)
            if checkpoint:
                checkpoint.save(number, state, is_last=stage.is_finished or stage.passes == passes)
            if models_at and stage.step:
                goes_on = False
                try:
                    self.is_stopped = self._says_stop(stage.step)
                    goes_on = not self.is_stopped
                finally:
                    # The pass is whole, however the callback has ended the run.
                    if checkpoint and not goes_on:
                        checkpoint.save(number, state, is_last=True)
        if models_at:
            self.reported_passes = stage.passes
            if self.settings.patience:
                run.result = stage.best
                run.has_converged |= bool((stage.waited >= self.settings.patience).all())

    def _report(self, run: Run, stage: _Stage, models_at: ModelsAt) -> None:
        self.epoch += 1
        is_validated = "validation" in self.fits[0].parts
        if not (is_validated or self.logs or self.settings.callback):
            return
        models = models_at(run.result)
        if not self._scorers:
            self._scorers = list(map(self._scorers_of, self.fits, models))
        losses = [
            {part: scorer(model) for part, scorer in scorers.items()}
            for scorers, model in zip(self._scorers, models, strict=True)
        ]
        if is_validated:
            held_out = self.lowest.new_tensor([own["validation"] for own in losses])
            self._validate(run, stage, held_out)
        if self.settings.callback:
            stage.step = Step(self.epoch, losses[0]["training"], losses[0].get("validation"))
        progress = run.progress() if self.logs else {}
        for number, log in enumerate(self.logs):
            own = {name: _share(figure, number, len(models)) for name, figure in progress.items()}
            log.after_pass(self.epoch, losses[number], own, models[number])
            if self.checkpoint:
                log.flush()  # so that no kill leaves a gap before the checkpoint

    def _scorers_of(self, fit: FitTask, model: PreferenceModel) -> dict[str, Scorer]:
        is_watched = self.logs or self.settings.callback
        parts = fit.scored_parts() if is_watched else {"validation": fit.parts["validation"]}
        return {name: Scorer(model, data, self.settings.loss) for name, data in parts.items()}

    def _validate(self, run: Run, stage: _Stage, losses: Tensor) -> None:
        members = len(run.result) // len(losses)
        run.validated(losses.repeat_interleave(members).to(run.result))
        if (patience := self.settings.patience) is None:
            return
        # A fit that has run out of patience stays as it is, while the others in its batch go on.
        is_better = (losses < self.lowest) & (stage.waited < patience)
        self.lowest = losses.where(is_better, self.lowest)
        stage.waited = (stage.waited + 1) * ~is_better
        rows = is_better.repeat_interleave(members).to(run.result.device)
        stage.best = run.result.where(rows[:, None], stage.best)
        stage.is_finished |= bool((stage.waited >= patience).all())

    def _says_stop(self, step: Step) -> bool:
        """Whether the callback ends the fit.

        Only True does, so that a callback may end in a call such as `file.write`.
        """
        if self.settings.callback is None:
            return False
        with handed_back(), torch.enable_grad():
            said = self.settings.callback(step)
        return isinstance(said, bool | np.bool_) and bool(said)

    def _state(self, run: Run, stage: _Stage) -> State:
        return {
            "run": run.state(),
            "stage": vars(stage),
            "epoch": self.epoch,
            "lowest": self.lowest,
            "is_stopped": self.is_stopped,
            "numpy": self.rng.bit_generator.state,
            "torch": random_state(),
        }

    def _restored(self, run: Run, saved: State, passes: int) -> _Stage:
        assert self.checkpoint
        stage = _Stage(**saved["stage"])
        if stage.passes > passes:
            raise self.checkpoint.refusal("another max_iter")
        run.restore(saved["run"])
        stage.waited = stage.waited.cpu()
        stage.step = stage.step and Step(*stage.step)
        self.epoch = saved["epoch"]
        self.lowest = saved["lowest"].cpu()
        self.rng.bit_generator.state = saved["numpy"]
        resume_random_state(saved["torch"])
        # A fit that its callback stopped goes on if that now lets it.
        self.is_stopped = saved["is_stopped"] and bool(stage.step and self._says_stop(stage.step))
        return stage


def _share(figure: Tensor | float, number: int, fits: int) -> float:
    """One fit's mean of a figure that each model has, or that all of them share."""
    values = torch.as_tensor(figure).flatten()
    return float((values.chunk(fits)[number] if len(values) >= fits else values).nanmean())
