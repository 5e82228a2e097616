"""Speed and memory, each as a ratio within one run. Every measurement has one thread."""

from __future__ import annotations

import importlib.util
import resource
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from scipy import optimize, stats

from experiments import baselines
from experiments.common import command_line, print_table, run
from experiments.integer_waits import integers, large_depots
from prefnet import (
    PreferenceModel,
    Preferences,
    Problem,
    SimulatedDM,
    Study,
    benchmark,
    fit,
    load_problem,
    ranges,
)
from prefnet.models import FFANN
from solvers.checks import Array

Returned = TypeVar("Returned")
PATTERNS, INPUTS, HIDDEN, ITERATIONS = 44, 6, 6, 200


def timed(action: Callable[[], Returned]) -> tuple[Returned, float]:
    started = time.perf_counter()
    return action(), time.perf_counter() - started


def _call(task: tuple[str, Any]) -> Any:
    result = globals()[task[0]](*task[1:])
    return [*result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20]


def measure(arguments: Namespace, function: Callable[..., Any], *inputs: Any) -> list[Any]:
    """What `function` returns in a fresh process, and then that process's peak memory in GB."""
    task = (function.__name__, *inputs)
    return list(run(_call, [task], arguments)[task])


def rated_people(count: int) -> Preferences:
    rng = np.random.default_rng(0)
    points, weights = (
        rng.random((count, PATTERNS, INPUTS)),
        rng.dirichlet(np.full(INPUTS, 2.0), count),
    )
    values = -np.linalg.norm(weights[:, None] * (1 - points), axis=2)
    return Preferences.ratings(
        points.reshape(-1, INPUTS), values.ravel(), group=np.repeat(range(count), PATTERNS)
    )


_fit_ffann = partial(fit, model="ffann", hidden=[HIDDEN], max_iter=ITERATIONS, pooling=False)


def _scaled(data: Preferences, model: PreferenceModel) -> tuple[Array, Array]:
    """The inputs (people, patterns, k) and targets that `model` was fitted to."""
    predictor = model.predictor
    scaler = predictor.parts[0].encoding.features
    inputs = (data.points - scaler.centres[data.person]) / scaler.units[data.person]
    targets = (data.sets.ratings - predictor.low[data.person]) / predictor.height[data.person]
    return inputs.reshape(-1, PATTERNS, INPUTS), targets.reshape(-1, PATTERNS)


def _weights(model: PreferenceModel) -> Array:
    return model.predictor.parts[0].latent[0].numpy()


def batch_times(count: int) -> list[Any]:
    data = rated_people(count)
    _fit_ffann(rated_people(2), max_iter=2)
    model, together = timed(lambda: _fit_ffann(data))
    singles = [data.only(data.person == person) for person in range(16)]
    alone = timed(lambda: [_fit_ffann(single) for single in singles])[1] / len(singles)
    # SciPy gets the very same scaled data and starting weights.
    cases = list(zip(*_scaled(data, model), strict=True))
    start = FFANN(INPUTS, [HIDDEN]).weights.detach().numpy()[0]
    theirs, loop = timed(
        lambda: [baselines.scipy_loss(start, *case, HIDDEN, ITERATIONS) for case in cases]
    )
    ours = [
        baselines.backpropagation(w, *case, HIDDEN)[0]
        for w, case in zip(_weights(model), cases, strict=True)
    ]
    return [together / count, alone, loop / count, np.mean(ours), np.mean(theirs)]


def batch(arguments: Namespace) -> None:
    together, alone, loop, ours, theirs, _ = measure(arguments, batch_times, 256)
    rows = [
        ("one batch", 1e3 * together, 1.0, f"{ours:.2e}"),
        ("one at a time (16 timed)", 1e3 * alone, alone / together, ""),
        ("SciPy's CG over NumPy", 1e3 * loop, loop / together, f"{theirs:.2e}"),
    ]
    print_table("256 networks", ("training", "ms a model", "ratio", "mean loss"), rows)


def times_to_error(count: int) -> list[Any]:
    """Each trainer gets more and more iterations, until its mean loss is that of Optimistix."""
    data, start = rated_people(count), FFANN(INPUTS, [HIDDEN]).weights.detach().numpy()[0]
    model = _fit_ffann(data, max_iter=1)
    inputs, targets = _scaled(data, model)

    def mean_loss(weights: Array) -> float:
        cases = zip(weights, inputs, targets, strict=True)
        return float(np.mean([baselines.backpropagation(*case, HIDDEN)[0] for case in cases]))

    def by_optimistix(solver: str, iterations: int) -> tuple[float, float]:
        train = baselines.optimistix_batch(start, HIDDEN, iterations, solver)
        train(inputs, targets)  # compiles it
        weights, seconds = timed(lambda: train(inputs, targets))
        return mean_loss(weights), seconds

    def by_prefnet(trainer: str, iterations: int) -> tuple[float, float]:
        model, seconds = timed(partial(_fit_ffann, data, trainer=trainer, max_iter=iterations))
        return mean_loss(_weights(model)), seconds

    goal, theirs = by_optimistix("BFGS", ITERATIONS)
    rows = [["Optimistix's BFGS", ITERATIONS, f"{goal:.2e}", theirs, 1.0]]
    trainers = {"Optimistix's Levenberg–Marquardt": partial(by_optimistix, "LevenbergMarquardt")}
    for name in ("levenberg-marquardt", "lbfgs", "polak-ribiere"):
        trainers[name] = partial(by_prefnet, name)
    for name, trained in trainers.items():
        for iterations in (5, 7, 10, 14, 20, 25, 30, 50, 70, 100, 120, 150, 200, 400, 800):
            loss, seconds = trained(iterations)
            if loss <= goal:
                break
        rows.append([name, iterations, f"{loss:.2e}", seconds, seconds / theirs])
    return [rows]


def equal_error(arguments: Namespace) -> None:
    if not importlib.util.find_spec("optimistix"):
        print('\nSkipped Optimistix: install the "benchmarks" extra.')
        return
    rows, _ = measure(arguments, times_to_error, 256)
    title = "256 networks to an equal error, without Optimistix's compiling"
    print_table(title, ("trainer", "iterations", "mean loss", "seconds", "ratio"), rows)


def gp_comparison(name: str, count: int, seeds: int, seconds: float) -> list[float]:
    figures = []
    baselines.pairwise_gp(*np.random.default_rng(0).random((2, 5, 5)))
    fit(Preferences.pairs(*np.random.default_rng(0).random((2, 5, 5))))
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        weights = rng.dirichlet(np.full(5, 2.0))

        def value(points: Array, weights: Array = weights) -> Any:
            return -np.linalg.norm(weights * (1 - points), 1 if name == "linear" else 4, axis=-1)

        options, test = rng.random((count, 2, 5)), rng.random((1000, 5))
        noise = 0.03 * (value(np.ones(5)) - value(np.zeros(5)))
        best = (value(options) + rng.normal(0, noise, (count, 2))).argmax(axis=1)
        winners, losers = options[range(count), best], options[range(count), 1 - best]
        ours, our_time = timed(partial(fit, Preferences.pairs(winners, losers)))
        theirs, their_time = timed(partial(baselines.pairwise_gp, winners, losers, seconds))
        taus = [
            stats.kendalltau(predict(test), value(test))[0] for predict in (ours.predict, theirs)
        ]
        figures.append([*taus, our_time, their_time])
    return list(np.mean(figures, axis=0).tolist())


def gaussian_process(arguments: Namespace) -> None:
    if importlib.util.find_spec("botorch") is None:
        print('\nSkipped: the comparison with BoTorch needs pip install ".[benchmarks]".')
        return
    rows = []
    for count, seeds in ((100, 5), (1000, 1)):
        for name in ("linear", "curved"):
            ours, theirs, our_time, their_time, _ = measure(
                arguments, gp_comparison, name, count, seeds, arguments.gp_seconds
            )
            rows.append(
                (
                    name,
                    count,
                    seeds,
                    f"{ours:.3f}",
                    f"{theirs:.3f}",
                    our_time,
                    their_time,
                    f"{our_time / their_time:.3f}",
                )
            )
    header = (
        "value",
        "comparisons",
        "runs",
        "our τ",
        "their τ",
        "our seconds",
        "their seconds",
        "time ratio",
    )
    print_table("Against PairwiseGP: five objectives, 3% noise", header, rows)


def study_times(
    size: tuple[int, int, int], density: float, problems: int, habits: str
) -> list[float]:
    waits, solves, totals, reached = [], [], [], []
    for seed in range(problems):
        problem = benchmark.random_problem(*size, seed, density=density)
        linear = problem.matrices
        assert linear is not None
        for weights in np.random.default_rng(seed).random((10, size[0])):
            cold = partial(
                optimize.linprog,
                -weights @ linear.costs,
                linear.region.matrix,
                linear.region.row_upper,
            )
            solves.append(timed(cold)[1])
        started = time.perf_counter()
        value = benchmark.value_function("l4", problem, "random", seed)
        study, person = Study(problem, seed=seed, rounds=6), SimulatedDM(value, habits=habits)
        question = study.ask()
        while question is not None:
            study.tell(person.answer(question))
            question, wait = timed(study.ask)
            waits += [wait] if question else []
        totals.append(time.perf_counter() - started)
        reached.append(benchmark.Quality(problem, value, concave=True)(study.finish().z))
    return [float(np.median(figures)) for figures in (waits, solves, totals, reached)]


def waits(arguments: Namespace) -> None:
    rows = []
    for size, density, problems, habits in (
        ((6, 50, 100), 0.6, 3, ""),
        ((6, 50, 100), 0.6, 3, "noise=0.02"),
        ((6, 50, 100), 0.6, 3, "noise=0.02, human"),
        ((10, 50, 100), 0.6, 1, "noise=0.02, human"),
        ((6, 500, 1000), 0.01, 1, "noise=0.02, human"),
    ):
        wait, solve, total, quality, peak = measure(
            arguments, study_times, size, density, problems, habits
        )
        rows.append(
            (
                "×".join(map(str, size)),
                f"{density:.0%}",
                habits or "exact",
                wait,
                1e3 * solve,
                f"{wait / solve:.0f}",
                total,
                peak,
                quality,
            )
        )
    header = (
        "size",
        "nonzeros",
        "habits",
        "median wait, s",
        "linprog, ms",
        "ratio",
        "whole study, s",
        "peak GB",
        "quality",
    )
    print_table("The wait between questions of ensemble, six rounds", header, rows)


def reading_time(kind: str, count: int) -> list[float]:
    rng = np.random.default_rng(0)
    ranges(Problem.linear(np.eye(2), bounds=(0, 1)))
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input.csv" if kind.startswith("rows") else "input.toml")
        if kind.startswith("rows"):
            np.savetxt(path, rng.random((count, 6)), "%.6f", ",", header="a,b,c,d,e,f", comments="")
            return [
                timed(lambda: ranges(Problem.from_table(path, list("abc"), list("def"))))[1],
                before,
            ]
        sums = [
            " + ".join(f"{c}*x{i}" for i, c in enumerate(rng.integers(1, 99, count))) for _ in "ab"
        ]
        variables = "".join(f"x{i} = {{ min = 0, max = 1 }}\n" for i in range(count))
        goals = f'a = {{ maximize = "{sums[0]}" }}\nb = {{ minimize = "{sums[1]}" }}'
        path.write_text(f"[variables]\n{variables}[objectives]\n{goals}")
        finish = ranges if kind == "terms, with ranges" else Problem.stored
        return [timed(lambda: finish(load_problem(path)))[1], before]


def files(arguments: Namespace) -> None:
    rows = []
    for kind, count in (
        ("terms", 10_000),
        ("terms, with ranges", 10_000),
        ("rows, with ranges", 100_000),
    ):
        (small, before, peak), (large, before_large, peak_large) = (
            measure(arguments, reading_time, kind, n) for n in (count, 10 * count)
        )
        used, used_large = 1024 * (peak - before), 1024 * (peak_large - before_large)
        rows.append(
            (
                f"{count:,} {kind}",
                small,
                large,
                large / small,
                f"{used:.0f}",
                f"{used_large:.0f}",
                used_large / max(used, 1),
            )
        )
    header = ("input", "seconds", "at 10×", "ratio", "added MB", "at 10×", "ratio")
    print_table("Reading a file", header, rows)


PARTS = {
    "batch": batch,
    "gp": gaussian_process,
    "equal-error": equal_error,
    "waits": waits,
    "integers": integers,
    "large-depots": large_depots,
    "files": files,
}

if __name__ == "__main__":
    parser = command_line(__doc__, list(PARTS))
    parser.add_argument("--gp-seconds", type=float, default=120, help="limit on a PairwiseGP fit")
    chosen = parser.parse_args()
    for part in chosen.parts:
        PARTS[part](chosen)
