"""Several models on the same folds of real judgments, with errors that are paired by person."""

from __future__ import annotations

import contextlib
import itertools
import json
import math
import re
import warnings
import zlib
from collections import defaultdict
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from prefnet import storage
from prefnet.benchmark.cross_validation import FoldRun, Pair, Task, folds_of, run_task, runs_of
from prefnet.benchmark.workers import Failure, run_all
from prefnet.data.preferences import Preferences
from prefnet.data.splits import UNITS
from prefnet.fitted.scores import Score, main_loss
from prefnet.learning import fitting
from prefnet.learning.fingerprint import data_digest, digest_of, fingerprint
from prefnet.learning.settings import FitSettings
from prefnet.models.spec import resolve
from prefnet.user_code import name_of, source_of
from solvers import checks
from solvers.checks import Array
from solvers.effort import default_effort
from solvers.errors import PrefnetError, quote, suggest
from solvers.reading.text import FilePath, checked_path

_OPTIONS = [*(field.name for field in fields(FitSettings) if field.name != "effort"), "set_loss"]


@torch.inference_mode(False)
def compare(
    data: Preferences,
    models: Mapping[str, Any] | Sequence[Any],
    folds: int | Sequence[tuple[Preferences, Preferences]] = 5,
    by: str | None = None,
    logdir: FilePath | None = None,
    *,
    seeds: int = 1,
    workers: int = 1,
    scheduler: str | None = None,
    checkpoint: FilePath | None = None,
    **options: Any,
) -> list[dict[str, Any]]:
    """Cross-validate several models on the same folds.

    Each model gets a dict with its name as "model", each held-out `score`, and each score's
    standard error, with people as the units, as NAME_error. "behind" is how far its loss is above
    the best model's, and "behind_error" the paired error of that. "seconds" is the mean time of a
    fit, and "weights" counts those of one member, with one person's own numbers.

    Args:
        data: The judgments.
        models: What `fit` takes as a model, in a list or by name. An entry may also be a dict of
            arguments of `fit`, such as {"model": "mlp", "members": 2}.
        folds: How many; or your own pairs of training data and held-out data.
        by: "people" or "judgments", as for `data.folds`. By default people, if there are enough.
        logdir: A folder for TensorBoard, with a run for each model, fold and seed.
        seeds: How many fits to each fold. Their scores are averaged.
        workers: How many processes fit models.
        scheduler: The address of a Dask scheduler, whose workers then do.
        checkpoint: A folder from which the same call goes on. Edited or new models run afresh.
        options: Arguments of `fit`, for each model that has a use for them. `seed` deals the
            folds, and is the first of the seeds. `patience` holds out part of each training fold.

    Returns:
        A dict for each model, with its name as "model", its held-out "loss" and other scores, and
        their errors.

    Raises:
        PrefnetError: If an argument is not valid, or the data are too few for that many folds.

    Example:
        >>> rows = prefnet.compare(data, ["concave", "mlp"], folds=3, max_iter=20)
        >>> min(rows, key=lambda row: row["loss"])["model"]
        'concave'
    """
    comparison = ModelComparison(data, models, folds, by, seeds, options)
    processes = checks.whole(workers, "workers")
    runs = comparison.run(0 if processes == 1 else processes, scheduler, logdir, checkpoint)
    with contextlib.closing(runs):
        for failure in runs:
            raise PrefnetError(failure)
    for message in comparison.warnings():
        warnings.warn(message, stacklevel=3)
    return comparison.rows()


class ModelComparison:
    def __init__(
        self,
        data: Any,
        models: Any,
        folds: Any,
        by: str | None,
        seeds: int,
        options: dict[str, Any],
    ) -> None:
        if not isinstance(data, Preferences):
            raise PrefnetError("data must come from Preferences, such as Preferences.from_frame.")
        first = checks.whole(options.get("seed", 0), "seed", 0)
        if by is None:
            is_enough = checks.is_whole(folds) and len(data.people or ()) >= folds
            by = "people" if is_enough else "judgments"
        self.by = checks.one_of(by, "by", UNITS)
        self.folds = folds_of(data, folds, first, self.by)
        self.seeds = range(first, first + checks.whole(seeds, "seeds"))
        self._data_digest = data_digest([part for pair in self.folds for part in pair])
        self.reused = 0  # fits that a checkpoint held
        self.results: dict[str, dict[str, Any]] = {}
        self.tasks: dict[str, list[Task]] = {}
        for name, entry in _named(models).items():
            try:
                self.tasks[name] = list(self._tasks_of(name, entry, options))
            except PrefnetError as error:
                raise PrefnetError(f"{quote(name)}: {error}") from error

    def _tasks_of(self, name: str, entry: Any, common: dict[str, Any]) -> Iterator[Task]:
        own = dict(entry) if isinstance(entry, Mapping) else {"model": entry}
        model = own.pop("model", "auto")
        for option in (*common, *own):
            if option not in _OPTIONS:
                raise PrefnetError(f"compare takes no {option}. {suggest(option, _OPTIONS)}")
        data = self.folds[0][0]
        spec = resolve(model, len(data.attributes))
        unused = fitting.unused_options(spec)
        settings = FitSettings.of(**{o: v for o, v in common.items() if o not in unused} | own)
        fitting.check_options(data, spec, settings)
        network = fitting.own_network(data, spec)
        limit = fitting.batch_limit(data, spec, settings)
        known = fingerprint([], model, network, settings)
        # Running afresh does no harm here, so any edit of the source counts.
        sources = source_of(model), source_of(settings.trainer), source_of(settings.loss)
        about = (self._data_digest, sources, settings.max_iter, self.by)
        kinds = defaultdict(list)
        for run in runs_of(self.folds, self.seeds, self.by, settings.patience is not None):
            kind = fitting.batch_kind(run.parts["training"], spec) if limit > 1 else None
            kinds[kind].append(run)
        for runs in kinds.values():
            for batch in _batches(runs, limit):
                key = digest_of(known, about, [(run.fold, run.seed) for run in batch])
                yield Task(name, spec, settings, batch, f"{_folder(name)}-{key[:16]}")

    def run(
        self, workers: int | None, scheduler: str | None, logdir: Any, checkpoint: Any
    ) -> Generator[str, None, None]:
        """Runs what the `checkpoint` lacks, and yields a message for each task that fails."""
        folder = None if checkpoint is None else checked_path(checkpoint).resolve()
        if folder and folder.exists() and not folder.is_dir():
            raise PrefnetError(
                f"compare keeps its checkpoint in a folder, but {checkpoint} is a file."
            )
        # Each model's first task comes early, so that a faulty one shows soon.
        turns = itertools.chain(*itertools.zip_longest(*self.tasks.values()))
        pending = []
        for task in filter(None, turns):
            if folder and (kept := _kept(folder / f"{task.key}.json")):
                self.results[task.key] = kept
                self.reused += len(task.runs)
                continue
            if logdir is not None:
                task = replace(task, logdir=checked_path(logdir).resolve() / _folder(task.name))
            # A cluster's workers may not see this folder.
            if folder and not scheduler:
                task = replace(task, checkpoint=folder / f"{task.key}.ckpt")
            pending.append(task)
        for index, result in run_all(run_task, pending, workers=workers, scheduler=scheduler):
            task = pending[index]
            if isinstance(result, Failure):
                yield f"{quote(task.name)} failed: {result.message}"
                continue
            self.results[task.key] = result
            if folder:
                storage.write_atomically(folder / f"{task.key}.json", json.dumps(result).encode())
                (folder / f"{task.key}.ckpt").unlink(missing_ok=True)

    def rows_here(self, logdir: Path | None) -> list[dict[str, Any]]:
        """Work out the rows in this process, for a worker with its own progress and record."""
        for task in itertools.chain(*self.tasks.values()):
            self.results[task.key] = run_task(replace(task, logdir=logdir))
        return self.rows()

    def _finished(self) -> dict[str, list[dict[str, Any]]]:
        return {
            name: [self.results[task.key] for task in tasks]
            for name, tasks in self.tasks.items()
            if all(task.key in self.results for task in tasks)
        }

    def warnings(self) -> list[str]:
        """Each model's warnings, one of each kind, though their figures differ between folds."""
        found = {
            (name, re.sub(r"[\d.]+", "", message)): f"{quote(name)}: {message}"
            for name, results in self._finished().items()
            for result in results
            for message in result["warnings"]
        }
        return list(found.values())

    def scores(self, name: str) -> dict[str, Score]:
        """A model's scores of all held-out sets, fold after fold, as the mean over the seeds."""
        by_fold: dict[int, list[Any]] = {number: [] for number, _ in enumerate(self.folds, 1)}
        for task in self.tasks[name]:
            for run, own in zip(task.runs, self.results[task.key]["scores"], strict=True):
                by_fold[run.fold].append(own)
        names = list(by_fold[1][0])
        if any(list(runs[0]) != names for runs in by_fold.values()):
            raise PrefnetError("Some folds hold no ratings, or no comparisons. Use fewer folds.")
        scores = {}
        for score in names:
            means = [np.mean([run[score] for run in runs], axis=0) for runs in by_fold.values()]
            scores[score] = Score(*np.hstack(means))
        return scores

    def rows(self) -> list[dict[str, Any]]:
        finished = self._finished()
        scores = {name: self.scores(name) for name in finished}
        losses = {name: own[main_loss(own)] for name, own in scores.items()}
        rows = []
        for name, results in finished.items():
            row: dict[str, Any] = {"model": name}
            for key, score in scores[name].items():
                units = _units(self.folds, -1 if key.startswith("rating_") else 0)
                row |= {key: score.value, f"{key}_error": standard_error(score.influences, units)}
            best = min(losses.values(), key=lambda loss: np.nan_to_num(loss.value, nan=np.inf))
            paired = losses[name].influences - best.influences
            row["behind"] = losses[name].value - best.value
            row["behind_error"] = standard_error(paired, _units(self.folds, 0))
            seconds = sum(own["seconds"] for own in results)
            row["seconds"] = seconds / len(self.folds) / len(self.seeds)
            row["weights"] = round(np.mean([own["weights"] for own in results]))
            rows.append(row)
        return rows


def _batches(runs: list[FoldRun], limit: int) -> list[list[FoldRun]]:
    size = limit if min(limit, len(runs)) >= default_effort().least_batched else 1
    places = np.array_split(range(len(runs)), math.ceil(len(runs) / size))
    return [[runs[place] for place in own] for own in places]


def standard_error(influences: Array, units: Array) -> float:
    """A score's standard error, if its `influences` (s,) are independent between `units` (s,)."""
    totals = np.bincount(units, influences)
    return float(np.sqrt(totals @ totals * len(totals) / max(1, len(totals) - 1)))


def _units(folds: list[Pair], kind: int) -> Array:
    """The person behind each held-out set of that kind; or with under two people, the set."""
    parts = [held_out.parts[kind] for _, held_out in folds]
    labels = [(part.people or [None])[person] for part in parts for person in part.person]
    numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
    return np.array([numbers[own] for own in labels] if len(numbers) > 1 else range(len(labels)))


def _named(models: Any) -> dict[str, Any]:
    if isinstance(models, list | tuple):
        given = [own.get("model", "auto") if isinstance(own, Mapping) else own for own in models]
        names = list(map(name_of, given))
        if len(set(names)) < len(names):
            raise PrefnetError(
                "Two of the models have the same name, so give them in a dict by name."
            )
        models = dict(zip(names, models, strict=True))
    if not (isinstance(models, Mapping) and models and all(isinstance(n, str) for n in models)):
        raise PrefnetError('models must be a list, or a dict by name such as {"mine": Net}.')
    return dict(models)


def _folder(name: str) -> str:
    """A name that is safe for a file. Two that differ stay different."""
    safe = re.sub(r"[^\w-]+", "-", name)[:60]
    return safe if safe == name else f"{safe}-{zlib.crc32(name.encode()):08x}"


def _kept(path: Path) -> dict[str, Any] | None:
    try:
        result = json.loads(path.read_bytes())
        return {key: result[key] for key in ("scores", "seconds", "weights", "warnings")}
    except (OSError, ValueError, LookupError, TypeError):
        return None
