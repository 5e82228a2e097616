"""Fitting one model to some folds and seeds, and scoring it on what each has held out."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from prefnet.data import splits
from prefnet.data.preferences import Preferences
from prefnet.fitted.model import PreferenceModel
from prefnet.learning.checkpoint import Checkpoint
from prefnet.learning.fitting import fit_together, with_none_recognised
from prefnet.learning.monitor import Monitor
from prefnet.learning.settings import FitSettings, FitTask
from prefnet.models.personal import Personal
from prefnet.models.spec import Spec
from solvers.errors import PrefnetError
from solvers.global_state import caught_warnings, user_warnings

Pair = tuple[Preferences, Preferences]  # training data and held-out data


class FoldRun(NamedTuple):
    fold: int  # from 1
    seed: int
    parts: dict[str, Preferences]  # "training", and any "validation"
    held_out: Preferences


def folds_of(data: Preferences, folds: Any, seed: int, by: str) -> list[Pair]:
    """`folds` is a count, or the user's own pairs of training data and held-out data."""
    if not isinstance(folds, list | tuple):
        return data.folds(folds, seed, by=by)
    is_pair = [isinstance(pair, list | tuple) and len(pair) == 2 for pair in folds]
    if not (folds and all(is_pair) and all(isinstance(p, Preferences) for f in folds for p in f)):
        raise PrefnetError("folds must be a count, or a list of pairs (training, held_out).")
    return list(folds)


def runs_of(folds: list[Pair], seeds: range, by: str, is_validated: bool) -> list[FoldRun]:
    """A run for each fold and seed. Validation data come out of the training data only."""
    runs = []
    for number, (training, held_out) in enumerate(folds, 1):
        for seed in seeds:
            parts = {"training": training}
            if is_validated:
                is_held = splits.for_stopping(training.person, seed, by)
                parts = {"training": training.only(~is_held), "validation": training.only(is_held)}
            runs.append(FoldRun(number, seed, parts, held_out))
    return runs


@dataclass(frozen=True)
class Task:
    """The `runs` train as one batch."""

    name: str
    spec: Spec
    settings: FitSettings
    runs: list[FoldRun]
    key: str  # a digest of all that the result depends on
    logdir: Path | None = None
    checkpoint: Path | None = None


def run_task(task: Task) -> dict[str, Any]:
    """Plain data: under "scores", each run's sums and counts for each score."""
    fits = [_fit_of(task, run) for run in task.runs]
    settings = replace(task.settings, seed=fits[0].seed)
    saved = None
    if task.checkpoint:
        saved = Checkpoint(task.checkpoint, {"another task": task.key}, settings.device, False)
    start = time.perf_counter()
    with caught_warnings() as raised:
        fits = [fit._replace(parts=with_none_recognised(fit.parts, task.spec)) for fit in fits]
        models = fit_together(task.spec, Monitor(settings, fits, saved))
    seconds = saved.seconds if saved else time.perf_counter() - start
    pairs = zip(models, task.runs, strict=True)
    scores = [model.scores_by_set(run.held_out) for model, run in pairs]
    return {
        "scores": [{name: np.array(own[name]).tolist() for name in own} for own in scores],
        "seconds": seconds,
        "weights": round(np.mean(list(map(_weights, models)))),
        "warnings": user_warnings(raised),
    }


def _fit_of(task: Task, run: FoldRun) -> FitTask:
    if task.logdir is None:
        return FitTask(run.parts, run.seed)
    logdir = task.logdir / f"fold{run.fold}-seed{run.seed}"
    return FitTask(run.parts | {"held_out": run.held_out}, run.seed, logdir, task.name)


def _weights(model: PreferenceModel) -> int:
    """Count one member's weights: those that everybody shares, and one person's own numbers."""
    networks = [part.network for part in model.predictor.parts]
    networks = [own.base if isinstance(own, Personal) else own for own in networks]
    return sum(own.size - own.tracked + own.latent for own in networks)
