"""One timed study with a typical simulated person, by any learner and in any release."""

from __future__ import annotations

import runpy
import time
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.human_trials import sphere_rows
from prefnet import PreferenceModel, Problem, SimulatedDM, Study, benchmark

_EXAMPLE = Path(__file__).resolve().parents[1] / "examples" / "pretrained.py"


class Run(NamedTuple):
    objectives: int
    rows: int  # of a table; 0 for a linear problem
    seed: int
    value: str
    weights: str | tuple[float, ...] = "random"
    noise: float = 0.1
    architecture: str = ""  # a class of the example's; by default the default
    pretrained: str = ""  # its model's file
    importances: tuple[int, ...] = ()
    rounds: int = 5


@cache
def architecture(name: str) -> Any:
    return runpy.run_path(str(_EXAMPLE))[name]


@cache
def _model(name: str, path: str) -> Any:
    return PreferenceModel.load(path, model=architecture(name)) if path else architecture(name)


def measured(run: Run) -> dict[str, Any]:
    k = run.objectives
    rows = sphere_rows(run.rows, k, run.seed) if run.rows else None
    problem = benchmark.random_problem(k, 6, 10, run.seed) if rows is None else None
    problem = problem or Problem.from_points(rows)
    value = benchmark.value_function(run.value, problem, run.weights, run.seed)
    quality = benchmark.Quality(problem, value, rows)
    person = SimulatedDM(value, run.noise, run.seed, habits="typical")
    model = _model(run.architecture, run.pretrained) if run.architecture else "auto"
    started, waits = time.process_time(), []
    study = Study(problem, seed=run.seed, model=model, rounds=run.rounds or 5)
    if run.importances:
        names = [objective.name for objective in problem.objectives]
        study.importance(dict(zip(names, run.importances, strict=True)))
    question = study.ask() if run.rounds else None
    while question is not None:
        study.tell(person.answer(question))
        asked = time.process_time()
        question = study.ask()
        waits.append(time.process_time() - asked)
    result = study.finish()
    return {
        "seconds": time.process_time() - started,
        "quality": quality(result.z),
        "waits": waits,
        "unlike": any("unlike" in note for note in result.notes),
    }


def column(results: dict[Run, Any], runs: Sequence[Run], figure: str = "quality") -> Any:
    return np.array([results[run][figure] for run in runs])
