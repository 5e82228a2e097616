"""One simulated study on a random linear problem, as a task that can run anywhere."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from prefnet import benchmark
from prefnet.benchmark.people import ValueFunction
from solvers.checks import Array
from solvers.problem import Problem

Size = tuple[int, int, int]
SIZES: tuple[Size, ...] = ((3, 5, 6), (5, 5, 10), (5, 8, 15), (5, 10, 20), (6, 50, 100))
_NOT_CONCAVE = ("s-shaped", "bent")


class Task(NamedTuple):
    size: Size
    seed: int
    value: str
    weights: str
    method: str
    options: tuple[tuple[str, Any], ...] = ()


def size_name(size: Size) -> str:
    return "×".join(map(str, size))


@lru_cache(maxsize=64)
def problem_of(size: Size, seed: int) -> Problem:
    return benchmark.random_problem(*size, seed)


@lru_cache(maxsize=64)
def _person(
    size: Size, seed: int, name: str, weights: str
) -> tuple[ValueFunction, benchmark.Quality]:
    problem = problem_of(size, seed)
    value = benchmark.value_function(name, problem, weights, seed)
    return value, benchmark.Quality(problem, value, concave=name not in _NOT_CONCAVE)


def run_task(task: Task) -> dict[str, Any]:
    value, quality = _person(*task[:4])
    # The paper gives its largest problems a sixth round.
    options: dict[str, Any] = {"rounds": 6} if task.size == SIZES[-1] else {}
    options |= dict(task.options)
    problem = problem_of(task.size, task.seed)
    return asdict(
        benchmark.run_trial(problem, value, task.method, task.seed, quality=quality, **options)
    )


def qualities(results: Mapping[Task, Any], tasks: Iterable[Task]) -> Array:
    return np.array([results[task]["quality"] for task in tasks])
