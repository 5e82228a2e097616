"""Waits on large models: a year of hourly supply, and a network as equations in Pyomo."""

from __future__ import annotations

import time
from itertools import pairwise
from operator import mul
from typing import Any

import numpy as np
import torch
from scipy import sparse
from scipy.optimize import linprog

from experiments.common import command_line, print_table, run
from prefnet import Problem, SimulatedDM, Study
from solvers.checks import Array

_FRONT_POINTS = 12  # weighted sums by SciPy, between which the true optimum is sought


def hourly_plan(hours: int, seed: int = 0) -> dict[str, Any]:
    """The arguments of `Problem.linear`: cost against fumes, with sun, wind, gas and a store."""
    rng = np.random.default_rng(seed)
    phase = np.arange(hours) / 24 * 2 * np.pi
    need = 900 + 250 * np.sin(phase) + rng.normal(0, 40, hours)
    sun = np.sin(phase - 1).clip(0, 1) * rng.uniform(0.3, 1, hours)
    wind = (0.35 + np.convolve(rng.normal(size=hours + 47), np.ones(48) / 25, "valid")).clip(0, 1)
    each = sparse.eye_array(hours)
    previous = sparse.eye_array(hours, k=-1) + sparse.eye_array(hours, k=hours - 1)

    def sizes(*yields: Any) -> Any:
        return -sparse.csr_array(np.column_stack([np.broadcast_to(y, hours) for y in yields]))

    # Green, gas, charge, draw and level in each hour; then the sizes of sun, wind, gas and store.
    blocks = [
        [each, None, None, None, None, sizes(sun, wind, 0, 0)],
        [None, each, None, None, None, sizes(0, 0, 1, 0)],
        [None, None, each, each, None, sizes(0, 0, 0, 0.25)],
        [None, None, None, None, each, sizes(0, 0, 0, 1)],
        [each, each, -each, each, None, None],
        [None, None, -0.9 * each, each, each - previous, None],
    ]
    matrix = sparse.block_array(blocks, format="csr")
    gas = np.r_[np.zeros(hours), np.full(hours, 8760 / hours), np.zeros(3 * hours + 4)]
    building = np.r_[np.zeros(5 * hours), 5e4, 1.2e5, 4.5e4, 2e4]
    return {
        "C": np.array([60 * gas + building, 0.4 * gas]),
        "A_ub": matrix[: 4 * hours],
        "b_ub": np.zeros(4 * hours),
        "A_eq": matrix[4 * hours :],
        "b_eq": np.r_[need, np.zeros(hours)],
    }


def weighted_sum(plan: dict[str, Any], weights: Array) -> Array:
    """The optimum's z (k,), by SciPy."""
    rows = {key: value for key, value in plan.items() if key != "C"}
    costs = weights @ plan["C"]
    return np.asarray(plan["C"] @ linprog(costs * 1e5 / costs.max(), **rows).x)


def hourly_waits(task: tuple[int, int]) -> dict[str, Any]:
    hours, seed = task
    plan = hourly_plan(hours, seed)
    Study(Problem.linear(np.eye(2), [[1, 1]], [1])).ask()  # so that imports are not timed
    start = time.process_time()
    study = Study(Problem.linear(**plan, sense="min"), seed=seed)
    question = study.ask()
    waits = [time.process_time() - start]
    ideal, nadir = study.ranges.ideal, study.ranges.nadir
    weights = np.random.default_rng(seed).dirichlet([3, 3])

    def value(z: Array) -> Any:
        return -np.linalg.norm(weights * (z - ideal) / (nadir - ideal), axis=-1)

    person = SimulatedDM(value, 0.02, seed, habits="human")
    shown = []
    while question is not None:
        shown += list(question.options)
        study.tell(person.answer(question))
        start = time.process_time()
        question = study.ask()
        waits.append(time.process_time() - start)
    shares = np.linspace(0.15, 0.85, _FRONT_POINTS)
    start = time.process_time()
    corners = [weighted_sum(plan, np.array([s, 1 - s]) / (nadir - ideal)) for s in shares]
    solve = (time.process_time() - start) / _FRONT_POINTS
    corners = [np.array([nadir[0], ideal[1]]), *corners, np.array([ideal[0], nadir[1]])]
    front = np.linspace(corners[:-1], corners[1:], 100).reshape(-1, 2)
    short = ((np.array(shown)[:, None] - front) / (nadir - ideal)).min(axis=2).max(axis=1)
    reached = value(study.finish().z)
    best = max(value(front).max(), reached)
    quality = 100 * (reached - value(nadir)) / (best - value(nadir))
    return {"solve": solve, "waits": waits, "quality": quality, "short": short.clip(0).tolist()}


def neuron_times(seed: int) -> list[float]:
    """The CPU seconds to a first question: of a network in torch, and with an equation a neuron."""
    import pyomo.environ as pyo

    rng, sizes = np.random.default_rng(seed), [2, 20, 20, 20, 2]
    layers = [
        (rng.normal(0, 2 / inputs**0.5, (width, inputs)), rng.normal(0, 0.25, width))
        for inputs, width in pairwise(sizes)
    ]
    model = pyo.ConcreteModel()
    model.x, model.inner = pyo.Var(range(2), bounds=(-1, 1)), pyo.VarList()
    model.neurons, values = pyo.ConstraintList(), list(model.x.values())
    for depth, (weights, biases) in enumerate(layers, 1):
        inputs, values = values, []
        for row, bias in zip(weights, biases, strict=True):
            before, after = model.inner.add(), model.inner.add()
            model.neurons.add(before == pyo.quicksum(map(mul, row, inputs)) + bias)
            is_last = depth == len(layers)
            model.neurons.add(after == (before if is_last else 1 / (1 + pyo.exp(-before))))
            values.append(after)
    model.output = pyo.Objective(expr=values[0] + model.x[0] / 4, sense=pyo.maximize)
    model.fuel = pyo.Objective(expr=values[1] + (1 + model.x[0]) ** 2 / 4)

    def network(x: Any) -> Any:
        for depth, (weights, biases) in enumerate(layers):
            x = torch.tensor(weights) @ (x.sigmoid() if depth else x) + torch.tensor(biases)
        return x

    goals = {
        "output": lambda x: network(x)[0] + x[0] / 4,
        "fuel": lambda x: network(x)[1] + (1 + x[0]) ** 2 / 4,
    }
    twins = Problem.from_functions(goals, [(-1, 1)] * 2, ["max", "min"]), Problem.from_pyomo(model)
    Study(Problem.from_functions(goals, [(0, 1)] * 2, ["max", "min"])).ask()  # imports, untimed
    times = []
    for problem in twins:
        start = time.process_time()
        Study(problem).ask()
        times.append(time.process_time() - start)
    return times


if __name__ == "__main__":
    parser = command_line(__doc__, ["hourly", "neurons"])
    parser.add_argument("--hours", type=int, nargs="+", default=[2190, 8760])
    parser.add_argument("--seeds", type=int, default=2)
    arguments = parser.parse_args()
    if "hourly" in arguments.parts:
        tasks = [(hours, seed) for hours in arguments.hours for seed in range(arguments.seeds)]
        header = ("hours", "seed", "one solve, s", "first question", "longest later one", "result")
        rows = [
            [
                *task,
                found["solve"],
                *(
                    f"{wait / found['solve']:.1f}"
                    for wait in (found["waits"][0], max(found["waits"][1:-1]), found["waits"][-1])
                ),
                f"{np.mean(found['short']):.1%} ({max(found['short']):.1%})",
                found["quality"],
            ]
            for task, found in run(hourly_waits, tasks, arguments).items()
        ]
        print_table("Waits, in SciPy's solves", (*header, "off the front (most)", "quality"), rows)
    if "neurons" in arguments.parts:
        twins = run(neuron_times, range(1, 5), arguments)
        rows = [[seed, plain, own, own / plain] for seed, (plain, own) in twins.items()]
        print_table("A network as equations", ("seed", "functions, s", "Pyomo, s", "ratio"), rows)
