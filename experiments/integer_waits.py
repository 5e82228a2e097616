"""The parts of `experiments.speed` on integer models. Times are CPU time."""

from __future__ import annotations

import resource
import time
from argparse import Namespace
from typing import Any

import numpy as np
from scipy import optimize

from experiments.common import print_table, run
from experiments.integer_models import MODELS, depots
from prefnet import Problem, SimulatedDM, Study, benchmark
from prefnet.benchmark.values import value_over
from solvers.checks import Array
from solvers.search.maximum import maximize
from solvers.search.on_front import OnFront
from solvers.search.ranges import UNPROVED
from solvers.search.surrogate import Surrogate
from solvers.subproblems import subproblems_for

VALUES = ("l2", "linf", "l4")  # by seed


def _weighted_sum_seconds(problem: Problem, span: Array, count: int) -> float:
    """The median time of a cold solve by SciPy, to gap 0."""
    linear, seconds = problem.matrices, []
    assert linear is not None
    region = linear.region
    for weights in np.random.default_rng(0).dirichlet(np.full(len(span), 2.0), count):
        start = time.process_time()
        optimize.milp(
            -(1e3 * weights * problem.signs / span) @ linear.costs,
            constraints=(region.matrix, region.row_lower, region.row_upper),
            bounds=(region.lower, region.upper),
            integrality=region.integer,
            options={"mip_rel_gap": 0},
        )
        seconds.append(time.process_time() - start)
    return float(np.median(seconds))


def _optimum(problem: Problem, study: Study, seed: int) -> Array:
    """The simulated person's optimum, from exact solves with the tangents of their own value."""
    ranges, k = study.controller.first_ranges, len(problem.objectives)
    subproblems, value = (
        subproblems_for(problem),
        value_over(VALUES[seed % 3], ranges, "random", seed),
    )
    subproblems.rescale(ranges.ideal, ranges.nadir)

    def surrogate(points: Array) -> tuple[Array, Array]:
        steps = points[..., None, :] + 1e-7 * np.r_[np.zeros((1, k)), np.eye(k)]
        values = value(subproblems.denormalize(steps))
        return values[..., 0], (values[..., 1:] - values[..., :1]) / 1e-7

    near = subproblems.normalize(study.finish().z)[None]
    concave = Surrogate(surrogate, is_increasing=True, is_concave=True)
    return maximize(subproblems, concave, OnFront(guesses=near)).solution.z


def timed_study(task: tuple[str, int]) -> dict[str, Any]:
    name, seed = task
    is_large = name not in MODELS
    problem = depots(seed, 50, 200) if is_large else MODELS[name](seed)
    Study(benchmark.paper_example(), rounds=1).ask()  # so that no import is timed
    start, waits = time.process_time(), []
    study = Study(problem, seed=seed)
    ranges = study.controller.first_ranges
    value = value_over(VALUES[seed % 3], ranges, "random", seed)
    while (question := study.ask()) is not None:
        waits.append(time.process_time() - start)
        study.tell(SimulatedDM(value).answer(question))
        start = time.process_time()
    result = study.finish()
    found = {
        "first": waits[0],
        "median": float(np.median(waits[1:])),
        "last": time.process_time() - start,
        "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        "proved": not any(UNPROVED in note for note in result.notes),
    }
    if is_large:
        return found
    reached, best, worst = value(np.array([result.z, _optimum(problem, study, seed), ranges.nadir]))
    unasked = value(Study(problem).finish().z)
    return found | {
        "solve": _weighted_sum_seconds(problem, np.abs(ranges.ideal - ranges.nadir), 7),
        "quality": float(100 * (reached - worst) / (best - worst)),
        "unasked": float(100 * (unasked - worst) / (best - worst)),
    }


def integers(arguments: Namespace) -> None:
    results = run(timed_study, [(name, seed) for name in MODELS for seed in range(3)], arguments)
    rows = []
    for name in MODELS:
        own = {
            key: np.array([results[name, seed][key] for seed in range(3)])
            for key in results[name, 0]
        }
        waits = [
            f"{np.median(own[key]):.1f} ({np.median(own[key] / own['solve']):.0f})"
            for key in ("first", "median", "last")
        ]
        quality = f"{own['quality'].mean():.2f} ({own['quality'].min():.2f})"
        solve, proved = float(np.median(own["solve"])), f"{own['proved'].sum()} of 3"
        rows.append([name, solve, *waits, quality, f"{own['unasked'].mean():.1f}", proved])
    header = ["model", "one solve, s", "first question", "median wait", "result"]
    header += ["quality (worst)", "no questions", "proved"]
    print_table("Integer models: seconds (and in weighted-sum solves)", header, rows)


def large_depots(arguments: Namespace) -> None:
    task = ("depots, 50 × 200", 0)
    found = run(timed_study, [task], arguments)[task]
    row = [*(found[key] for key in ("first", "median", "last", "peak")), found["proved"]]
    header = ("first question, s", "median wait, s", "result, s", "peak GB", "proved")
    print_table("Depots at 50 × 200", header, [row])
