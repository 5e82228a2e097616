"""Groups of three simulated people: how far the worst-off one is from the best possible share."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.stats import rankdata

from experiments.common import command_line, print_table, run
from experiments.human_quality import with_error
from experiments.human_trials import sphere_rows
from experiments.noisy_trials import value_of
from prefnet import Group, Problem, SimulatedDM, Study, benchmark, ranges
from prefnet.benchmark.people import ValueFunction
from solvers.checks import Array
from solvers.search.ranges import Ranges, survey
from solvers.subproblems import subproblems_for

PEOPLE = {"2% noise": "noise=0.02", "typical": "typical"}
# Each person has one of a part's values, with weights of their own.
VALUES = {
    "usual": ("linear", "cubic", "square-root", "largest"),
    "held-out": ("ruling", "loss-averse", "choquet", "cobb-douglas"),
}
RULES = ("prefnet", "plurality", "Borda", "balanced compromise")
_NAMES = ("first", "second", "third")
_MOST_BIAS = 0.7
_MIXTURES, _STARTS = 20_000, 4


class Run(NamedTuple):
    kind: str
    values: str
    habits: str
    seed: int


def _problem(kind: str, seed: int) -> Problem:
    if kind == "tables":
        return Problem.from_points(sphere_rows(600, 3 + seed % 3, seed))
    return benchmark.random_problem(3 + seed % 2, 8, 15, seed)


def _value(name: str, found: Ranges, seed: int) -> ValueFunction:
    """Each person also favours an objective of their own, or they would hardly disagree."""
    value = value_of(name, found, seed)
    low, high = value(np.array([found.nadir, found.ideal]))
    bias = np.random.default_rng([seed, 7]).uniform(0, _MOST_BIAS)

    def biased(z: Array) -> Array:
        favoured = ((z - found.nadir) / (found.ideal - found.nadir))[..., seed % 3]
        return np.asarray((1 - bias) * (value(z) - low) / (high - low) + bias * favoured)

    return biased


def _best_least_share(problem: Problem, shares: ValueFunction) -> float:
    """By brute force over a table, and over mixtures of a linear problem's corners."""
    corners = survey(subproblems_for(problem)).corners
    assert corners is not None
    if problem.table:
        return float(shares(corners).min(axis=0).max())
    count = len(corners)
    mixtures = np.r_[
        np.eye(count), np.random.default_rng(0).dirichlet([3 / count] * count, _MIXTURES)
    ]
    least = shares(mixtures @ corners).min(axis=0)
    best = least.max()
    for start in np.argsort(-least)[:_STARTS]:
        found = minimize(
            lambda v: -v[-1],
            np.r_[mixtures[start], least[start]],
            method="SLSQP",
            bounds=[(0, 1)] * (count + 1),
            constraints=[
                {"type": "eq", "fun": lambda v: v[:-1].sum() - 1},
                {"type": "ineq", "fun": lambda v: shares((v[:-1] @ corners)[None])[:, 0] - v[-1]},
            ],
        ).x[:-1]
        best = max(best, shares((found / found.sum() @ corners)[None]).min())
    return float(best)


def measured(own: Run) -> dict[str, float]:
    problem = _problem(own.kind, own.seed)
    seeds = [3 * own.seed + place for place in range(len(_NAMES))]
    values = [_value(VALUES[own.values][seed % 4], ranges(problem), seed) for seed in seeds]
    ends = [benchmark.Quality(problem, value) for value in values]

    def shares(z: Array) -> Array:
        pairs = zip(values, ends, strict=True)
        return np.array([(value(z) - end.worst) / (end.best - end.worst) for value, end in pairs])

    group = Group(problem, _NAMES, seed=own.seed)
    for name, value, seed in zip(_NAMES, values, seeds, strict=True):
        person = SimulatedDM(value, seed=seed, habits=own.habits)
        while (question := group[name].ask()) is not None:
            group[name].tell(person.answer(question))
    result = group.result
    assert result is not None
    # The ballot has every solution that anybody saw, and each votes by their true value.
    ballot = np.unique(np.vstack([group[name].controller.shown for name in _NAMES]), axis=0)
    points = rankdata(shares(ballot), axis=1)
    firsts = np.bincount(points.argmax(axis=1), minlength=len(ballot))
    chosen = [
        result.z,
        ballot[np.lexsort((points.sum(axis=0), firsts))[-1]],
        ballot[points.sum(axis=0).argmax()],
        Study(problem, "tchebycheff").finish().z,
    ]
    true = shares(np.array(chosen))
    best = max(_best_least_share(problem, shares), true.min(axis=0).max())
    error = np.abs(true[:, 0] - list(result.shares.values())).mean()
    return dict(zip(RULES, best - true.min(axis=0), strict=True)) | {"best": best, "error": error}


def main() -> None:
    parser = command_line(__doc__, ["tables", "linear"], problems=24)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--people", nargs="+", choices=PEOPLE, default=list(PEOPLE))
    parser.add_argument("--values", nargs="+", choices=VALUES, default=list(VALUES))
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.problems)
    rows = []
    for kind, values, person in product(arguments.parts, arguments.values, arguments.people):
        tasks = [Run(kind, values, PEOPLE[person], seed) for seed in seeds]
        results = run(measured, tasks, arguments).values()
        gaps = [with_error([figures[rule] for figures in results], 3) for rule in RULES]
        best, error = (np.mean([figures[key] for figures in results]) for key in ("best", "error"))
        rows.append([kind, values, person, best, *gaps, error])
    header = ("problems", "values", "people", "best possible", *RULES, "error of a stated share")
    print_table("The worst-off person's share, below the best possible", header, rows)


if __name__ == "__main__":
    main()
