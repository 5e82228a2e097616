"""Test problems, value functions and the quality measure, for comparing methods."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from prefnet.benchmark.people import SimulatedDM, ValueFunction
from prefnet.study import Study
from solvers import checks
from solvers.checks import Array
from solvers.problem import Problem
from solvers.search.ascent import Surrogate, maximize_any, maximize_concave
from solvers.search.ranges import Ranges, ranges, survey
from solvers.search.sampling import dispersed
from solvers.subproblems import subproblems_for

__all__ = [
    "VALUE_FUNCTIONS",
    "Quality",
    "Trial",
    "paper_example",
    "random_problem",
    "run_trial",
    "value_function",
]

_POWERS = {"l1": 1.0, "l2": 2.0, "l4": 4.0, "linf": np.inf}
VALUE_FUNCTIONS = (*_POWERS, "cobb-douglas", "exponential", "s-shaped", "bent")


def paper_example() -> Problem:
    """The three-objective example in section 5 of Sun, Stam and Steuer (1996)."""
    return Problem.linear(
        [[0, 2, 5, 5, -2, 5], [-1, -2, 0, 0, 4, -1], [5, 3, -2, 0, -1, -1]],
        [
            [0, 0, 0, 7, 2, 6],
            [3, 0, 0, 0, 0, 4],
            [4, 0, 4, 1, 0, 0],
            [0, 1, 6, 7, 0, 4],
            [2, 5, 5, 5, 8, 0],
        ],
        [28, 23, 23, 23, 29],
        names=["z1", "z2", "z3"],
        name="Sun, Stam and Steuer's example",
    )


def random_problem(
    objectives: int, constraints: int, variables: int, seed: int = 0, *, density: float = 0.6
) -> Problem:
    """A linear problem in the style of `paper_example`; `density` is the share of nonzeros."""
    sizes = {
        "objectives": objectives,
        "constraints": constraints,
        "variables": variables,
        "seed": seed,
    }
    rng = np.random.default_rng(
        [checks.whole(n, what, what != "seed") for what, n in sizes.items()]
    )
    shape = (constraints, variables)
    present = rng.random(shape) < checks.positive(density, "density")
    empty = np.flatnonzero(~present.any(axis=0))
    present[rng.integers(constraints, size=len(empty)), empty] = True
    matrix, limits = rng.integers(1, 9, shape) * present, rng.integers(20, 31, constraints)
    costs = rng.integers(-2, 6, (objectives, variables))
    return Problem.linear(costs, matrix, limits, name=f"{objectives}x{constraints}x{variables}")


def value_function(
    name: str, problem: Problem, weights: Any = "equal", seed: int = 0
) -> ValueFunction:
    """One of `VALUE_FUNCTIONS`, over the objectives scaled from nadir (0) to ideal (1).

    `weights` is k numbers, "equal" as in the 1996 paper, or "random". Random weights and the
    shapes of the additive functions are drawn from `seed`.
    """
    return value_over(name, ranges(problem), weights, seed)


def value_over(name: str, found: Ranges, weights: Any = "equal", seed: int = 0) -> ValueFunction:
    checks.one_of(name, "value function", VALUE_FUNCTIONS)
    k = len(found.ideal)
    rng = np.random.default_rng([checks.whole(seed, "seed", 0), k])
    drawn = rng.dirichlet(np.full(k, 2.0))
    rates, targets, steepness = (
        rng.uniform(1, 5, k),
        rng.uniform(0.3, 0.7, k),
        rng.uniform(6, 12, k),
    )
    if isinstance(weights, str):
        is_random = checks.one_of(weights, "weights", ("equal", "random")) == "random"
        weights = drawn if is_random else np.ones(k)
    shares = np.array(
        [checks.positive(w, "A weight") for w in checks.numbers(weights, "weights", 1)]
    )
    checks.texts(shares, k, "weights")
    shares /= shares.sum()
    span = np.where(found.ideal == found.nadir, np.inf, found.ideal - found.nadir)

    def distance(u: Array, power: float) -> Array:
        return np.asarray(np.linalg.norm(shares * np.maximum(1 - u, 0), power, axis=-1))

    def value(z: Array) -> Any:
        u = 1 + (np.asarray(z) - found.ideal) / span
        if name in _POWERS:
            return -distance(u, _POWERS[name])
        if name == "bent":
            return np.exp(-3 * distance(u, 2) / distance(np.zeros(k), 2))
        if name == "cobb-douglas":
            return np.prod(np.maximum(u + 0.05, 1e-9) ** shares, axis=-1)
        if name == "exponential":
            return (np.expm1(-rates * u) / np.expm1(-rates)) @ shares
        return (1 + np.tanh(steepness * (u - targets) / 2)) @ shares / 2

    return value


class Quality:
    """Equation 6.2 of the 1996 paper: 100 at the optimum of `value`, 0 at the worst solution.

    The worst is the lowest nondominated extreme point where those are known, and else the nadir.
    `front` (n, k) gives all nondominated points, if you know them. Saying that `value` is
    `concave` spares a local search.
    """

    def __init__(
        self, problem: Problem, value: ValueFunction, front: Any = None, *, concave: bool = False
    ) -> None:
        self._value = value
        subproblems = subproblems_for(problem)
        found, corners, _ = survey(subproblems)
        if front is not None:
            corners = checks.numbers(front, "front", ndim=2)
        self.worst = float(np.min(value(found.nadir[None] if corners is None else corners)))
        if corners is not None and (front is not None or problem.is_discrete):
            self.best = float(np.max(value(corners)))
            return
        subproblems.rescale(found.ideal, found.nadir)
        height = abs(float(np.ptp(value(np.array([found.nadir, found.ideal]))))) or 1.0
        surrogate = _by_differences(lambda u: value(subproblems.denormalize(u)) / height)
        rng = np.random.default_rng(0)
        # Tangent cuts are exact for a concave value, kinks and all; the climb covers the others.
        optima = []
        if not concave:
            known = dispersed(subproblems, 12, rng)
            optima.append(maximize_any(subproblems, surrogate, known, starts=12).solution)
        guess = subproblems.points(optima) if optima else np.full((1, subproblems.count), 0.6)
        optima.append(maximize_concave(subproblems, surrogate, guess, rng).solution)
        z = np.array([optimum.z for optimum in optima])
        self.best = float(np.max(value(z if corners is None else np.r_[z, corners])))

    def __call__(self, z: Any) -> float:
        """The quality of the objective values `z` (k,)."""
        value = float(self._value(np.asarray(z, dtype=float)[None])[0])
        # A local search can miss the optimum of a value that is not concave.
        best = max(self.best, value)
        return 100.0 if best <= self.worst else 100 * (value - self.worst) / (best - self.worst)


def _by_differences(function: Callable[[Array], Any]) -> Surrogate:
    def surrogate(points: Array) -> tuple[Array, Array]:
        steps = 1e-7 * np.eye(points.shape[-1])
        around = points[..., None, :]
        return function(points), (function(around + steps) - function(around - steps)) / 2e-7

    return surrogate


@dataclass(frozen=True)
class Trial:
    """A simulated study. The lists have one entry for each question answered."""

    quality: float
    questions: int
    solves: int
    qualities: list[float]  # of the best solution so far; NaN while there is none
    shown: list[int]  # solutions shown so far
    judgments: list[int]  # ratings, picks and verdicts so far


def run_trial(
    problem: Problem,
    value: ValueFunction,
    method: str = "ensemble",
    seed: int = 0,
    *,
    noise: float = 0.0,
    resolution: float = 0.0,
    quality: Callable[[Array], float] | None = None,
    **options: Any,
) -> Trial:
    """Run a study with a simulated person, and measure it. `options` go to `Study`."""
    measure = quality or Quality(problem, value)
    person = SimulatedDM(value, noise, seed, resolution=resolution)
    study = Study(problem, method, seed, **options)
    qualities, shown, efforts, log = [], [], [0], study.conductor.log
    question = study.ask()
    while question is not None:
        study.tell(person.answer(question))
        efforts.append(efforts[-1] + question.form.effort(question))
        question, best = study.ask(), study.best
        qualities.append(np.nan if best is None else measure(best.z))
        shown.append(len(study.conductor.history.shown))
        if log:
            log.scalar("study/quality", qualities[-1], len(qualities))
    result = study.finish()
    if log:
        log.close()
    return Trial(measure(result.z), result.questions, result.solves, qualities, shown, efforts[1:])
