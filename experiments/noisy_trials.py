"""One study of a table with a noisy simulated person, by each method and by its yardsticks."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from experiments.human_trials import claims_beside_truth, sphere_rows
from experiments.informed_bayesian import informed_study
from prefnet import Problem, SimulatedDM, Study, benchmark, ranges
from prefnet.benchmark.people import ValueFunction
from prefnet.benchmark.values import value_over
from prefnet.study.study import take_turn
from solvers.checks import Array
from solvers.search.ranges import Ranges

ROWS, ROUNDS, OPTIONS = 600, 5, 7
_DRAWS = 6000
_POWERS = {"linear": 1.0, "cubic": 3.0, "largest": np.inf}
OWN_VALUES = (*_POWERS, "square-root", "close-either-or")


class Run(NamedTuple):
    value: str
    habits: str
    feedback: str
    seed: int
    method: str = "ensemble"


def value_of(name: str, found: Ranges, seed: int) -> ValueFunction:
    """A value of the benchmarks', or one of `OWN_VALUES`, which have Dirichlet(3) weights."""
    if name.startswith("uneven "):
        return value_over(name.removeprefix("uneven "), found, "uneven", seed)
    if name not in OWN_VALUES:
        return value_over(name, found, "random", seed)
    rng = np.random.default_rng([seed, 11])
    weights = rng.dirichlet(np.full(len(found.ideal), 3.0))
    is_first = rng.permutation(len(weights)) % 2 == 0
    handicap = rng.uniform(0.8, 0.95)

    def value(z: Array) -> Any:
        u = (z - found.nadir) / (found.ideal - found.nadir)
        if name in _POWERS:
            return -np.linalg.norm(weights * (1 - u).clip(min=0), _POWERS[name], axis=-1)
        if name == "square-root":
            return np.sqrt(u.clip(min=0)) @ weights
        # The root makes each side's best on a sphere 1.
        first, second = (u[..., s].min(axis=-1) * s.sum() ** 0.5 for s in (is_first, ~is_first))
        return np.maximum(first, handicap * second)

    return value


@lru_cache(maxsize=4)
def _table(seed: int) -> tuple[Array, Problem, Ranges]:
    rows = sphere_rows(ROWS, 3 + seed % 3, seed)
    problem = Problem.from_points(rows)
    return rows, problem, ranges(problem)


def _shares(value: ValueFunction, rows: Array, found: Ranges) -> Array:
    values = value(np.r_[[found.nadir, found.ideal], rows])
    return np.asarray((values[2:] - values[0]) / (values[1] - values[0]))


@lru_cache(maxsize=1)
def _draws(name: str, seed: int) -> Array:
    """Other people of the same formula. No run has any of their seeds."""
    rows, _, found = _table(seed)
    seeds = range(10**6, 10**6 + _DRAWS)
    return np.array([_shares(value_of(name, found, other), rows, found) for other in seeds])


def measured(run: Run) -> dict[str, Any]:
    rows, problem, found = _table(run.seed)
    value = value_of(run.value, found, run.seed)
    quality = benchmark.Quality(problem, value, rows)
    person = SimulatedDM(value, seed=run.seed, habits=run.habits)
    if run.method == "no questions":
        return {"quality": quality(Study(problem, "tchebycheff").finish().z)}
    if run.method == "bayesian":
        known = (_draws(run.value, run.seed), _shares(value, rows, found), person.habits.noise)
        row = informed_study(*known, run.feedback, ROUNDS, OPTIONS, run.seed)
        return {"quality": quality(rows[row])}
    options: dict[str, Any] = {} if run.method == "nimbus" else {"feedback": run.feedback}
    study = Study(problem, run.method, run.seed, rounds=ROUNDS, **options)
    while (question := study.ask()) is not None:
        take_turn(study, person, question)
    result = study.finish()
    figures: dict[str, Any] = {"quality": quality(result.z)}
    if run.method != "ensemble":
        return figures
    figures["noise"] = result.learned["noise"]
    figures["cut-off"] = bool(result.learned["cut_offs"])
    figures["offered"] = result.learned["another_round"]
    return figures | claims_beside_truth(result, value, quality)
