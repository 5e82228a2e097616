"""TensorBoard events for studies, fits and sweeps."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from prefnet.inference.trainers.trainer import Progress, Watcher
from prefnet.models.personal import Personal
from solvers.checks import Array
from solvers.dialogue.history import History
from solvers.errors import StorageError
from solvers.reading.text import FilePath

if TYPE_CHECKING:
    from prefnet.data.preferences import Preferences
    from prefnet.fitted.model import PreferenceModel

_SCORED_EVERY = 5  # iterations
_WILD = 1e19  # TensorBoard's histograms have no bin beyond this
_PALETTE = np.array([(68, 1, 84), (59, 82, 139), (33, 145, 140), (94, 201, 98), (253, 231, 37)])


class Log:
    def __init__(self, logdir: FilePath) -> None:
        try:
            self._writer = SummaryWriter(str(logdir))
        except OSError as error:
            raise StorageError(f"Cannot log to {logdir}: {error.strerror or error}.") from None
        self._step = 0

    def scalar(self, tag: str, value: float, step: int) -> None:
        if np.isfinite(value):
            self._writer.add_scalar(tag, value, step)

    def best_rating(self, history: History) -> None:
        if rated := history.ratings:
            self.scalar("study/best_rating", 100 * max(rated.values()), len(history))
            self.flush()

    def watcher(self, prefix: str) -> Watcher:
        """Logs a batch's mean loss, gradient norm and step length at each iteration."""
        steps = itertools.count(1)

        def watch(progress: Progress) -> None:
            step = next(steps)
            self.scalar(f"{prefix}/loss", float(progress.losses.mean()), step)
            self.scalar(f"{prefix}/gradient_norm", progress.gradient_norm, step)
            self.scalar(f"{prefix}/step_length", progress.step_length, step)

        return watch

    def model(self, model: PreferenceModel) -> None:
        """The final scores and weights, and the value over the first two objectives."""
        self._describe(model)
        if len(model.objectives) > 1:
            picture = _picture(model.surface(size=160)[2])
            self._writer.add_image("value_surface", picture, self._step, dataformats="HWC")
        self.flush()

    def _describe(self, model: PreferenceModel) -> None:
        for name in ("ess", "r_hat", "network_weight"):
            if model.diagnostics.get(name) is not None:
                self.scalar(f"diagnostics/{name}", model.diagnostics[name], self._step)
        for part in model.predictor.parts:
            is_personal = isinstance(part.network, Personal)
            weights = part.latent.flatten(0, 1) if is_personal else part.weights
            for name, block in part.network.blocks(weights).items():
                if block.numel() and block.abs().max() < _WILD:
                    self._writer.add_histogram(f"weights/{name}", block, self._step)

    def sweep_cell(self, settings: dict[str, Any], scores: dict[str, float]) -> None:
        """One row of the HParams table. `add_hparams` would put it in a run of its own."""
        for summary in hparams(settings, scores):
            self._writer.file_writer.add_summary(summary)
        for name, value in scores.items():
            self.scalar(name, value, 0)

    def flush(self) -> None:
        self._writer.flush()

    def close(self) -> None:
        self._writer.close()


class FitLog(Log):
    """Also scores the model on the training data, and on any held-out data."""

    def __init__(self, logdir: FilePath, data: Preferences, validation: Preferences | None) -> None:
        super().__init__(logdir)
        self._parts = {"training": data, "validation": validation}
        self._optimiser = self.watcher("optimiser")

    def training_watcher(self, model_at: Callable[[Progress], PreferenceModel] | None) -> Watcher:
        def watch(progress: Progress) -> None:
            self._optimiser(progress)
            if model_at and self._step % _SCORED_EVERY == 0:
                self._describe(model_at(progress))
            self._step += 1

        return watch

    def _describe(self, model: PreferenceModel) -> None:
        for part, judged in self._parts.items():
            for name, value in (model.score(judged) if judged else {}).items():
                self.scalar(f"{part}/{name}", value, self._step)
        super()._describe(model)


def _picture(values: Array) -> Array:
    """Colours (h, w, 3) in bands, dark for low values; the second objective runs upwards."""
    bands = np.round(20 * (values - values.min()) / (np.ptp(values) or 1.0))[::-1] / 20
    stops = np.linspace(0, 1, len(_PALETTE))
    return np.stack([np.interp(bands, stops, channel) for channel in _PALETTE.T], -1).astype(
        np.uint8
    )
