"""One simulated study, measured."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from prefnet.benchmark.people import SimulatedDM, ValueFunction, ignoring
from prefnet.benchmark.quality import Quality
from prefnet.study.study import Person, Study, take_turn
from solvers.checks import Array
from solvers.problem import Problem
from solvers.search.ranges import ranges


@dataclass(frozen=True)
class Trial:
    """A simulated study. The lists have one entry for each question answered.

    Example:
        >>> problem = prefnet.Problem.from_points([[0, 4], [3, 3], [4, 0]])
        >>> value = prefnet.benchmark.value_function("l2", problem)
        >>> prefnet.benchmark.run_trial(problem, value, "tchebycheff").shown
        [3]
    """

    quality: float
    questions: int
    solves: int
    qualities: list[float]  # of the best solution so far; NaN while there is none
    shown: list[int]  # solutions shown so far
    judgments: list[int]  # ratings, picks and verdicts so far


def run_trial(
    problem: Problem,
    value: ValueFunction,
    method: Any = "ensemble",
    seed: int = 0,
    *,
    noise: float = 0.0,
    resolution: float = 0.0,
    quality: Callable[[Array], float] | None = None,
    habits: Any = None,
    person: Person | None = None,
    **options: Any,
) -> Trial:
    """Run a study with a simulated person, and measure it.

    Args:
        problem: Any problem.
        value: The simulated person's value function.
        method: A name, or your own `Method`.
        seed: Of the study and of the person.
        noise, resolution, habits: How they answer; see `SimulatedDM`.
        quality: The measure, if you have made it already.
        person: Your own, with `answer(question)`, in place of a `SimulatedDM`.
        **options: As for `Study`.

    Returns:
        A `Trial`, with the result's quality and that after each question.

    Raises:
        PrefnetError: As for `Study` and `SimulatedDM`.

    Example:
        >>> problem = prefnet.Problem.from_points([[0, 4], [3, 3], [4, 0]])
        >>> value = prefnet.benchmark.value_function("l2", problem)
        >>> prefnet.benchmark.run_trial(problem, value, "tchebycheff").quality
        100.0
    """
    simulated = SimulatedDM(value, noise, seed, resolution=resolution, habits=habits)
    if (ignored := simulated.habits.ignores) is not None:
        value = ignoring(value, ignored, ranges(problem).ideal)
    measure, person = quality or Quality(problem, value), person or simulated
    study = Study(problem, method, seed, **options)
    qualities, shown, efforts, log = list[float](), [], [0], study.controller.log
    question = study.ask()
    while question is not None:
        take_turn(study, person, question)
        if len(study.controller.history) == len(qualities):  # they steered instead
            question = study.ask()
            continue
        efforts.append(efforts[-1] + question.form.effort(question))
        question, best = study.ask(), study.best
        qualities.append(np.nan if best is None else measure(best.z))
        shown.append(len(study.controller.history.shown))
        if log:
            log.scalar("study/quality", qualities[-1], len(qualities))
    result = study.finish()
    if log:
        log.close()
    return Trial(measure(result.z), result.questions, result.solves, qualities, shown, efforts[1:])
