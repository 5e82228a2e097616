"""One study of a simulated person with a smooth value, and its claims beside the truth."""

from __future__ import annotations

from typing import Any, NamedTuple

from experiments.human_trials import claims_beside_truth, sphere_rows
from experiments.noisy_trials import value_of
from experiments.trials import problem_of
from prefnet import Problem, SimulatedDM, benchmark, ranges, solve

PEOPLE = {"typical": "typical", "careful": "noise=0.02, human", "steady": "noise=0.02, rounding=5"}
# Ranges were tuned on the first four, with seeds from 100. The others were held out.
VALUES = ("l1", "l2", "l4", "exponential", "cubic", "square-root", "cobb-douglas")
_SIZES = ((3, 5, 6), (4, 6, 10), (5, 8, 15))
_ROWS = 600


class Run(NamedTuple):
    problem: str  # "table" or "linear"
    person: str
    value: str
    seed: int


def measured(run: Run) -> dict[str, Any]:
    size, rows = _SIZES[run.seed % len(_SIZES)], None
    if run.problem == "table":
        rows = sphere_rows(_ROWS, size[0], run.seed)
    problem = problem_of(size, run.seed) if rows is None else Problem.from_points(rows)
    value = value_of(run.value, ranges(problem), run.seed)
    quality = benchmark.Quality(problem, value, rows, concave=True)
    person = SimulatedDM(value, seed=run.seed, habits=PEOPLE[run.person])
    result = solve(problem, person, seed=run.seed)
    return claims_beside_truth(result, value, quality) | {"quality": quality(result.z)}
