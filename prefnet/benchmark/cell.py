"""Running one cell of a sweep."""

from __future__ import annotations

import hashlib
import re
import time
from pathlib import Path
from typing import Any

from prefnet.benchmark.comparison import ModelComparison
from prefnet.benchmark.grid import SETTINGS, Cell, key_of
from prefnet.benchmark.problems import random_problem
from prefnet.benchmark.trials import run_trial
from prefnet.benchmark.values import value_function
from prefnet.data.files import read_entry
from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.scores import main_loss
from prefnet.user_code import is_reference, name_of, resolved
from solvers.formats import load_problem
from solvers.problem import Problem

_OF_BOTH = ("trainer", "start", "max_iter", "device")
_OF_STUDIES = (*_OF_BOTH, "engine", "acquisition", "feedback", "rounds", "candidates")
OF_PRETRAINING = (*_OF_BOTH, "model", "hidden")  # which go to `fit`, and not to the study
_OF_FITS = (*_OF_BOTH, "batch_size", "patience", "seed")


def run_cell(logdir: Path | None, task: tuple[Cell, str, Any]) -> dict[str, Any]:
    """The scores of a cell, which comes with the digest of its code and any pretrained model."""
    cell, code, pretrained = task
    started = time.perf_counter()
    folder = logdir and logdir / _run_name(cell, code)
    scores = _cross_validation(cell, folder) if cell["data"] else _study(cell, folder, pretrained)
    return {"status": "ok", **scores, "seconds": round(time.perf_counter() - started, 2)}


def options_of(cell: Cell, names: tuple[str, ...]) -> dict[str, Any]:
    architecture = cell["architecture"]
    options = {name: cell[name] for name in names}
    options |= architecture if isinstance(architecture, dict) else {"model": architecture}
    return {name: resolved(option, name) for name, option in options.items()}


def _cross_validation(cell: Cell, folder: Path | None) -> dict[str, Any]:
    own = {name: value for name, value in options_of(cell, ()).items() if value is not None}
    common = {name: resolved(cell[name], name) for name in _OF_FITS if cell[name] is not None}
    name = name_of(own.get("model", "auto"))
    data = read_entry(cell["data"])
    comparison = ModelComparison(data, {name: own}, cell["folds"], cell["by"], 1, common)
    (row,) = comparison.rows_here(folder)
    loss = main_loss(row)
    return {
        "held_out_loss": row[loss],
        "held_out_loss_error": row[f"{loss}_error"],
        "hit_rate": row.get("hit_rate", ""),
        "rank_correlation": row["rank_correlation"],
        "parameters": row["weights"],
    }


def _study(cell: Cell, folder: Path | None, pretrained: Any) -> dict[str, Any]:
    seed = cell["seed"]
    options = options_of(cell, _OF_STUDIES)
    if pretrained:
        model = PreferenceModel.from_data(pretrained, options.get("model"))
        options = {name: value for name, value in options.items() if name not in OF_PRETRAINING}
        options |= {"model": model, "device": cell["device"]}
    problem = problem_of(cell)
    if is_reference(name := cell["value_function"]):
        value = resolved(name, "value function")(problem, seed)
    else:
        value = value_function(name, problem, cell["weights"], seed)
    if is_reference(cell["person"]):
        options["person"] = resolved(cell["person"], "person")(value, seed)
    else:
        options["habits"] = cell["person"]
    method = resolved(cell["method"], "method")
    trial = run_trial(problem, value, method, seed, noise=cell["noise"], logdir=folder, **options)
    scores: dict[str, Any] = {
        "quality": round(trial.quality, 6),
        "questions": trial.questions,
        "solves": trial.solves,
    }
    if folder:
        from prefnet.learning.tensorboard import Log

        log = Log(folder)
        settings = {n: text for n, text in zip(SETTINGS, key_of(cell), strict=True) if text}
        log.sweep_cell(settings, scores)
        log.close()
    by_round = " ".join(f"{quality:.4f}" for quality in trial.qualities)
    return scores | {"quality_by_round": by_round}


def problem_of(cell: Cell) -> Problem:
    given = cell["problem"]
    if given is None:
        objectives, constraints, variables = map(int, cell["size"].split("x"))
        return random_problem(objectives, constraints, variables, cell["seed"])
    if isinstance(given, dict):
        return Problem.from_table(**given)
    if not is_reference(given):
        return load_problem(given)
    found = resolved(given, "problem")
    problem: Problem = found(cell["seed"]) if callable(found) else found
    return problem


def _run_name(cell: Cell, code: str) -> str:
    """The run's name for TensorBoard.

    The digest at its end keeps apart cells that differ in anything else.
    """
    architecture = cell["architecture"] or cell["method"] or "auto"
    words = architecture.values() if isinstance(architecture, dict) else [architecture]
    subject = Path(cell["data"]["path"]).stem if cell["data"] else cell["value_function"]
    pretrained = "pretrained" if cell["pretrain"] else ""
    about = [*words, pretrained, subject, cell["size"] or "", f"seed{cell['seed']}"]
    digest = hashlib.sha256(repr((key_of(cell), code)).encode()).hexdigest()[:8]
    return "-".join([*re.findall(r"\w+", " ".join(map(str, about))), digest])
