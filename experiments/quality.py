"""The quality that `ensemble` reaches, beside `ffann` and `tchebycheff` on the same problems."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from experiments.common import command_line, data_files, print_table, read_knapsack, run
from experiments.human_quality import habits, pairs
from experiments.human_trials import DISTANCES
from experiments.trials import SIZES, Size, Task, qualities, run_task, size_name
from prefnet import benchmark

METHODS = ("ensemble", "ffann", "tchebycheff")
WEIGHTS = {"equal": "paper's weights", "random": "random weights"}
MIDDLE: Size = (5, 10, 20)
Options = tuple[tuple[str, Any], ...]
Row = tuple[str, Size, str, Options]


def _tasks(row: Row, weights: str, method: str, arguments: Namespace) -> list[Task]:
    _, size, value, options = row
    if method not in arguments.methods:
        return []
    return [Task(size, seed, value, weights, method, options) for seed in range(arguments.problems)]


def _compare(title: str, rows: Sequence[Row], arguments: Namespace) -> dict[Task, Any]:
    columns = [(weights, method) for weights in WEIGHTS for method in arguments.methods]
    tasks = [task for row in rows for column in columns for task in _tasks(row, *column, arguments)]
    results = run(run_task, sorted(tasks, key=lambda task: task[:4]), arguments)
    table = [
        [
            row[0],
            *(_summary(qualities(results, _tasks(row, *column, arguments))) for column in columns),
        ]
        for row in rows
    ]
    header = ["simulated person", *(f"{method}, {WEIGHTS[weights]}" for weights, method in columns)]
    print_table(f"{title}: mean quality (worst run)", header, table)
    return results


def _summary(values: Any) -> str:
    return f"{np.mean(values):.2f} ({np.min(values):.1f})" if len(values) else "–"


def distances(arguments: Namespace) -> None:
    rows: list[Row] = [
        (f"{v}, {size_name(size)}", size, v, ()) for v in DISTANCES for size in SIZES
    ]
    results = _compare("Distances to the ideal", rows, arguments)
    table = []
    for method in arguments.methods:
        for value in DISTANCES:
            needed = [
                _shown_until(r, 99)
                for t, r in results.items()
                if (t.method, t.value) == (method, value)
            ]
            reached = [count for count in needed if count < np.inf]
            median = np.quantile(needed, 0.5, method="higher")
            mean = f"{np.mean(reached):.1f}" if reached else "–"
            table.append(
                [
                    method,
                    value,
                    f"{len(reached) / len(needed):.0%}",
                    f"{median:.0f}".replace("inf", "never"),
                    mean,
                ]
            )
    header = ("method", "value", "runs that reach it", "median", "mean of those")
    print_table("Candidates shown until quality 99, in whole rounds", header, table)


def _shown_until(result: dict[str, Any], level: float) -> float:
    steps = zip(result["shown"], result["qualities"], strict=True)
    return float(next((shown for shown, quality in steps if quality >= level), np.inf))


def shapes(arguments: Namespace) -> None:
    rows: list[Row] = [
        (v, MIDDLE, v, ()) for v in ("cobb-douglas", "exponential", "s-shaped", "bent")
    ]
    rows += [(f"whole points, {v}", MIDDLE, v, (("resolution", 1.0),)) for v in ("l2", "linf")]
    _compare(f"Other values, {size_name(MIDDLE)}", rows, arguments)


_knapsack = cache(read_knapsack)


def knapsack_quality(task: tuple[Path, str, int, str]) -> float:
    path, name, seed, method = task
    problem, front = _knapsack(path)
    value = benchmark.value_function(name, problem, "random" if seed else "equal", seed)
    quality = benchmark.Quality(problem, value, front)
    return benchmark.run_trial(problem, value, method, seed, quality=quality).quality


def knapsacks(arguments: Namespace) -> None:
    files = data_files(arguments.data / "knapsack", "*_3D_*.in")
    tasks = [
        (f, v, seed, m)
        for f in files
        for v in DISTANCES
        for seed in range(3)
        for m in arguments.methods
    ]
    results = run(knapsack_quality, tasks, arguments)
    rows = [
        [
            f.stem,
            *(
                _summary([q for t, q in results.items() if (t[0], t[3]) == (f, m)])
                for m in arguments.methods
            ),
        ]
        for f in files
    ]
    title = "Knapsacks, four distances by three sets of weights: mean quality (worst run)"
    print_table(title, ["problem", *arguments.methods], rows)


PARTS = {
    "habits": habits,
    "pairs": pairs,
    "distances": distances,
    "shapes": shapes,
    "knapsacks": knapsacks,
}

if __name__ == "__main__":
    parser = command_line(__doc__, list(PARTS), problems=10)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--runs", type=int, default=24, help="in a cell of habits or pairs")
    chosen = parser.parse_args()
    for part in chosen.parts:
        PARTS[part](chosen)
