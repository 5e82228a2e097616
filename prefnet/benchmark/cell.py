"""Running one cell of a sweep."""

from __future__ import annotations

import hashlib
import re
import time
from pathlib import Path
from typing import Any

from prefnet.benchmark.grid import SETTINGS, Cell, key_of
from prefnet.benchmark.problems import random_problem
from prefnet.benchmark.trials import run_trial
from prefnet.benchmark.values import value_function
from prefnet.user_code import is_reference, resolved
from solvers.formats import load_problem
from solvers.problem import Problem

_OPTIONS = ("trainer", "acquisition", "feedback", "rounds", "candidates", "max_iter", "device")


def run_cell(logdir: Path | None, task: tuple[Cell, str]) -> dict[str, Any]:
    """The scores of a cell, which comes with the digest of its code."""
    started, (cell, code) = time.perf_counter(), task
    architecture, seed = cell["architecture"], cell["seed"]
    options = {name: cell[name] for name in _OPTIONS}
    options |= architecture if isinstance(architecture, dict) else {"model": architecture}
    options = {name: resolved(option, name) for name, option in options.items()}
    problem = _problem(cell)
    if is_reference(name := cell["value_function"]):
        value = resolved(name, "value function")(problem, seed)
    else:
        value = value_function(name, problem, cell["weights"], seed)
    if is_reference(cell["person"]):
        options["person"] = resolved(cell["person"], "person")(value, seed)
    else:
        options["habits"] = cell["person"]
    folder = logdir and logdir / _run_name(cell, code)
    method = resolved(cell["method"], "method")
    trial = run_trial(problem, value, method, seed, noise=cell["noise"], logdir=folder, **options)
    scores = {
        "quality": round(trial.quality, 6),
        "questions": trial.questions,
        "solves": trial.solves,
    }
    if folder:
        from prefnet.learning.tensorboard import Log

        log = Log(folder)
        log.sweep_cell(
            {n: text for n, text in zip(SETTINGS, key_of(cell), strict=True) if text}, scores
        )
        log.close()
    by_round = " ".join(f"{quality:.4f}" for quality in trial.qualities)
    seconds = round(time.perf_counter() - started, 2)
    return {"status": "ok", **scores, "seconds": seconds, "quality_by_round": by_round}


def _problem(cell: Cell) -> Problem:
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
    """For TensorBoard. The digest at its end keeps apart cells that differ in anything else."""
    architecture = cell["architecture"] or cell["method"]
    words = architecture.values() if isinstance(architecture, dict) else [architecture]
    about = [*words, cell["value_function"], cell["size"] or "", f"seed{cell['seed']}"]
    digest = hashlib.sha256(repr((key_of(cell), code)).encode()).hexdigest()[:8]
    return "-".join([*re.findall(r"\w+", " ".join(map(str, about))), digest])
