"""A simulated decision maker, who answers from a value function that no method sees."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from solvers import checks
from solvers.checks import Array
from solvers.dialogue import answers
from solvers.dialogue.question import Question
from solvers.errors import PrefnetError

ValueFunction = Callable[[Array], Any]

_TIE = 1e-12  # relative difference below which two values are equal
_LEAST_GAIN = 0.01  # ratios need a positive gain over the nadir, even where noise hides it
_UNSURE = 0.02  # a trade whose net effect is below this share of its parts gets "unsure"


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
        self._value = value
        self._noise = checks.positive(noise, "noise", or_zero=True)
        self._resolution = checks.positive(resolution, "resolution", or_zero=True)
        self._rng = np.random.default_rng(checks.whole(seed, "seed", 0))

    def answer(self, question: Question) -> Any:
        """An answer in the form that `Study.tell` takes."""
        return getattr(self, f"_{question.kind}")(question)

    def _exact(self, z: Array) -> Array:
        values = checks.numbers(self._value(z.copy()), "The simulated person's value")
        if values.shape != z.shape[:-1]:
            raise PrefnetError(
                f"value must map (..., k) to (...), but for {z.shape} it gave {values.shape}."
            )
        return values

    def _ends(self, question: Question) -> tuple[float, float]:
        """The value of the nadir, and the height of the ideal above it."""
        worst = question.nadir if question.anchor is None else question.anchor
        low, high = self._exact(np.array([worst, question.ideal]))
        return low, abs(high - low) or 1.0

    def _judged(self, question: Question, z: Array) -> Array:
        values = self._exact(z)
        if not self._noise:
            return values
        return values + self._rng.normal(0, self._noise * self._ends(question)[1], values.shape)

    def _gains(self, question: Question, z: Array) -> Array:
        low, height = self._ends(question)
        return (self._judged(question, z) - low) / height

    def _ratings(self, question: Question) -> list[float]:
        ratings = 100 * self._gains(question, question.options)
        if self._resolution:
            ratings = (ratings / self._resolution).round() * self._resolution
        return list(ratings.clip(answers.LOWEST_RATING, answers.HIGHEST_RATING).tolist())

    def _ahp(self, question: Question) -> list[float]:
        pairs = np.array(question.pairs)
        gains = self._gains(question, np.r_[question.options, [question.ideal]][pairs.ravel()])
        first, second = np.maximum(gains, _LEAST_GAIN).reshape(-1, 2).T
        return list(
            (first / second).clip(1 / answers.LARGEST_RATIO, answers.LARGEST_RATIO).tolist()
        )

    def _ranking(self, question: Question) -> list[list[int]]:
        values = self._judged(question, question.options)
        groups: list[list[int]] = []
        for index in np.argsort(-values, kind="stable").tolist():
            if groups and np.isclose(values[index], values[groups[-1][0]], rtol=_TIE, atol=0):
                groups[-1].append(index)
            else:
                groups.append([index])
        return groups

    def _choice(self, question: Question) -> int | list[int]:
        best = self._ranking(question)[0]
        return best[0] if len(best) == 1 else best

    def _pair(self, question: Question) -> int | str:
        best = self._ranking(question)[0]
        return best[0] if len(best) == 1 else answers.TIE

    def _step(self, question: Question) -> int:
        return min(self._ranking(question)[0])

    def _losses(self, question: Question, point: Array, share: float) -> Array:
        """The value (k,) lost if each objective in turn worsens by `share` of its range."""
        span = np.abs(question.ideal - question.nadir)
        worse = point - np.diag(question.signs * span * share)
        values = self._exact(np.r_[[point], worse])
        return np.asarray(values[0] - values[1:])

    def _tradeoffs(self, question: Question) -> list[str]:
        assert question.current is not None
        span = np.abs(question.ideal - question.nadir)
        moves = question.signs * question.options / np.where(span > 0, span, np.inf)
        effects = moves * self._losses(question, question.current, 1e-3) / 1e-3
        net = effects.sum(axis=1) + self._jitter(question, len(moves)) * np.abs(moves).max(axis=1)
        unsure = np.abs(net) <= _UNSURE * np.abs(effects).sum(axis=1)
        return list(np.where(unsure, "unsure", np.where(net > 0, "yes", "no")).tolist())

    def _jitter(self, question: Question, count: int) -> Array:
        """Noise on slopes, which are in value for a whole range."""
        return self._rng.normal(0, self._noise * self._ends(question)[1], count)

    def _hold(self, question: Question) -> int:
        """The objective whose loss would hurt most. Beyond the ideal, more is worth nothing."""
        signs = question.signs
        point = signs * np.minimum(signs * question.options[0], signs * question.ideal)
        slopes = self._losses(question, point, 0.05) / 0.05 + self._jitter(question, len(point))
        return max(question.allowed, key=lambda objective: slopes[objective])

    _improve = _hold
