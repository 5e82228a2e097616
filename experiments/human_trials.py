"""One study with a simulated person of human habits, and all that is measured on it."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import torch

from experiments.baselines import eubo_study
from experiments.trials import problem_of
from prefnet import Problem, Result, SimulatedDM, Study, benchmark, ranges
from prefnet.benchmark.habits import Habits
from prefnet.benchmark.people import ValueFunction, ignoring
from solvers.checks import Array

DISTANCES = ("l1", "l2", "l4", "linf")
PAIRS = 20
_SIZES = ((3, 5, 6), (4, 6, 10), (5, 8, 15))


class Person(NamedTuple):
    """A row of results. Its runs go through `values` and, unless `rows` is set, three sizes."""

    habits: str
    feedback: str = "ratings"
    values: tuple[str, ...] = DISTANCES
    rows: int = 0  # of a table with four objectives, in place of linear problems
    noise: float = 0.02


class Run(NamedTuple):
    person: Person
    seed: int
    method: str = "ensemble"

    @property
    def value(self) -> str:
        return self.person.values[self.seed % len(self.person.values)]


def sphere_rows(rows: int, objectives: int, seed: int) -> Array:
    """Rows spread evenly over a sphere, so that none is dominated."""
    points = np.abs(np.random.default_rng([rows, objectives, seed]).normal(size=(rows, objectives)))
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


@lru_cache(maxsize=256)
def setting(
    name: str, rows: int, ignores: int | None, seed: int
) -> tuple[Problem, ValueFunction, benchmark.Quality]:
    problem = problem_of(_SIZES[seed % len(_SIZES)], seed)
    if rows:
        problem = Problem.from_points(sphere_rows(rows, 4, seed))
    value = benchmark.value_function(name, problem, "random", seed)
    value = ignoring(value, ignores, ranges(problem).ideal)
    return problem, value, benchmark.Quality(problem, value, concave=name in DISTANCES)


def setting_of(run: Run) -> tuple[Problem, ValueFunction, benchmark.Quality, SimulatedDM]:
    habits, _, _, rows, noise = run.person
    problem, value, quality = setting(run.value, rows, Habits.of(habits).ignores, run.seed)
    return problem, value, quality, SimulatedDM(value, noise, run.seed, habits=habits)


def measured(run: Run, **options: Any) -> dict[str, Any]:
    problem, value, quality, person = setting_of(run)
    if run.person.feedback == "pairs":
        options |= {"rounds": PAIRS + 1, "candidates": 1}
    # The Tchebycheff Method asks for favourites, which a changing scale cannot mislead.
    is_own_way = run.method == "tchebycheff" and run.person.feedback == "ratings"
    feedback = "choice" if is_own_way else run.person.feedback
    study = Study(problem, run.method, run.seed, feedback=feedback, **options)
    by_round, question = [], study.ask()
    assert question is not None
    opening = max(map(quality, question.options))
    while question is not None:
        study.tell(person.answer(question))
        question, best = study.ask(), study.best
        by_round.append(np.nan if best is None else quality(best.z))
    result = study.finish()
    return {
        "quality": quality(result.z),
        "by round": by_round,
        "round one": opening,
        "no questions": quality(Study(problem, "tchebycheff").finish().z),
    } | (claims_beside_truth(result, value, quality) if result.learned else {})


def measured_gp(run: Run) -> dict[str, list[float]]:
    """BoTorch on the same table with the same person, from the same first pair."""
    problem, _, quality, person = setting_of(run)
    rows = sphere_rows(run.person.rows, 4, run.seed)
    question = Study(problem, seed=run.seed, feedback="pairs").ask()
    assert question is not None
    torch.manual_seed(run.seed)

    def first_wins(first: int, second: int) -> bool:
        return bool(person.answer(replace(question, options=rows[[first, second]])) != 1)

    opening = [int(np.abs(rows - z).sum(axis=1).argmin()) for z in question.options]
    picks = eubo_study(rows, first_wins, opening, PAIRS)
    return {
        name: [quality(rows[pick[i]]) for pick in picks] for i, name in enumerate(("any", "shown"))
    }


def claims_beside_truth(
    result: Result, value: ValueFunction, quality: benchmark.Quality
) -> dict[str, Any]:
    """What the result claims beside the truth: the gain left, and whether each range holds."""
    ideal, nadir = result.ranges.ideal, result.ranges.nadir
    top, bottom, reached = value(np.array([ideal, nadir, result.z]))
    # Slopes over a hundredth of each range, since a value may have a kink at the result.
    steps = np.diag(0.005 * (ideal - nadir))
    rises = value(result.z + steps) - value(result.z - steps)
    names = [objective.name for objective in result.problem.objectives]
    with np.errstate(all="ignore"):
        slopes = dict(zip(names, rises / np.abs(steps.diagonal()), strict=True))
        rates = result.learned["tradeoffs"]
        truths = [slopes[rate["objective"]] / slopes[rate["reference"]] for rate in rates]
    return {
        "claimed": result.learned["left_to_gain"],
        "lost": float(max(quality.best - reached, 0) / (top - bottom)),
        "held": [bool(r["low"] <= t <= r["high"]) for r, t in zip(rates, truths, strict=True)],
        "rates": len(names) - 1,
        "notes": list(result.notes),
    }
