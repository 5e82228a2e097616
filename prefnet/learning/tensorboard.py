"""TensorBoard events for studies, fits and sweeps."""

from __future__ import annotations

import errno
import itertools
import warnings
from collections.abc import Callable
from operator import methodcaller
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from prefnet.fitted import figures
from prefnet.inference.runs import Progress, Watcher
from prefnet.inference.trainers.optimizers import tried
from prefnet.models.personal import Personal
from prefnet.user_code import name_of
from solvers.dialogue.history import History
from solvers.errors import PrefnetError, StorageError
from solvers.reading.text import FilePath

if TYPE_CHECKING:
    from prefnet.data.preferences import Preferences
    from prefnet.fitted.model import PreferenceModel
    from prefnet.learning.settings import FitSettings, FitTask

_WILD = 1e19  # TensorBoard's histograms have no bin beyond this
_LOSSES = ["training/loss", "validation/loss", "held_out/loss"]


class _Writer:
    """A `SummaryWriter` that falls silent, with a warning, once its folder cannot be written."""

    def __init__(self, logdir: FilePath, first_step: int | None) -> None:
        self._logdir = logdir
        try:
            # TensorBoard's Python server drops steps only from a folder's second start on.
            if first_step is None and not any(Path(str(logdir)).glob("events.out.tfevents*")):
                first_step = 0
            self._writer: Any = SummaryWriter(str(logdir), purge_step=first_step)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise StorageError(f"Cannot log to {logdir}: {error.strerror or error}.") from None
            self._fall_silent(error)

    def __getattr__(self, method: str) -> Callable[..., None]:
        return lambda *given, **named: self.apply(methodcaller(method, *given, **named))

    def apply(self, write: Callable[[Any], Any]) -> None:
        if self._writer is None:
            return
        try:
            write(self._writer)
        except OSError as error:
            self._fall_silent(error)

    def _fall_silent(self, error: OSError) -> None:
        self._writer = None
        cause = f"Cannot log to {self._logdir}: {error.strerror or error}."
        warnings.warn(f"{cause} The work goes on without the log.", stacklevel=2)


class Log:
    """TensorBoard drops what earlier logs in `logdir` hold from any `first_step` on."""

    def __init__(self, logdir: FilePath, first_step: int | None = None) -> None:
        self._writer = _Writer(logdir, first_step)

    def scalar(self, tag: str, value: float, step: int) -> None:
        if abs(value) < np.finfo(np.float32).max:
            self._writer.add_scalar(tag, value, step)

    def best_rating(self, history: History) -> None:
        if rated := history.ratings:
            self.scalar("study/best_rating", 100 * max(rated.values()), len(history))
            self.flush()

    def watcher(self, prefix: str) -> Watcher:
        """Logs the means over a batch of models at each iteration."""
        steps = itertools.count(1)

        def watch(progress: Progress) -> None:
            step = next(steps)
            for name, figure in progress.items():
                self.scalar(f"{prefix}/{name}", float(torch.as_tensor(figure).nanmean()), step)

        return watch

    def model(self, model: PreferenceModel, step: int = 0) -> None:
        """Log a model's diagnostics and weights, and pictures of what it values."""
        for name in ("ess", "r_hat", "network_weight"):
            if model.diagnostics.get(name) is not None:
                self.scalar(f"diagnostics/{name}", model.diagnostics[name], step)
        self._weights(model, step)
        try:
            for tag, picture in figures.pictures(model).items():
                self._writer.add_image(tag, picture, step, dataformats="HWC")
        except (PrefnetError, ImportError) as error:
            # A picture is not worth the loss of a trained model.
            self._writer.add_text("pictures", str(error), step)
        self.flush()

    def _weights(self, model: PreferenceModel, step: int) -> None:
        for part in model.predictor.parts:
            is_personal = isinstance(part.network, Personal)
            weights = part.latent.flatten(0, 1) if is_personal else part.weights
            blocks = part.network.blocks(weights) | ({} if is_personal else {"latent": part.latent})
            for name, block in blocks.items():
                if block.numel() and block.abs().max() < _WILD:
                    self._writer.add_histogram(f"weights/{name}", block, step)

    def hyperparameters(self, settings: dict[str, Any], metrics: list[str]) -> None:
        """One row of the HParams table. `add_hparams` would put it in a run of its own.

        The table takes its columns from one run, so a setting of None is a blank column of numbers.
        """
        columns = {name: 0 if value is None else value for name, value in settings.items()}
        experiment = hparams(columns, dict.fromkeys(metrics))[0]
        summaries = (experiment, *hparams(settings, {})[1:])
        self._writer.apply(lambda writer: list(map(writer.file_writer.add_summary, summaries)))

    def sweep_cell(self, settings: dict[str, Any], scores: dict[str, float]) -> None:
        self.hyperparameters(settings, list(scores))
        for name, value in scores.items():
            self.scalar(name, value, 0)

    def flush(self) -> None:
        self._writer.flush()

    def close(self) -> None:
        self._writer.close()


class FitLog(Log):
    """A step is a pass. The one after the last holds the figures of the model that is returned."""

    def __init__(
        self, fit: FitTask, model: Any, settings: FitSettings, first_step: int | None
    ) -> None:
        assert fit.logdir is not None
        super().__init__(fit.logdir, first_step)
        self._fit = fit
        self._sample = fit.scored_parts()
        self._writer.add_custom_scalars({"losses": {"mean loss": ["Multiline", _LOSSES]}})
        trainer = "default" if settings.trainer is None else name_of(settings.trainer)
        if callable(settings.trainer) and (made := tried(settings.trainer, None)):
            trainer = ", ".join(name_of(part) for part in (made.optimizer, made.scheduler) if part)
        self._about: dict[str, Any] = {
            "model": fit.name or name_of(model),
            "trainer": trainer,
            "seed": fit.seed,
        }
        for option in ("batch_size", "max_iter", "patience", "members"):
            self._about[option] = getattr(settings, option)

    def after_pass(
        self,
        step: int,
        losses: dict[str, float],
        progress: dict[str, float],
        model: PreferenceModel,
    ) -> None:
        for part, loss in losses.items():
            self.scalar(f"{part}/loss", loss, step)
        if step == 1:
            rate = {"learning_rate": progress.get("learning_rate")}
            self.hyperparameters(self._about | rate, _LOSSES)
        for name, figure in progress.items():
            self.scalar(f"optimiser/{name}", figure, step)
        if step == 1 or step % (5 if step <= 100 else 25) == 0:
            self._scores(model, self._sample, step)
            self._weights(model, step)

    def finish(self, step: int, losses: dict[str, float], model: PreferenceModel) -> None:
        for part, loss in losses.items():
            self.scalar(f"{part}/loss", loss, step)
        self._scores(model, self._fit.parts, step)
        self.model(model, step)

    def _scores(self, model: PreferenceModel, parts: dict[str, Preferences], step: int) -> None:
        for part, data in parts.items():
            with np.errstate(all="ignore"):
                scores = model.score(data)
            for name, value in scores.items():
                if name != "loss":
                    self.scalar(f"{part}/{name}", value, step)
