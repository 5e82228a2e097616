"""TensorBoard events for studies, fits and sweeps."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from prefnet.inference.trainers.trainer import Progress, Watcher
from prefnet.learning.network_model import NetworkModel
from solvers.checks import Array
from solvers.dialogue.history import History
from solvers.errors import StorageError
from solvers.reading.text import FilePath

if TYPE_CHECKING:
    from prefnet.data.preferences import Preferences
    from prefnet.learning.preference_model import PreferenceModel

_SCORED_EVERY = 5  # iterations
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

    def model_watcher(
        self, model: PreferenceModel, data: Preferences, validation: Preferences | None
    ) -> Watcher:
        """Also logs the scores and weights of `model` as it is trained."""
        optimiser = self.watcher("optimiser")

        def watch(progress: Progress) -> None:
            optimiser(progress)
            if self._step % _SCORED_EVERY == 0:
                self._scores(model, data, validation)
            self._step += 1

        return watch

    def model(
        self,
        model: PreferenceModel,
        data: Preferences | None = None,
        validation: Preferences | None = None,
    ) -> None:
        """The final scores and weights, and the value over the first two objectives."""
        self._scores(model, data, validation)
        if len(model.objectives) > 1:
            picture = _picture(model.surface(size=160)[2])
            self._writer.add_image("value_surface", picture, self._step, dataformats="HWC")
        self.flush()

    def _scores(
        self, model: PreferenceModel, data: Preferences | None, validation: Preferences | None
    ) -> None:
        for part, judged in (("training", data), ("validation", validation)):
            for name, value in (model.score(judged) if judged else {}).items():
                self.scalar(f"{part}/{name}", value, self._step)
        if not isinstance(model, NetworkModel):
            return
        weights = model.weights.flatten(0, 1)[:, : model.network.size]
        for name, block in model.network.blocks(weights).items():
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


def _picture(values: Array) -> Array:
    """Colours (h, w, 3) in bands, dark for low values; the second objective runs upwards."""
    bands = np.round(20 * (values - values.min()) / (np.ptp(values) or 1.0))[::-1] / 20
    stops = np.linspace(0, 1, len(_PALETTE))
    return np.stack([np.interp(bands, stops, channel) for channel in _PALETTE.T], -1).astype(
        np.uint8
    )
