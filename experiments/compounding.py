"""The note's study of compounding: both rules of `reduced-gradient`, to within 5% of a target."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from functools import cache
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from experiments.common import command_line, print_table, run
from prefnet import Problem, Question, SimulatedDM, Study, load_problem
from solvers.checks import Array
from solvers.statements.program import Program

PROBLEMS = ("branch design", "4 objectives", "6 objectives", "8 objectives")
VALUES = ("sum", "product", "exponential")
RULES = ("2012", "improved")
MOST_ITERATIONS = 30
NOTE_START = (2.68, 1.73, 94.07)


class Task(NamedTuple):
    problem: str
    value: str
    seed: int
    rule: str


def quadratic_problem(objectives: int) -> Problem:
    """Random response surfaces over three factors from -1 to 1, like the note's design problems."""
    rng = np.random.default_rng(objectives)
    factors = ("a", "b", "c")
    terms = [*factors, *map("*".join, combinations_with_replacement(factors, 2))]
    lines = [
        "[variables]",
        *(f"{name} = {{ min = -1, max = 1 }}" for name in factors),
        "[objectives]",
    ]
    for index in range(objectives):
        sizes = rng.normal(size=len(terms)) * [0.5 if "*" in term else 1 for term in terms]
        formula = " ".join(f"{size:+.3f}*{term}" for size, term in zip(sizes, terms, strict=True))
        lines.append(f'f{index + 1} = {{ maximize = "{formula}" }}')
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "surfaces.toml").write_text("\n".join(lines))
        return load_problem(Path(folder, "surfaces.toml"))


def maximise(program: Program, function: Callable[[Array], Any]) -> Array:
    """The objective values at the global maximum of `function` over the box."""
    bounds = list(zip(program.region.lower, program.region.upper, strict=True))
    found = optimize.differential_evolution(
        lambda x: -function(program.objective_values(x)), bounds, rng=0, tol=1e-4
    )
    return program.objective_values(found.x)


@cache
def set_up(name: str) -> tuple[Problem, Program, Array, Array]:
    """The problem, its program, and each maximised objective's least and greatest value."""
    examples = Path(__file__).resolve().parents[1] / "examples"
    problem = (
        load_problem(examples / "branch-design.toml")
        if name == PROBLEMS[0]
        else quadratic_problem(int(name[0]))
    )
    program = problem.equations
    assert program is not None
    least, most = (
        np.array(
            [row @ maximise(program, (side * row).__matmul__) for row in np.diag(problem.signs)]
        )
        for side in (-1, 1)
    )
    return problem, program, least, most


@cache
def person(problem_name: str, name: str, seed: int) -> tuple[Callable[[Array], Any], Array]:
    """A value function and its optimum. Objectives are scaled, or exp(f) would overflow."""
    problem, program, least, most = set_up(problem_name)
    weights = np.random.default_rng(seed).uniform(size=len(least))

    def value(z: Array) -> Any:
        shares = (problem.signs * z - least) / (most - least)
        if name == "product":
            return np.prod(np.maximum(shares + 0.1, 1e-9) ** weights, axis=-1)
        return shares @ weights if name == "sum" else np.exp(shares) @ np.expm1(weights)

    return value, maximise(program, value)


def is_compounding(trades: Question, verdicts: list[str], table: Question) -> bool:
    """Whether a step sets off with losses that no single trade the person accepted had."""
    signs, span = trades.signs, np.abs(trades.ideal - trades.nadir)
    wishes = np.array([{"yes": 1, "no": -1, "unsure": 0}[verdict] for verdict in verdicts])
    accepted = (wishes[:, None] * trades.options * signs)[wishes != 0]
    # The slope at the start, from the first three rows, free of the objectives' curvature.
    slope = (
        signs
        * (
            4.5 * (table.options[1] - table.options[0])
            - 0.5 * (table.options[2] - table.options[0])
        )
        / span
    )
    losses = slope < -1e-3 * np.abs(slope).max()
    return bool(losses.any() and not any((trade[losses] < 0).all() for trade in accepted))


def run_task(task: Task) -> dict[str, Any]:
    problem, _, least, most = set_up(task.problem)
    value, target = person(*task[:3])
    start = (
        NOTE_START
        if task.problem == PROBLEMS[0]
        else np.random.default_rng([task.seed, 1]).uniform(-1, 1, 3)
    )
    simulated = SimulatedDM(value)
    study = Study(problem, "reduced-gradient", rule=task.rule, start=start, rounds=MOST_ITERATIONS)
    iterations = events = 0
    last_trades = None

    def is_near(z: Any) -> bool:
        return bool((np.abs(z - target) <= 0.05 * (most - least)).all())

    while (question := study.ask()) is not None and not is_near(question.current):
        answer = simulated.answer(question)
        if question.kind == "tradeoffs":
            last_trades = (question, answer)
        else:
            iterations += 1
            if last_trades and np.array_equal(
                np.asarray(last_trades[0].current), question.options[0]
            ):
                events += is_compounding(*last_trades, question)
        study.tell(answer)
    reached = question is not None or is_near(study.finish().z)
    return {"reached": reached, "iterations": iterations, "events": events}


if __name__ == "__main__":
    arguments = command_line(__doc__, problems=10).parse_args()
    seeds = range(arguments.problems)
    results = run(
        run_task,
        [Task(p, v, s, r) for p in PROBLEMS for v in VALUES for s in seeds for r in RULES],
        arguments,
    )
    rows = []
    for problem_name in PROBLEMS:
        for value_name in VALUES:
            row: list[object] = [problem_name, value_name]
            for rule in RULES:
                runs = [results[Task(problem_name, value_name, seed, rule)] for seed in seeds]
                steps = [r["iterations"] for r in runs if r["reached"]]
                row += [
                    f"{len(steps)} of {len(runs)}",
                    f"{np.mean(steps):.1f}" if steps else "–",
                    sum(r["events"] for r in runs),
                ]
            rows.append(row)
    header = [
        "problem",
        "value",
        *(f"{rule}: {what}" for rule in RULES for what in ("reached", "iterations", "events")),
    ]
    print_table(
        "Runs that reach the target, their mean iterations, and compounding events in all runs",
        header,
        rows,
    )
