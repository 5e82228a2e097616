"""Section 5 and Tables 5 to 9 of Sun, Stam and Steuer (1996), ours beside the paper's."""

from __future__ import annotations

import time
from argparse import Namespace
from functools import cache

import numpy as np

from experiments.common import command_line, print_table, run
from experiments.trials import SIZES, Size, Task, problem_of, qualities, run_task, size_name
from prefnet import Preferences, benchmark, fit, ranges
from solvers.checks import Array
from solvers.search.sampling import dispersed
from solvers.subproblems import subproblems_for

# Worst, best and mean quality for each size, by value and hidden nodes (None: Tchebycheff).
PAPER: dict[str, dict[int | None, str]] = {
    "l1": {
        0: ("98.18 100 99.82, 100 100 100, 97.09 100 99.71, 95.97 100 99.26, 99.62 99.97 99.81"),
        None: (
            "94.95 99.95 98.48, 90.5 99.98 97.81, 84.89 100 97.19, "
            "91.12 99.59 97.69, 93.4 100 96.98"
        ),
    },
    "l2": {
        0: (
            "61.42 100 94.14, 83.35 100 92.94, 96.46 99.56 98.27, "
            "92.32 99.99 97.59, 98.29 99.84 99.27"
        ),
        1: (
            "90.23 100 98.19, 85.98 100 98.67, 97.1 99.96 98.76, 95.41 100 98.63, 98.28 99.84 99.27"
        ),
        2: ("97.68 100 99.48, 89.39 100 99, 97.6 99.9 99.01, 95.41 100 98.77, 97.29 99.84 99.3"),
        None: (
            "92.35 99.95 97.52, 93.46 100 98.64, 93.57 99.98 97.89, "
            "92.05 98.87 97, 89.03 98.87 96.39"
        ),
    },
    "l4": {
        2: (
            "93.88 99.98 98.13, 86.63 100 97.7, 94.45 99.96 97.61, "
            "95.59 99.77 98.35, 93.53 99.06 97.13"
        ),
        6: (
            "93.71 99.98 98.13, 84.05 100 97.21, 93.06 99.96 97.15, "
            "92.89 99.91 98.11, 97.07 99.78 99.02"
        ),
        None: (
            "95 100 98.78, 74.16 99.67 94.15, 74.44 99.7 95.15, "
            "81.39 98.87 95.36, 93.19 98.86 96.24"
        ),
    },
    "linf": {
        2: (
            "88.35 100 96.28, 85.65 97.55 92.13, 72.42 98.26 91.63, "
            "88.59 98.2 94.84, 72.09 93.09 76.63"
        ),
        6: (
            "84.21 100 92.83, 83.16 96.7 92.55, 79.81 99.71 92.28, "
            "85.16 98.42 91.94, 69.23 96.68 84.88"
        ),
        None: (
            "92.08 99 95.94, 52.27 95.34 86.75, 68.34 98.49 87.98, "
            "75.75 98.64 87.14, 49.39 91.19 71.47"
        ),
    },
}
PATTERNS = (9, 16, 23, 30, 37, 44)
PAPER_SECONDS = {
    ("l1", 0): (2.09, 0.56, 0.75, 1.00, 1.21, 1.55),
    ("l1", 2): (4.91, 3.39, 12.06, 22.50, 67.32, 105.67),
    ("l2", 0): (2.14, 0.72, 0.90, 1.15, 1.39, 1.77),
    ("l2", 1): (2.34, 2.24, 8.86, 13.25, 26.85, 31.29),
    ("l2", 2): (3.72, 9.76, 23.95, 48.10, 60.65, 77.76),
    ("l2", 4): (8.27, 15.64, 48.74, 71.71, 139.10, 164.23),
    ("l2", 6): (18.20, 52.26, 80.95, 167.13, 233.43, 208.33),
    ("l4", 0): (2.16, 0.94, 1.02, 1.33, 1.76, 1.95),
    ("l4", 2): (5.33, 15.54, 45.20, 78.60, 94.58, 110.81),
    ("l4", 4): (8.25, 49.83, 81.02, 123.87, 164.09, 187.17),
    ("l4", 6): (9.10, 66.28, 138.97, 188.52, 228.70, 271.43),
    ("linf", 0): (2.16, 0.81, 0.93, 1.19, 1.47, 1.69),
    ("linf", 2): (14.77, 47.27, 66.10, 74.61, 99.32, 94.28),
    ("linf", 4): (20.39, 76.30, 89.59, 118.05, 169.86, 199.23),
    ("linf", 6): (29.27, 105.59, 131.77, 183.46, 221.38, 239.69),
}


def example_quality(task: tuple[str, int]) -> float:
    problem = benchmark.paper_example()
    return benchmark.run_trial(problem, benchmark.value_function("l4", problem), *task).quality


def example(arguments: Namespace) -> None:
    methods, seeds = ("ffann", "tchebycheff"), range(arguments.problems)
    results = run(example_quality, [(m, seed) for m in methods for seed in seeds], arguments)
    found = {method: [results[method, seed] for seed in seeds] for method in methods}
    rows = [(method, float(np.mean(values)), min(values)) for method, values in found.items()]
    print_table(
        "The example (the paper's one run: 97.87)", ("method", "mean quality", "worst"), rows
    )


def quality_tables(arguments: Namespace) -> None:
    def cell(value: str, nodes: int | None, size: Size) -> list[Task]:
        # Two hidden nodes are the default, so these runs can be shared with other experiments.
        options = () if nodes in (None, 2) else (("hidden", nodes),)
        method = "tchebycheff" if nodes is None else "ffann"
        return [
            Task(size, seed, value, "equal", method, options) for seed in range(arguments.problems)
        ]

    tasks = [
        t for value in PAPER for nodes in PAPER[value] for s in SIZES for t in cell(value, nodes, s)
    ]
    results = run(run_task, sorted(tasks, key=lambda task: task[:3]), arguments)
    for number, (value, columns) in enumerate(PAPER.items(), 5):
        rows = []
        for place, size in enumerate(SIZES):
            row = [size_name(size)]
            for nodes, printed in columns.items():
                ours = qualities(results, cell(value, nodes, size))
                worst, best, mean = map(float, printed.split(",")[place].split())
                row.append(
                    f"**{ours.mean():.2f}** ({ours.min():.1f}–{ours.max():.1f})"
                    f" / {mean:.2f} ({worst:.1f}–{best:.1f})"
                )
            rows.append(row)
        header = ["size", *("Tchebycheff" if n is None else f"{n} hidden" for n in columns)]
        print_table(
            f"Table {number}, {value}: mean quality (worst–best), **ours** / the paper's",
            header,
            rows,
        )


def training_seconds(task: tuple[str, int, int]) -> list[float]:
    """For each count of patterns, the time a network takes in a batch of one for each problem."""
    name, nodes, problems = task
    points = [_patterns(seed) for seed in range(problems)]
    values = [
        benchmark.value_function(name, problem_of(SIZES[-1], s))(z) for s, z in enumerate(points)
    ]
    seconds = []
    for count in PATTERNS:
        Z, ratings = (
            np.concatenate([part[:count] for part in parts]) for parts in (points, values)
        )
        data = Preferences.ratings(Z, ratings, group=np.repeat(range(problems), count))
        started = time.perf_counter()
        fit(data, "ffann", hidden=[nodes], pooling=False)
        seconds.append((time.perf_counter() - started) / problems)
    return seconds


@cache
def _patterns(seed: int) -> Array:
    problem = problem_of(SIZES[-1], seed)
    found, subproblems = ranges(problem), subproblems_for(problem)
    subproblems.rescale(found.ideal, found.nadir)
    solutions = dispersed(subproblems, PATTERNS[-1] - 2, np.random.default_rng(seed))
    return np.array([found.nadir, found.ideal, *(solution.z for solution in solutions)])


def time_table(arguments: Namespace) -> None:
    results = run(
        training_seconds, [(*key, arguments.problems) for key in PAPER_SECONDS], arguments
    )
    rows = [
        [
            *key,
            *(
                f"**{ours:.3f}** / {theirs}"
                for ours, theirs in zip(results[*key, arguments.problems], printed, strict=True)
            ),
        ]
        for key, printed in PAPER_SECONDS.items()
    ]
    title = "Table 9: seconds to train a network, by patterns, **ours** / the paper's"
    print_table(title, ["value", "hidden", *map(str, PATTERNS)], rows)


PARTS = {"example": example, "quality": quality_tables, "times": time_table}

if __name__ == "__main__":
    chosen = command_line(__doc__, list(PARTS), problems=10).parse_args()
    for part in chosen.parts:
        PARTS[part](chosen)
