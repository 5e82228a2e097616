"""The 300-run study of Allen (1992), ours beside the thesis's, and published knapsacks."""

from __future__ import annotations

import time
from argparse import Namespace
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments.common import command_line, data_files, print_table, read_knapsack, run
from prefnet import Problem, SimulatedDM, Study, ranges
from prefnet.benchmark import Quality
from solvers.checks import Array
from solvers.subproblems import subproblems_for

METHODS = ("acp", "aksoy", "cones")
SHAPES: dict[str, Callable[[Array], Array]] = {
    "linear front": lambda f: 100 - f,
    "concave front": lambda f: 100 - 0.01 * f**2,
    "convex front": lambda f: 0.01 * (f - 100) ** 2,
    "S-shaped front": lambda f: 50 - 0.0004 * (f - 50) ** 3,
    "reverse S front": lambda f: 50 - 50 ** (2 / 3) * np.cbrt(f - 50),
}
DEVIATIONS = (1, 3, 5, 7, 9)
UTILITIES = ("linear", "quadratic", "fourth power", "exponential")
WEIGHTS = ((5, 5), (8, 2), (2, 8))
EARLY = (3, 5, 8)

# The thesis's means for ACP and Aksoy's method: by utility, then by shape, then over all runs.
THESIS = {
    "comparisons": (
        (10.61, 19.21, 22.39, 11.09, 12.60, 10.65, 25.32, 14.23, 16.33, 15.83),
        (25.57, 30.15, 24.80, 24.19, 31.05, 27.48, 25.52, 25.00, 21.83, 26.18),
    ),
    "programs": (
        (18.37, 31.04, 34.72, 20.09, 20.61, 16.75, 47.63, 21.69, 27.89, 26.91),
        (19.76, 22.88, 19.20, 18.61, 22.97, 20.77, 19.07, 19.70, 18.07, 20.11),
    ),
    "between": ((96.19, 9651, 1.183e8, 0.1150), (115.28, 6986, 8.130e7, 0.1390)),
    "from_ideal": ((0.2837, 18317, 7.708e7, 0.2327), (0.2615, 17349, 6.441e7, 0.1943)),
}
TITLES = {
    "comparisons": "Table 4.1: comparisons",
    "programs": "Table 4.2: programs solved",
    "between": "Table 4.3: utility difference within a pair",
    "from_ideal": "Table 4.4: utility difference from the ideal to the preferred point",
}
THESIS_SIDES = (
    "77/110 79/114",
    "34/57 41/55",
    "82/165 83/87",
    "30/61 30/35",
    "51/58 50/93",
    "24/31 25/49",
)


class Task(NamedTuple):
    source: tuple[str, int, int] | Path  # a shape, its deviation and a seed; or a knapsack's file
    utility: str
    weights: tuple[int, int]
    method: str
    first: str | None = None


def utility(name: str, weights: tuple[int, int], ideal: Array) -> Callable[[Array], Any]:
    """The twelve functions of section 4.1."""
    w = np.array(weights)
    if name == "linear":
        return lambda z: z @ w
    if name != "exponential":
        return lambda z: -((ideal - z) ** (2 if name == "quadratic" else 4)) @ w
    rates = np.array([{5: 0.08, 8: 0.12, 2: 0.04}[weight] for weight in weights])

    def exponential(z: Array) -> Any:
        parts = -np.expm1(-rates * z / ideal)
        return parts @ w + 10 * parts.prod(axis=-1)

    return exponential


@cache
def problem_and_points(source: tuple[str, int, int] | Path) -> tuple[Problem, Array]:
    if isinstance(source, Path):
        return read_knapsack(source)
    shape, deviation, seed = source
    rng = np.random.default_rng([seed, list(SHAPES).index(shape), deviation])
    first = rng.uniform(0, 100, 500)
    points = np.c_[first, rng.normal(SHAPES[shape](first), deviation)]
    return Problem.from_points(points), points


def run_task(task: Task) -> dict[str, Any]:
    problem, points = problem_and_points(task.source)
    ideal = ranges(problem).ideal
    value = utility(task.utility, task.weights, ideal)
    quality = Quality(problem, value, points if isinstance(task.source, Path) else None)
    started = time.perf_counter()
    person, study = SimulatedDM(value), Study(problem, task.method, first=task.first)
    pairs, early = [], []
    while (question := study.ask()) is not None:
        study.tell(person.answer(question))
        pairs.append(value(question.options))
        if len(pairs) in EARLY and (best := study.best):
            early.append(quality(best.z))
    result, top = study.finish(), value(ideal)
    scale = top if task.utility == "linear" else 1.0
    return {
        "comparisons": result.questions,
        "programs": result.solves,
        "between": float(np.ptp(pairs, axis=1).mean()),
        "from_ideal": float((top - np.max(pairs, axis=1)).mean() / scale),
        "is_best": bool(np.isclose(value(result.z), value(points).max(), rtol=1e-12, atol=0)),
        "early": early + [quality(result.z)] * (len(EARLY) - len(early)),
        "seconds": time.perf_counter() - started,
    }


def thesis_study(arguments: Namespace) -> None:
    sources = [(shape, deviation, arguments.seed) for shape in SHAPES for deviation in DEVIATIONS]
    shapes = {
        Task(s, u, w, m): s[0] for s in sources for u in UTILITIES for w in WEIGHTS for m in METHODS
    }
    tasks = list(shapes)
    results = run(run_task, tasks, arguments)

    def figures(criterion: str, method: str, subset: str = "all") -> list[Any]:
        chosen = [
            t for t in tasks if t.method == method and subset in (t.utility, shapes[t], "all")
        ]
        return [results[task][criterion] for task in chosen]

    for criterion, printed in THESIS.items():
        rows = []
        for place, subset in enumerate((*UTILITIES, *SHAPES, "all")[: len(printed[0])]):
            ours = [f"**{np.mean(figures(criterion, method, subset)):.4g}**" for method in METHODS]
            rows.append(
                [
                    subset,
                    *(f"{o} / {p[place]:.4g}" for o, p in zip(ours, printed, strict=False)),
                    ours[2],
                ]
            )
        print_table(f"{TITLES[criterion]}, **ours** / the thesis's", ["runs", *METHODS], rows)
    rows = [
        [
            m,
            f"{sum(figures('is_best', m))} of {len(figures('is_best', m))}",
            *np.mean(figures("early", m), axis=0).tolist(),
        ]
        for m in METHODS
    ]
    print_table(
        "The best point, and the incumbent's quality",
        ["method", "best found", *(f"after {n}" for n in EARLY)],
        rows,
    )
    if arguments.figure:
        from experiments.figures import shortfall_panels

        panels = {
            u: {m: (EARLY, np.mean(figures("early", m, u), axis=0).tolist()) for m in METHODS}
            for u in UTILITIES
        }
        shortfall_panels(arguments.figure, panels, "comparisons")


def sides(arguments: Namespace) -> None:
    cases = [(weights, deviation) for weights in WEIGHTS for deviation in (1, 3)]
    tasks = {
        (w, d, side): Task(("convex front", d, arguments.seed), "quadratic", w, "acp", side)
        for w, d in cases
        for side in ("right", "left")
    }
    results = run(run_task, tasks.values(), arguments)
    rows = []
    for case, printed in zip(cases, THESIS_SIDES, strict=True):
        ours = [results[tasks[*case, side]] for side in ("right", "left")]
        cells = (
            f"**{r['comparisons']}/{r['programs']}** ({p})"
            for r, p in zip(ours, printed.split(), strict=True)
        )
        rows.append([*case, *cells])
    title = (
        "Table 4.2.1: comparisons/programs by the side that swings first, **ours** (the thesis's)"
    )
    print_table(title, ("weights", "deviation", "right first", "left first"), rows)


def enumerate_front(path: Path) -> dict[str, Any]:
    """The ε-constraint method, with one MILP a point: a tiny weight breaks the ties."""
    problem, front = read_knapsack(path)
    found, subproblems = ranges(problem), subproblems_for(problem)
    subproblems.rescale(found.ideal, found.nadir)
    weights = np.array([1, 0.5 / subproblems.span[0]])
    started, limits, points = time.perf_counter(), np.full(2, -np.inf), set()
    while solution := subproblems.beyond(limits, weights):
        points.add(tuple(solution.z))
        limits[1] = subproblems.normalize(solution.z)[1]
    if points != set(map(tuple, front)):
        raise RuntimeError("The enumerated front differs from the published one.")
    return {"programs": subproblems.solves, "seconds": time.perf_counter() - started}


def knapsacks(arguments: Namespace) -> None:
    files = data_files(arguments.data / "knapsack", "*_2D_*.in")
    tasks = [Task(f, u, w, m) for f in files for u in UTILITIES for w in WEIGHTS for m in METHODS]
    results, fronts = run(run_task, tasks, arguments), run(enumerate_front, files, arguments)
    rows: list[list[object]] = []
    for path in files:
        for method in METHODS:
            runs = [results[task] for task in tasks if (task.source, task.method) == (path, method)]
            asked, solved, seconds = (
                float(np.mean([r[key] for r in runs]))
                for key in ("comparisons", "programs", "seconds")
            )
            best = f"{sum(r['is_best'] for r in runs)} of {len(runs)}"
            rows.append([path.stem, method, best, asked, solved, solved / asked, seconds])
        rows.append(
            [
                path.stem,
                "whole front",
                "",
                "",
                fronts[path]["programs"],
                "",
                fronts[path]["seconds"],
            ]
        )
    header = (
        "problem",
        "method",
        "best found",
        "comparisons",
        "MILPs",
        "MILPs a comparison",
        "seconds",
    )
    print_table("Knapsacks: means over the twelve utility functions", header, rows)


PARTS = {"thesis": thesis_study, "sides": sides, "knapsacks": knapsacks}

if __name__ == "__main__":
    parser = command_line(__doc__, list(PARTS))
    parser.add_argument("--seed", type=int, default=0, help="of the random fronts")
    parser.add_argument("--figure", type=Path, help="plot the early quality of the incumbent")
    chosen = parser.parse_args()
    for part in chosen.parts:
        PARTS[part](chosen)
