"""Simulators with few calls, beside BoTorch's BOPE, and beside TPE or Sobol points and a study.

All get the same calls, and 20 pairs from the same simulated person, who is as noisy as real ones.
"""

from __future__ import annotations

import itertools
import time
import warnings
import zlib
from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import optuna
from scipy.stats import qmc

import prefnet
from experiments.bope import bope
from experiments.common import command_line, print_table, run
from experiments.costly_boxes import HELD_OUT, TUNED_ON, Box
from prefnet.benchmark.values import value_over
from solvers.checks import Array
from solvers.statements.objective import Objective

PAIRS = 20
NOISE = 0.05  # of each objective's range on the front
VALUES = ("l2", "l1", "l4", "linf")  # by seed
HELD_OUT_VALUES = ("choquet", "loss-averse", "ruling")
_WITH_HELD_OUT_VALUES = (*HELD_OUT, "GMM")
_COLLAPSED = 0.01  # the width of a batch, in the unit cube


class Task(NamedTuple):
    method: str
    problem: str
    calls: int
    is_noisy: bool
    seed: int
    habits: str = "typical"  # the simulated person's


class Trial:
    """A task's simulator and person, and how good a point truly is."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.box = Box.named(task.problem)
        self.ranges = self.box.ranges
        self.objectives = Objective.several(len(self.ranges.ideal), "min")
        seed = zlib.crc32(f"{task.problem} {task.seed}".encode())
        families = HELD_OUT_VALUES if task.problem in _WITH_HELD_OUT_VALUES else VALUES
        self.value = value_over(families[task.seed % len(families)], self.ranges, "random", seed)
        self.person = prefnet.SimulatedDM(self.value, seed=seed, habits=task.habits)
        self.rng = np.random.default_rng([seed, 1])
        self.calls = 0
        self.seconds_in_calls = 0.0

    def simulate(self, x: Array) -> Array:
        start = time.process_time()
        deviations = NOISE * self.task.is_noisy * (self.ranges.nadir - self.ranges.ideal)
        z = self.box(x) + self.rng.normal(0, deviations)
        self.calls += 1
        self.seconds_in_calls += time.process_time() - start
        return np.asarray(z)

    def pick(self, options: Array) -> Any:
        """The person's noise is a share of the true ranges, whatever a method takes them to be."""
        ends = (self.ranges.ideal, self.ranges.nadir)
        return self.person.answer(prefnet.Question("pair", self.objectives, options, *ends, 1))

    def quality(self, x: Array) -> float:
        """100 at the best point of the front, and 0 at its worst."""
        on_front = self.value(self.box.front)
        return float(100 * (self.value(self.box(x)) - on_front.min()) / np.ptp(on_front))

    def studied(self, problem: prefnet.Problem) -> prefnet.Result:
        study = prefnet.Study(problem, seed=self.task.seed, feedback="pairs", rounds=3)
        while (question := study.ask()) is not None:
            study.tell(self.pick(question.options))
        assert len(study.history) <= PAIRS
        return study.finish()

    def studied_among(self, x: Array, z: Array) -> dict[str, Any]:
        row = self.studied(prefnet.Problem.from_points(z, "min")).x[0]
        return {"quality": self.quality(x[int(row)])}

    def problem(self) -> prefnet.Problem:
        return prefnet.Problem.from_simulator(
            self.simulate,
            [(0, 1)] * self.box.size,
            ["min"] * len(self.objectives),
            self.task.calls,
            noisy=self.task.is_noisy,
        )


def _prefnet(trial: Trial) -> dict[str, Any]:
    result = trial.studied(trial.problem())
    errors = (trial.box(result.x) - result.z) / (trial.ranges.nadir - trial.ranges.ideal)
    return {"quality": trial.quality(result.x), "flattery": float(errors.mean() / NOISE)}


def _unasked(trial: Trial) -> dict[str, Any]:
    study = prefnet.Study(trial.problem(), seed=trial.task.seed, rounds=1)
    return {"quality": trial.quality(study.finish().x)}


def _bope(trial: Trial) -> dict[str, Any]:
    def first_wins(first: Array, second: Array) -> bool:
        return bool(trial.pick(np.array([first, second])) != 1)

    task = trial.task
    found = bope(trial.simulate, first_wins, trial.box.size, task.calls, PAIRS, task.seed)
    return {
        "quality": trial.quality(found.best_call),
        "guess": trial.quality(found.best_guess),
        "batches": len(found.batch_widths),
        "collapsed": sum(width < _COLLAPSED for width in found.batch_widths),
    }


def _tpe(trial: Trial) -> dict[str, Any]:
    def objective(asked: optuna.Trial) -> list[float]:
        x = [asked.suggest_float(f"x{i}", 0, 1) for i in range(trial.box.size)]
        return list(trial.simulate(np.array(x)))

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    sampler = optuna.samplers.TPESampler(seed=trial.task.seed)
    tuned = optuna.create_study(directions=["minimize"] * len(trial.objectives), sampler=sampler)
    tuned.optimize(objective, n_trials=trial.task.calls)
    x = np.array([list(done.params.values()) for done in tuned.trials])
    return trial.studied_among(x, np.array([done.values for done in tuned.trials]))


def _sobol(trial: Trial) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):  # the budgets are no powers of two
        x = qmc.Sobol(trial.box.size, rng=trial.task.seed).random(trial.task.calls)
    return trial.studied_among(x, np.array([trial.simulate(point) for point in x]))


METHODS: dict[str, Callable[[Trial], dict[str, Any]]] = {
    "prefnet": _prefnet,
    "BOPE": _bope,
    "TPE": _tpe,
    "Sobol": _sobol,
    "no questions": _unasked,
}


def measured(task: Task) -> dict[str, Any]:
    trial = Trial(task)
    start = time.process_time()
    found = METHODS[task.method](trial)
    assert trial.calls <= task.calls
    return found | {"seconds": time.process_time() - start - trial.seconds_in_calls}


def _mean(values: Array) -> str:
    """Of `values` (problems, seeds, ...). Runs with the same person count as one for the error."""
    people = values.reshape(*values.shape[:2], -1).mean(axis=2)
    if people.shape[1] < 2:
        return f"{people.mean():.1f}"
    error = (people.var(axis=1, ddof=1).sum() / people.shape[1]) ** 0.5 / len(people)
    return f"{people.mean():.1f} ± {error:.1f}"


def main(arguments: Namespace) -> None:
    names = [*TUNED_ON, *HELD_OUT]
    budgets = list(map(int, arguments.parts))
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.problems)
    cells = list(itertools.product(names, seeds, budgets, (False, True)))
    tasks = {
        method: [Task(method, name, calls, noisy, seed) for name, seed, calls, noisy in cells]
        for method in arguments.methods
    }
    results = run(measured, itertools.chain(*tasks.values()), arguments)

    def figures(method: str, key: str) -> Array:
        """(problems, seeds, budgets, noise)."""
        found = [results[task][key] for task in tasks[method]]
        return np.reshape(found, (len(names), len(seeds), len(budgets), 2))

    quality = {method: figures(method, "quality") for method in tasks}
    if "BOPE" in tasks:
        quality["BOPE"] = max(quality["BOPE"], figures("BOPE", "guess"), key=np.mean)
    if {"prefnet", "BOPE"} <= set(tasks):
        quality["lead over BOPE"] = quality["prefnet"] - quality["BOPE"]
    parts: dict[str, Any] = {name: np.s_[i : i + 1] for i, name in enumerate(names)}
    parts["the held-out four"] = np.s_[len(TUNED_ON) :]
    for place, calls in enumerate(budgets):
        parts[f"{calls} calls"] = np.s_[:, :, place, 0]
        parts[f"{calls} noisy calls"] = np.s_[:, :, place, 1]
    parts["all"] = np.s_[:]
    rows = [[name, *(_mean(q[part]) for q in quality.values())] for name, part in parts.items()]
    rows.append(["the median run", *(f"{np.median(q):.1f}" for q in quality.values())])
    seconds = [f"{figures(method, 'seconds').mean():.0f}" for method in tasks]
    rows.append(["CPU seconds a run", *seconds, *[""] * (len(quality) - len(tasks))])
    print_table(f"Quality after {PAIRS} pairs", ["", *quality], rows)
    if "BOPE" in tasks:
        collapsed, batches = (figures("BOPE", key).sum() for key in ("collapsed", "batches"))
        print(f"\n{collapsed} of BOPE's {batches} batches collapsed to a point.")
    if "prefnet" in tasks:
        flattery = figures("prefnet", "flattery")[..., 1].mean()
        print(f"The bias of noisy results, in deviations of the noise: {flattery:.3f}")


if __name__ == "__main__":
    parser = command_line(__doc__, ["60", "150"], problems=8)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--first-seed", type=int, default=0)
    main(parser.parse_args())
