"""The part of `experiments.methods` in which simulated people steer."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np

from experiments.common import print_table, run
from experiments.human_quality import with_error
from experiments.human_trials import DISTANCES, setting
from prefnet import Problem, SimulatedDM, Study, benchmark, ranges
from prefnet.study.study import take_turn
from solvers.search.vertices import extreme_points
from solvers.statements.program import LinearProgram
from solvers.subproblems import subproblems_for

ROUNDS = 5
WAYS = {
    "ensemble, ratings alone": ("ensemble", ""),
    "ensemble, ratings and an aim": ("ensemble", "aims=1"),
    "ensemble, ratings and a critique": ("ensemble", "critiques=1"),
    "reference-point": ("reference-point", ""),
    "nimbus": ("nimbus", ""),
}
LIMITED = {
    "ensemble, limit stated": ("ensemble", "states_limits=1"),
    "ensemble, options called unacceptable": ("ensemble", "states_limits=0"),
    "tchebycheff, limit stated": ("tchebycheff", "states_limits=1"),
}


def by_round(task: tuple[str, int]) -> list[float]:
    """The quality with no questions, and after each round."""
    (method, habits), seed = WAYS[task[0]], task[1]
    problem, value, quality = setting(DISTANCES[seed % 4], 0, None, seed)
    study = Study(problem, method, seed, rounds=ROUNDS)
    person, reached = SimulatedDM(value, 0.02, seed, habits=f"human, {habits}"), {}
    question = study.ask()
    while question is not None:
        take_turn(study, person, question)
        number, question = question.round, study.ask()
        assert study.best is not None
        reached[number] = quality(study.best.z)
    unasked = quality(Study(problem, "tchebycheff").finish().z)
    return [unasked, *(reached[min(n, max(reached))] for n in range(1, ROUNDS + 1))]


def limited(task: tuple[str, int]) -> dict[str, Any]:
    """The limit cuts the person's unlimited optimum off, a third of the way to the ideal."""
    (method, habits), seed = LIMITED[task[0]], task[1]
    problem, value, _ = setting(DISTANCES[seed % 4], 0, None, seed)
    found, linear = ranges(problem), problem.matrices
    assert linear is not None
    subproblems = subproblems_for(problem)
    subproblems.rescale(found.ideal, found.nadir)
    corners = extreme_points(subproblems, found.nadir[None])
    assert corners is not None
    mixtures = np.random.default_rng(seed).dirichlet(np.full(len(corners), 0.05), 20_000) @ corners
    favourite = mixtures[value(mixtures).argmax()]
    index = int(subproblems.normalize(favourite).argmin())
    least = favourite[index] + (found.ideal[index] - favourite[index]) / 3
    region = linear.region.with_rows(linear.costs[[index]], np.r_[least], np.r_[np.inf], ["limit"])
    within = Problem(
        problem.objectives, problem.variables, LinearProgram(linear.costs, linear.constants, region)
    )
    best, worst = benchmark.Quality(within, value, concave=True).best, value(corners).min()
    limits = {problem.objectives[index].name: float(least)}
    person = SimulatedDM(value, 0.02, seed, habits=f"human, {habits}", limits=limits)
    study = Study(problem, method, seed)
    while (question := study.ask()) is not None:
        take_turn(study, person, question)
    z, unasked = study.finish().z, Study(problem, "tchebycheff", limits=limits).finish().z
    scores = 100 * (value(np.array([z, unasked])) - worst) / (best - worst)
    obeys = bool(z[index] >= least)
    return {"quality": float(scores[0]) * obeys, "obeys": obeys, "unasked": float(scores[1])}


def steers(arguments: Namespace) -> None:
    seeds = range(arguments.runs)
    results = run(by_round, [(way, seed) for seed in seeds for way in WAYS], arguments)
    curves = {way: np.array([results[way, seed] for seed in seeds]) for way in WAYS}
    alone = next(iter(curves.values()))
    rows = [
        [
            way,
            *map(with_error, curve.T[[2, ROUNDS]]),
            "–" if curve is alone else with_error((curve - alone)[:, 2]),
        ]
        for way, curve in curves.items()
    ]
    rows.append(["no questions", *[with_error(alone[:, 0])] * 2, "–"])
    header = ["method", "round 2", f"round {ROUNDS}", "lead over ratings alone in round 2"]
    print_table("Aims and critiques: mean quality ± standard error", header, rows)


def limits(arguments: Namespace) -> None:
    seeds = range(arguments.runs // 2)
    results = run(limited, [(way, seed) for seed in seeds for way in LIMITED], arguments)
    rows = []
    for way in LIMITED:
        own = [results[way, seed] for seed in seeds]
        qualities = [result["quality"] for result in own]
        obeyed = f"{sum(result['obeys'] for result in own)} of {len(own)}"
        rows.append([way, with_error(qualities), f"{min(qualities):.1f}", obeyed])
    rows.append(["no questions, limit stated", with_error([r["unasked"] for r in own]), "–", "–"])
    header = ("method", "quality", "worst run", "results within the limit")
    print_table("A hard limit: 100 is the best solution within it", header, rows)
