"""`optimize` against independent optima and beside OMLT, and what `optimize_all` saves."""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from torch import nn

import prefnet
from experiments import random_networks as cases
from experiments.common import command_line, print_table, run
from solvers.checks import Array

WIDTHS = ((16,), (32,), (16, 16), (32, 32))
PEOPLE, RATINGS = 100, 30


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(*arguments), time.perf_counter() - start


def exactness(seed: int) -> list[float]:
    """By what shares of the scale the value and the bound exceed the true optimum."""
    case = cases.piecewise_case(seed)
    found = prefnet.optimize(case.program.problem(), case.network)
    assert found.bound is not None
    reached = cases.values_at(case.network, found.z[None])[0]
    truth, scale = case.truth(), case.scale()
    return [(own - truth) / scale for own in (reached, found.bound)]


def print_exact(arguments: argparse.Namespace) -> None:
    results = run(exactness, range(5 * arguments.problems), arguments)
    rows = []
    for place, kind in enumerate(cases.KINDS):
        values, bounds = np.array([own for seed, own in results.items() if seed % 3 == place]).T
        ends = (np.abs(values).max(), bounds.min(), bounds.max())
        rows.append([kind, len(values), *(f"{end:.0e}" for end in ends)])
    header = ["problem", "networks", "worst error", "bound less truth: least", "most"]
    print_table("Piecewise-linear networks, in shares of the scale", header, rows)


def by_prefnet(case: cases.Case) -> Array:
    return prefnet.optimize(case.program.problem(), case.network).z


def by_omlt(case: cases.Case) -> Array:
    """The objective values at OMLT's optimum. It is given the tightest box of its inputs."""
    import pyomo.environ as pyo
    from omlt import OffsetScaling, OmltBlock
    from omlt.neuralnet import NetworkDefinition, ReluBigMFormulation
    from omlt.neuralnet.layer import DenseLayer, InputLayer

    program, (member,) = case
    k, size = program.costs.shape
    mean, variance = (
        np.asarray(own) for own in (member.norm.running_mean, member.norm.running_var)
    )
    scaling = OffsetScaling(mean.tolist(), (variance**0.5).tolist(), [0.0], [1.0])
    definition = NetworkDefinition(scaling, dict.fromkeys(range(k), (-1.5, 1.5)))
    previous = InputLayer([k])
    definition.add_layer(previous)
    for layer in (*member.hidden, member.output):
        weight, bias = (np.asarray(part.detach()) for part in (layer.weight, layer.bias))
        activation = "linear" if layer is member.output else "relu"
        dense = DenseLayer([weight.shape[1]], [len(bias)], weight.T, bias, activation=activation)
        definition.add_layer(dense)
        definition.add_edge(previous, dense)
        previous = dense
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(size),
        bounds=(0, program.upper),
        domain=lambda _, i: pyo.Integers if program.integer[i] else pyo.Reals,
    )
    model.network = OmltBlock()
    model.network.build_formulation(ReluBigMFormulation(definition))
    x = np.array(list(model.x.values()))
    model.rows = pyo.ConstraintList()
    for row, limit in zip(program.rows, program.limits, strict=True):
        model.rows.add(row @ x <= limit)
    for place, costs in enumerate(program.costs):
        model.rows.add(model.network.inputs[place] == costs @ x)
    model.goal = pyo.Objective(expr=model.network.outputs[0], sense=pyo.maximize)
    pyo.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 1e-6})
    return np.asarray(program.costs @ [own.value for own in x])


def print_omlt(arguments: argparse.Namespace) -> None:
    """In this process, one after the other, once both have loaded what they need."""
    rows, totals = [], np.zeros(2)
    first = cases.trained_case("linear", (16,), nn.ReLU, 0)
    by_omlt(first)
    by_prefnet(first)
    for kind in ("linear", "integer"):
        for widths in WIDTHS:
            figures = []
            for seed in range(arguments.problems // 2):
                case = cases.trained_case(kind, widths, nn.ReLU, seed)
                ours, our_time = timed(by_prefnet, case)
                theirs, their_time = timed(by_omlt, case)
                values = cases.values_at(case.network, np.array([ours, theirs]))
                figures.append([our_time, their_time, np.ptp(values) / case.scale()])
            *seconds, _ = np.mean(figures, axis=0)
            totals += seconds
            name = "×".join(map(str, widths))
            rows.append([kind, name, *seconds, f"{np.max(figures, axis=0)[2]:.0e}"])
    rows.append(["all", "", *(totals / len(rows)), ""])
    header = ["problem", "layers", "prefnet, s", "OMLT, s", "optima differ by at most"]
    print_table("Trained ReLU networks, both with HiGHS", header, rows)


def smooth_quality(task: tuple[str, int]) -> list[float]:
    """100 is the best that either search found, and 0 the worst. Then the best of 1,000 points."""
    kind, seed = task
    case = cases.trained_case(kind, (32, 32), cases.CURVES[seed // 2 % 4], seed)
    rng = np.random.default_rng(seed)
    values, best = cases.dense_search(case.program, case.network, rng)
    found, seconds = timed(by_prefnet, case)
    reached = cases.values_at(case.network, found[None])[0], rng.choice(values, 1000).max()
    best = max(best, reached[0])
    return [*(100 * (own - values.min()) / (best - values.min()) for own in reached), seconds]


def print_smooth(arguments: argparse.Namespace) -> None:
    kinds, seeds = ("linear", "integer"), range(4 * arguments.problems)
    results = run(smooth_quality, [(kind, seed) for kind in kinds for seed in seeds], arguments)
    rows = []
    for kind in kinds:
        ours, sampled, seconds = np.array([results[kind, seed] for seed in seeds]).T
        rows.append([kind, len(ours), ours.mean(), ours.min(), sampled.mean(), seconds.mean()])
    header = ["problem", "networks", "mean", "least", "best of 1,000 points", "seconds"]
    print_table("Smooth networks: quality against a dense search", header, rows)


def perceptron(activation: type[nn.Module]) -> Callable[[int], nn.Module]:
    return lambda k: nn.Sequential(nn.Linear(k, 16), activation(), nn.Linear(16, 1))


def print_people(arguments: argparse.Namespace) -> None:
    program, rng = cases.random_program("linear", 4, 0), np.random.default_rng(0)
    problem, (low, high) = program.problem(), program.box()
    shares = rng.random((PEOPLE, RATINGS, 4))
    gaps = np.where(problem.signs > 0, 1 - shares, shares) * rng.dirichlet([2] * 4, (PEOPLE, 1))
    ratings = 100 - 100 * np.linalg.norm(gaps, axis=2) + rng.normal(0, 2, (PEOPLE, RATINGS))
    z, people = (low + shares * (high - low)).reshape(-1, 4), np.arange(PEOPLE).repeat(RATINGS)
    data = prefnet.Preferences.ratings(z, ratings.ravel(), program.senses, group=people)
    models: dict[str, Any] = {"default": "auto", "tastes": "tastes"}
    models |= {"own, tanh": perceptron(nn.Tanh), "own, ReLU": perceptron(nn.ReLU)}
    rows = []
    for name, architecture in models.items():
        model = prefnet.fit(data, architecture)
        prefnet.optimize(problem, model)
        together, shared = timed(prefnet.optimize_all, problem, model)
        apart, alone = timed(list, (prefnet.optimize(problem, model, p) for p in range(PEOPLE)))
        difference = max(abs(together[p].value - apart[p].value) for p in range(PEOPLE))
        rows.append([name, shared, alone, shared / alone, f"{difference:.0e}"])
    header = ["model", "optimize_all, s", "separate calls, s", "ratio", "ratings differ by at most"]
    print_table(f"{PEOPLE} simulated people over a linear problem", header, rows)


PARTS = {"exact": print_exact, "omlt": print_omlt, "smooth": print_smooth, "people": print_people}

if __name__ == "__main__":
    given = command_line(__doc__, list(PARTS), problems=12).parse_args()
    for part in given.parts:
        PARTS[part](given)
