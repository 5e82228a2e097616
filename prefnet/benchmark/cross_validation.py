"""Fitting one model to some folds and seeds, and scoring it on what each has held out."""

from __future__ import annotations

import time
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from prefnet.data import splits
from prefnet.data.preferences import Preferences
from prefnet.fitted.model import PreferenceModel
from prefnet.learning.checkpoint import Checkpoint
from prefnet.learning.fitting import fit_together
from prefnet.learning.monitor import Fit, Monitor
from prefnet.learning.settings import Settings
from prefnet.models.personal import Personal
from solvers.checks import Array
from solvers.errors import PrefnetError


class Fold(NamedTuple):
    number: int  # from 1
    data: Preferences  # which the folds of one batch share
    is_training: Array  # (s,)
    held_out: Preferences


def folds_of(data: Preferences, folds: Any, seed: int, by: str) -> list[Fold]:
    """`folds` is a count, or the user's own pairs of training data and held-out data."""
    if not isinstance(folds, list | tuple):
        fold = splits.fold_numbers(data.person, folds, seed, by)
        return [Fold(n + 1, data, fold != n, data.only(fold == n)) for n in range(folds)]
    is_pair = [isinstance(pair, list | tuple) and len(pair) == 2 for pair in folds]
    if not (folds and all(is_pair) and all(isinstance(p, Preferences) for f in folds for p in f)):
        raise PrefnetError("folds must be a count, or a list of pairs (training, held_out).")
    return [
        Fold(number, training, np.ones(len(training.person), dtype=bool), held_out)
        for number, (training, held_out) in enumerate(folds, 1)
    ]


@dataclass(frozen=True)
class Task:
    """The `runs`, each a fold and a seed, train as one batch."""

    name: str
    model: Any
    settings: Settings
    runs: list[tuple[Fold, int]]
    by: str
    key: str  # a digest of all that the result depends on
    logdir: Path | None = None
    checkpoint: Path | None = None


def run_task(task: Task) -> dict[str, Any]:
    """Plain data: under "scores", each run's sums and counts for each score."""
    fits = [_fit_of(task, fold, seed) for fold, seed in task.runs]
    data = task.runs[0][0].data
    if len(fits) == 1:
        data = fits[0].parts["training"]
        fits = [fits[0]._replace(is_training=None)]
    settings = replace(task.settings, seed=fits[0].seed)
    saved = None
    if task.checkpoint:
        saved = Checkpoint(task.checkpoint, {"another task": task.key}, settings.device, False)
    start = time.perf_counter()
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", UserWarning)
        models = fit_together(data, task.model, Monitor(settings, fits, saved))
    seconds = saved.seconds if saved else time.perf_counter() - start
    scores = [
        {
            name: np.array(score).tolist()
            for name, score in model.scores_by_set(fold.held_out).items()
        }
        for model, (fold, _) in zip(models, task.runs, strict=True)
    ]
    return {
        "scores": scores,
        "seconds": seconds,
        "weights": round(np.mean(list(map(_weights, models)))),
        "warnings": [str(warning.message) for warning in raised],
    }


def _fit_of(task: Task, fold: Fold, seed: int) -> Fit:
    """What is held out is logged, but never says when to stop."""
    is_training = fold.is_training.copy()
    parts = {}
    if task.settings.patience:
        index = np.flatnonzero(is_training)
        index = index[splits.for_stopping(fold.data.person[index], seed, task.by)]
        is_training[index] = False
        parts["validation"] = fold.data.only(index)
    parts["training"] = fold.data.only(is_training)
    if task.logdir is None:
        return Fit(parts, seed, None, is_training, task.name)
    logdir = task.logdir / f"fold{fold.number}-seed{seed}"
    return Fit(parts | {"held_out": fold.held_out}, seed, logdir, is_training, task.name)


def _weights(model: PreferenceModel) -> int:
    """Of one member: those that everybody shares, and one person's own numbers."""
    networks = [part.network for part in model.predictor.parts]
    networks = [own.base if isinstance(own, Personal) else own for own in networks]
    return sum(own.size - own.tracked + own.latent for own in networks)
