"""Deciding again for a changed problem: with `previous`, beside a fresh study and `prior`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments import bakery
from experiments.common import command_line, print_table, run
from experiments.human_quality import with_error
from experiments.human_trials import sphere_rows
from prefnet import Problem, SimulatedDM, Study
from prefnet.benchmark.people import ValueFunction
from prefnet.benchmark.values import value_over
from solvers.checks import Array
from solvers.search.ranges import Ranges
from solvers.statements.dominance import nondominated

VALUES = ("l1", "l2", "loss-averse", "exponential")
_ROWS = 300
_MOST_SHIFT, _MOST_STRETCH = 0.4, 1.5  # of each column's range
WAYS = ["fresh, five rounds", "`previous=`, no round", "`previous=`, one round"]
WAYS += ["`prior=`, no round", "`prior=`, one round", "no questions"]
Quality = Callable[[Array], float]


def _after(rounds: int, problem: Problem, value: ValueFunction, seed: int, **start: Any) -> Study:
    study = Study(problem, seed=seed, rounds=rounds or 1, **start)
    person = SimulatedDM(value, seed=seed, habits="typical")
    while rounds and (question := study.ask()) is not None:
        study.tell(person.answer(question))
    study.finish()
    return study


def _each_way(
    first: Study, problem: Problem, value: ValueFunction, quality: Quality, seed: int
) -> dict[str, Any]:
    starts: list[dict[str, Any]] = [{"previous": first}, {"prior": first.finish().model}]
    studies = [_after(5, problem, value, seed)]
    studies += [_after(n, problem, value, seed, **start) for start in starts for n in (0, 1)]
    studies.append(_after(0, problem, value, seed))
    return {
        "qualities": [quality(study.finish().z) for study in studies],
        "is_advised": studies[1].finish().learned["another_round"],
    }


def weeks(seed: int) -> dict[str, Any]:
    """Each later week goes on from a full study of the first."""
    first = _after(5, Problem.from_pyomo(bakery.plan(1)), bakery.value, seed)

    def later(week: int) -> dict[str, Any]:
        problem, (worst, best) = Problem.from_pyomo(bakery.plan(week)), bakery.ends(week)

        def quality(z: Array) -> float:
            return float(100 * (bakery.value(z) - worst) / (best - worst))

        return _each_way(first, problem, bakery.value, quality, 1000 * week + seed)

    return {f"week {week}": later(week) for week in (2, 3, 4)}


def tables(seed: int) -> dict[str, Any]:
    """New rows, in columns that have moved and been stretched."""
    rng, k = np.random.default_rng([seed, 3]), 3 + seed % 3
    old, new = sphere_rows(_ROWS, k, seed), sphere_rows(_ROWS, k, 10**6 + seed)
    new = new * _MOST_STRETCH ** rng.uniform(-1, 1, k) + rng.uniform(-1, 1, k) * _MOST_SHIFT
    # A value must make sense for the rows of both tables.
    both = Ranges(np.r_[old, new].max(axis=0), np.r_[old, new].min(axis=0), nadir_is_exact=True)
    family = VALUES[seed % len(VALUES)]
    tastes = [value_over(family, both, "random", own) for own in (seed, 10**6 + seed)]
    first, found = _after(5, Problem.from_points(old), tastes[0], seed), {}
    for name, value in zip(("tables", "tables, another taste"), tastes, strict=True):
        values = value(new[nondominated(new)])

        def quality(z: Array, value: ValueFunction = value, values: Array = values) -> float:
            return float(100 * (value(z) - values.min()) / np.ptp(values))

        found[name] = _each_way(first, Problem.from_points(new), value, quality, 1000 + seed)
    return found


def main(arguments: Namespace) -> None:
    rows, seeds = [], range(arguments.first_seed, arguments.first_seed + arguments.problems)
    for part in arguments.parts:
        results = list(run(_measured, [(part, seed) for seed in seeds], arguments).values())
        for name in results[0]:
            qualities = np.array([own[name]["qualities"] for own in results]).T
            gaps = [with_error(own - qualities[0], 1) for own in qualities[1:3]]
            advised = np.mean([own[name]["is_advised"] for own in results])
            rows.append([name, *(with_error(own, 1) for own in qualities), *gaps, f"{advised:.0%}"])
    header = ("problem", *WAYS, "no round less fresh", "one round less fresh", "a round advised")
    print_table("A changed problem: mean quality", header, rows)


def _measured(task: tuple[str, int]) -> dict[str, Any]:
    return {"weeks": weeks, "tables": tables}[task[0]](task[1])


if __name__ == "__main__":
    parser = command_line(__doc__, ["weeks", "tables"], problems=24)
    parser.add_argument("--first-seed", type=int, default=0)
    main(parser.parse_args())
