"""A simulated decision maker, who answers from a value function that no method sees."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers import checks
from solvers.checks import Array
from solvers.dialogue.question import Question
from solvers.errors import PrefnetError

ValueFunction = Callable[[Array], Any]

_TIE = 1e-12  # relative difference below which two values are equal


class SimulatedDM:
    """`value` maps objective values (..., k), in the user's units, to (...); higher is better.

    `noise` is each judgment's standard deviation, as a share of value(ideal) - value(nadir).
    With `resolution`, ratings are rounded to multiples of it: 1 gives whole points out of 100.
    """

    def __init__(
        self, value: ValueFunction, noise: float = 0.0, seed: int = 0, *, resolution: float = 0.0
    ) -> None:
        if not callable(value):
            raise PrefnetError("value must be a function of the objective values.")
        self._judge = _Judge(
            value,
            checks.positive(noise, "noise", or_zero=True),
            checks.positive(resolution, "resolution", or_zero=True),
            np.random.default_rng(checks.whole(seed, "seed", 0)),
        )

    def answer(self, question: Question) -> Any:
        """An answer in the form that `Study.tell` takes."""
        return question.form.simulated(question, self._judge)


@dataclass
class _Judge:
    """The `Judge` that each kind of question builds its answer from."""

    value: ValueFunction
    noise: float
    resolution: float
    rng: np.random.Generator

    def _exact(self, z: Array) -> Array:
        values = checks.numbers(self.value(z.copy()), "The simulated person's value")
        if values.shape != z.shape[:-1]:
            raise PrefnetError(
                f"value must map (..., k) to (...), but for {z.shape} it gave {values.shape}."
            )
        return values

    def _ends(self, question: Question) -> tuple[float, float]:
        """The value of the nadir, and the height of the ideal above it."""
        low, high = self._exact(np.array([question.worst, question.ideal]))
        return low, abs(high - low) or 1.0

    def _judged(self, question: Question, z: Array) -> Array:
        values = self._exact(z)
        if not self.noise:
            return values
        return values + self.rng.normal(0, self.noise * self._ends(question)[1], values.shape)

    def gains(self, question: Question, z: Array) -> Array:
        low, height = self._ends(question)
        return (self._judged(question, z) - low) / height

    def ratings(self, question: Question) -> Array:
        ratings = 100 * self.gains(question, question.options)
        return (ratings / self.resolution).round() * self.resolution if self.resolution else ratings

    def tiers(self, question: Question) -> list[list[int]]:
        values = self._judged(question, question.options)
        groups: list[list[int]] = []
        for index in np.argsort(-values, kind="stable").tolist():
            if groups and np.isclose(values[index], values[groups[-1][0]], rtol=_TIE, atol=0):
                groups[-1].append(index)
            else:
                groups.append([index])
        return groups

    def slopes(self, question: Question, point: Array, share: float) -> Array:
        span = np.abs(question.ideal - question.nadir)
        values = self._exact(np.r_[[point], point - np.diag(question.signs * span * share)])
        return np.asarray((values[0] - values[1:]) / share)

    def errors(self, question: Question, count: int) -> Array:
        return self.rng.normal(0, self.noise * self._ends(question)[1], count)
