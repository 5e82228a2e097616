"""Small integer models with big-M rows and badly scaled columns, against brute force."""

from __future__ import annotations

import itertools
from argparse import Namespace
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from experiments.common import command_line, print_table, run
from prefnet import PrefnetError, Problem, Study
from solvers.checks import Array

VERDICTS = ("right", "refused", "wrong ideal", "infeasible result", "dominated result")
_CLOSE = 1e-5  # of an objective's size
_CONTINUOUS, _SWITCHES = 4, 4


class Case(NamedTuple):
    """A problem whose objectives are all maximised, and the truth about it."""

    problem: Problem
    holds: Callable[[Array], bool]  # whether x is feasible
    best: Callable[[Array, Array], float]  # the greatest weights · z with z ≥ floors


def mixed(seed: int, *, big_m: bool, scaled: bool) -> Case:
    """Binaries switch flows on, and one waives a row. Brute force uses neither M nor scales."""
    rng, n, m = np.random.default_rng(seed), _CONTINUOUS, _SWITCHES
    k = 2 + seed % 2
    rows = -rng.integers(1, 6, (3, n)) * (rng.random((3, n)) < 0.8) - np.eye(3, n)
    limits = -rng.integers(3, 30, 3).astype(float)
    if seed % 4 < 2:  # the flows then have bounds that the rows imply
        rows, limits = np.r_[rows, [rng.integers(1, 4, n)]], np.r_[limits, 120]
    waived, waived_limit = rng.integers(1, 5, n), float(rng.integers(5, 20))
    costs = -np.c_[rng.integers(0, 9, (k, n)), rng.integers(0, 40, (k, m + 1))].astype(float)
    costs[0, :n] *= seed % 3 > 0
    big = 10.0 ** rng.integers(6, 13, m + 1) if big_m else np.full(m + 1, 2e3)
    units = np.r_[10.0 ** rng.integers(-9, 13, n) if scaled else np.ones(n), np.ones(m + 1)]
    matrix = np.r_[
        np.pad(rows, ((0, 0), (0, m + 1))),
        np.c_[np.eye(n), -np.diag(big[:m]), np.zeros(n)],
        [np.r_[waived, np.zeros(m), -big[m]]],
    ]
    problem = Problem.linear(
        costs * units,
        matrix * units,
        np.r_[limits, np.zeros(n), waived_limit],
        bounds=[(0, None)] * n + [(0, 1)] * (m + 1),
        integer=np.arange(n + m + 1) >= n,
    )

    def plain(switches: Array) -> tuple[Array, Array]:
        off = np.eye(n)[switches[:m] == 0]
        extra = waived[None][: 1 - int(switches[m])]
        return np.r_[rows, off, extra], np.r_[limits, [0] * len(off), [waived_limit] * len(extra)]

    def holds(x: Array) -> bool:
        (left, right), flows = plain(x[n:]), (x * units)[:n]
        return bool((left @ flows <= right + 1e-5).all() and (flows >= 0).all())

    def best(weights: Array, floors: Array) -> float:
        values = [-np.inf]
        for switches in np.array(list(itertools.product((0, 1), repeat=m + 1))):
            (left, right), fixed = plain(switches), costs[:, n:] @ switches
            left, right = np.r_[left, -costs[:, :n]], np.r_[right, fixed - floors.clip(-1e5) + 1e-9]
            if (found := linprog(-weights @ costs[:, :n], left, right)).success:
                values.append(weights @ fixed - found.fun)
        return float(max(values))

    return Case(problem, holds, best)


def whole(seed: int, *, big_m: bool, scaled: bool) -> Case:
    """Only integers, so a column cannot be scaled back. Every point is tried."""
    rng, n, k = np.random.default_rng(seed), 4, 2 + seed % 2
    units = np.r_[10.0 ** rng.integers(-9, 13, n) if scaled else np.ones(n), 1, 1]
    rows = np.c_[rng.integers(1, 9, (2, n)), np.zeros((2, 2))] * units
    limits = rows @ np.r_[rng.integers(1, 4, n) + 0.5, 0, 0]
    big = 10.0 ** rng.integers(6, 13, 2) if big_m else np.full(2, 10.0)
    rows = np.r_[rows, np.c_[np.eye(2, n), -np.diag(big)]]
    limits = np.r_[limits, 0, 0]
    costs = np.c_[rng.integers(-3, 9, (k, n)), -rng.integers(0, 9, (k, 2))] * units
    bounds = [(0, 4)] * n + [(0, 1)] * 2
    grid = np.array(list(itertools.product(*(range(top + 1) for _, top in bounds))))
    z = grid[(grid @ rows.T <= limits).all(axis=1)] @ costs.T
    return Case(
        Problem.linear(costs, rows, limits, bounds=bounds, integer=True),
        lambda x: bool((rows @ x <= limits * (1 + 1e-9)).all()),
        lambda weights, floors: float(
            (z[(z >= floors).all(axis=1)] @ weights).max(initial=-np.inf)
        ),
    )


FAMILIES: dict[str, tuple[Callable[..., Case], bool, bool]] = {
    "mixed, big M": (mixed, True, False),
    "mixed, scaled columns": (mixed, False, True),
    "mixed, both": (mixed, True, True),
    "integers, big M": (whole, True, False),
    "integers, scaled columns": (whole, False, True),
    "integers, both": (whole, True, True),
}


def verdict(task: tuple[str, int]) -> str:
    """One of `VERDICTS` for the ideal, and for the result of one round."""
    build, big_m, scaled = FAMILIES[task[0]]
    problem, holds, best = build(task[1], big_m=big_m, scaled=scaled)
    k = len(problem.objectives)
    try:
        study = Study(problem, "tchebycheff", task[1], rounds=1, candidates=3)
        if study.ask() is not None:
            study.tell(0)
        result = study.finish()
    except PrefnetError:
        return "refused"
    ideal = np.array([best(weights, np.full(k, -np.inf)) for weights in np.eye(k)])
    sizes = np.maximum(np.abs(ideal), np.abs(result.ranges.nadir))
    sizes = np.where(sizes > 0, sizes, 1.0)
    if (np.abs(result.ranges.ideal - ideal) > _CLOSE * sizes).any():
        return "wrong ideal"
    if not holds(result.x):
        return "infeasible result"
    gain = best(1 / sizes, result.z - 1e-15 * sizes) - result.z @ (1 / sizes)
    return "dominated result" if gain > _CLOSE else "right"


def main(arguments: Namespace) -> None:
    tasks = [(family, seed) for family in FAMILIES for seed in range(arguments.problems)]
    counts = Counter((task[0], said) for task, said in run(verdict, tasks, arguments).items())
    rows = [[family, *(counts[family, said] for said in VERDICTS)] for family in FAMILIES]
    print_table("Hard numbers: how many models", ("models", *VERDICTS), rows)


if __name__ == "__main__":
    main(command_line(__doc__, problems=200).parse_args())
