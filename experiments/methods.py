"""All methods with their default options on common problems: quality against judgments."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from experiments.common import command_line, print_table, run
from experiments.steering import limits, steers
from experiments.trials import Task, run_task
from prefnet import Problem, benchmark
from prefnet.methods import methods_for

BUDGETS = (5, 10, 20, 35)
VALUES = ("l2", "l4")
VARIANTS = {"ensemble, favourite only": ("ensemble", (("feedback", "choice"),))}


def _variants(problem: Problem) -> dict[str, tuple[str, tuple[tuple[str, Any], ...]]]:
    return (
        {"ensemble": ("ensemble", ())}
        | VARIANTS
        | {name: (name, ()) for name in methods_for(problem)}
    )


def _print(title: str, runs: dict[str, Sequence[dict[str, Any]]]) -> None:
    def within(result: dict[str, Any], budget: int) -> float:
        reached = [
            q
            for q, used in zip(result["qualities"], result["judgments"], strict=True)
            if used <= budget
        ]
        return float(
            reached[-1] if reached else np.nan if result["judgments"] else result["quality"]
        )

    rows = []
    for name, results in runs.items():
        early = [float(np.mean([within(r, budget) for r in results])) for budget in BUDGETS]
        final = [r["quality"] for r in results]
        judged = float(np.mean([max(r["judgments"], default=0) for r in results]))
        rows.append(
            [
                name,
                *("–" if np.isnan(q) else q for q in early),
                float(np.mean(final)),
                min(final),
                f"{judged:.0f}",
            ]
        )
    print_table(
        title,
        ["method", *(f"after {n}" for n in BUDGETS), "at the end", "worst", "judgments"],
        rows,
    )


def linear(arguments: Namespace) -> None:
    size = (3, 8, 15)
    cells = {
        name: [
            Task(size, seed, value, "random", *variant)
            for seed in range(arguments.problems)
            for value in VALUES
        ]
        for name, variant in _variants(benchmark.random_problem(*size)).items()
    }
    results = run(run_task, sorted(task for cell in cells.values() for task in cell), arguments)
    _print(
        "Linear problems, 3×8×15",
        {name: [results[t] for t in cell] for name, cell in cells.items()},
    )


def _table(seed: int) -> Problem:
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, np.pi / 2, 500)
    return Problem.from_points(
        np.c_[np.cos(angles), np.sin(angles)] * rng.normal(1, 0.01, (500, 1))
    )


def table_trial(task: tuple[int, str, str]) -> dict[str, Any]:
    seed, name, variant = task
    problem = _table(seed)
    method, options = _variants(problem)[variant]
    value = benchmark.value_function(name, problem, "random", seed)
    return asdict(benchmark.run_trial(problem, value, method, seed, **dict(options)))


def tables(arguments: Namespace) -> None:
    names = list(_variants(_table(0)))
    results = run(
        table_trial,
        [(s, v, n) for s in range(arguments.problems) for v in VALUES for n in names],
        arguments,
    )
    _print(
        "Tables of 500 rows, two objectives",
        {n: [r for t, r in results.items() if t[2] == n] for n in names},
    )


PARTS = {"linear": linear, "tables": tables, "steers": steers, "limits": limits}

if __name__ == "__main__":
    parser = command_line(__doc__, list(PARTS), problems=10)
    parser.add_argument("--runs", type=int, default=48, help="with steers; half of it with limits")
    chosen = parser.parse_args()
    for part in chosen.parts:
        PARTS[part](chosen)
