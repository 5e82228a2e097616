"""A simulated decision maker, who answers from a value function that no method sees."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.stats import rankdata

from prefnet.benchmark.habits import Habits
from prefnet.study.steering import index_of
from prefnet.study.study import Study
from solvers import checks
from solvers.checks import Array
from solvers.dialogue.question import Question
from solvers.dialogue.ratings import UNACCEPTABLE
from solvers.errors import InfeasibleError, PrefnetError

ValueFunction = Callable[[Array], Any]

_TIE = 1e-12  # relative difference below which two values are equal
_LOWEST, _HIGHEST = 20, 90  # the ratings over which a relative person spreads each round
# A wish moves this share of the ranges, and less each round. It asks a little more of everything.
_STRIDE, _SETTLING, _HOPE, _VAGUE = 0.25, 0.7, 0.3, 0.3


class SimulatedDM:
    """A simulated decision maker.

    Args:
        value: Maps objective values (..., k), in the user's units, to (...); higher is better.
        noise: Each judgment's standard deviation, as a share of value(ideal) - value(nadir).
        seed: Of the noise and the slips.
        resolution: Ratings are rounded to multiples of this: 1 gives whole points out of 100.
        habits: "typical", which has real people's noise unless `noise` is set, or "human"; or a
            dict or text with any of `rounding`, `relative`, `by_rank`, `shift`,
            `slips`, `settling`, `ignores`, `aims`, `critiques`, `accepts` and `states_limits`,
            such as "rounding=5, slips=0.05". They steer only in `solve` and `run_trial`.
        limits: By objective, the worst value that they can live with.

    Raises:
        PrefnetError: If a habit is unknown, or a number is out of its range.

    Example:
        >>> person = prefnet.SimulatedDM(lambda z: z.sum(axis=-1), habits="rounding=10")
        >>> {rating % 10 for rating in person.answer(study.ask())}
        {0.0}
    """

    def __init__(
        self,
        value: ValueFunction,
        noise: float = 0.0,
        seed: int = 0,
        *,
        resolution: float = 0.0,
        habits: Any = None,
        limits: Mapping[str, float] | None = None,
    ) -> None:
        if not callable(value):
            raise PrefnetError("value must be a function of the objective values.")
        rounding = checks.positive(resolution, "resolution", or_zero=True)
        self.habits = Habits.of(habits, noise=noise, rounding=rounding)
        self._limits = limits or {}
        self._judge = _Judge(value, self.habits, checks.whole(seed, "seed", 0), self._limits)
        self._rng = np.random.default_rng([seed, 2])  # for steering

    def answer(self, question: Question) -> Any:
        """An answer to `question`, in the form that `Study.tell` takes."""
        return question.form.simulated(question, self._judge)

    def steer_or_answer(self, study: Study, question: Question) -> None:
        """Answer the open `question` of `study`, and steer it as their habits have them do."""
        habits, takes = self.habits, study.controller.takes
        broken = _breaches(question, question.options, self._limits)
        if broken.any() and takes("limit") and self._rng.random() < habits.states_limits:
            for name, value in self._limits.items():
                if broken[:, index_of(question.objectives, name)].any():
                    study.limit(name, value)
            return
        if question.may_stop and self._rng.random() < habits.accepts:
            study.accept(self._judge.favourites(question)[0])
            return
        given = self.answer(question)
        if question.kind == "ratings" and broken.any():
            given = [UNACCEPTABLE if b.any() else r for b, r in zip(broken, given, strict=True)]
        study.tell(given)
        draw = self._rng.random()
        is_last = question.round == question.rounds
        if draw < habits.aims + habits.critiques and takes("aim") and not is_last:
            self._wish(study, question, is_aim=draw < habits.aims)

    def _wish(self, study: Study, question: Question, *, is_aim: bool) -> None:
        option = self._judge.favourites(question)[0]
        point, names = question.options[option], [o.name for o in question.objectives]
        wish = self._judge.wish(question, point)
        if is_aim:
            study.aim(dict(zip(names, wish.tolist(), strict=True)))
            return
        span = question.ideal - question.nadir
        order = np.argsort((wish - point) / np.where(span != 0, span, np.inf))
        # If one objective cannot pay for the gain, they offer the next as well.
        for count in range(1, len(names)):
            with contextlib.suppress(InfeasibleError):
                study.critique(option, [names[order[-1]]], [names[i] for i in order[:count]])
                return


def _breaches(question: Question, z: Array, limits: Mapping[str, float]) -> Array:
    """Which objectives of the points `z` (n, k) are worse than their `limits`, (n, k)."""
    worst = np.full(len(question.objectives), np.nan)
    for name, value in limits.items():
        worst[index_of(question.objectives, name)] = value
    return np.asarray(question.signs * (z - worst) < 0)


def ignoring(value: ValueFunction, objective: int | None, ideal: Array) -> ValueFunction:
    """`value` for a person to whom one `objective` is always as good as its `ideal` (k,)."""
    if objective is None:
        return value
    is_ignored = np.arange(len(ideal)) == checks.whole(objective, "ignores", 0, len(ideal) - 1)
    return lambda z: value(np.where(is_ignored, ideal, z))


class _Judge:
    """The `Judge` that each kind of question builds its answer from."""

    def __init__(
        self, value: ValueFunction, habits: Habits, seed: int, limits: Mapping[str, float]
    ) -> None:
        self.value, self.habits, self.seed, self.limits = value, habits, seed, limits
        self.rng = np.random.default_rng(seed)

    def _exact(self, question: Question, z: Array) -> Array:
        value = ignoring(self.value, self.habits.ignores, question.ideal)
        values = checks.numbers(value(z.copy()), "The simulated person's value")
        if values.shape != z.shape[:-1]:
            raise PrefnetError(
                f"value must map (..., k) to (...), but for {z.shape} it gave {values.shape}."
            )
        return values

    def _ends(self, question: Question) -> tuple[float, float]:
        """The value of the nadir, and the height of the ideal above it."""
        low, high = self._exact(question, np.array([question.worst, question.ideal]))
        return low, abs(high - low) or 1.0

    def _felt(self, question: Question, z: Array) -> Array:
        """The values (n,) as they seem in this round."""
        values, share = self._exact(question, z), self.habits.settling * (3 - question.round) / 2
        if share <= 0:
            return values
        low, height = self._ends(question)
        span = question.ideal - question.worst
        weights = np.random.default_rng([self.seed, 1]).dirichlet(np.full(len(span), 2.0))
        first_thoughts = (z - question.worst) / np.where(span != 0, span, np.inf) @ weights
        return np.asarray((1 - share) * values + share * (low + height * first_thoughts))

    def _judged(self, question: Question, z: Array) -> Array:
        values = self._felt(question, z)
        if self.limits:
            is_out = _breaches(question, z, self.limits).any(axis=1)
            values = np.where(is_out, self._ends(question)[0], values)
        return values + self.errors(question, len(z)) if self.habits.noise else values

    def _gains(self, question: Question, z: Array) -> Array:
        low, height = self._ends(question)
        return (self._judged(question, z) - low) / height

    def _slipped(self, values: Array, low: float, high: float) -> Array:
        if not self.habits.slips:
            return values
        is_slip = self.rng.random(len(values)) < self.habits.slips
        return np.where(is_slip, self.rng.uniform(low, high, len(values)), values)

    def gains(self, question: Question, z: Array) -> Array:
        return self._slipped(self._gains(question, z), 0, 1)

    def ratings(self, question: Question) -> Array:
        habits, ratings = self.habits, 100 * self._gains(question, question.options)
        if habits.relative or habits.by_rank or habits.shift:
            ratings = (
                (1 - habits.relative - habits.by_rank) * ratings
                + habits.relative * _spread_out(ratings)
                + habits.by_rank * _spread_out(rankdata(ratings))
                + self.rng.normal(0, habits.shift)
            ).clip(0, 100)
        ratings, step = self._slipped(ratings, 0, 100), habits.rounding
        return np.asarray((ratings / step).round() * step if step else ratings)

    def tiers(self, question: Question) -> list[list[int]]:
        groups = self._tiers(question)
        for option in range(len(question.options)) if self.habits.slips else ():
            if self.rng.random() < self.habits.slips:
                groups = [rest for group in groups if (rest := [i for i in group if i != option])]
                groups.insert(self.rng.integers(len(groups) + 1), [option])
        return groups

    def favourites(self, question: Question) -> list[int]:
        if self.habits.slips and self.rng.random() < self.habits.slips:
            return [int(self.rng.integers(len(question.options)))]
        return self._tiers(question)[0]

    def _tiers(self, question: Question) -> list[list[int]]:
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
        worse = point - np.diag(question.signs * span * share)
        values = self._felt(question, np.r_[[point], worse])
        return np.asarray((values[0] - values[1:]) / share)

    def wish(self, question: Question, point: Array) -> Array:
        """More of what would help most, and less of the rest. They do not know the front."""
        span = question.ideal - question.nadir
        rng = np.random.default_rng([self.seed, 3, question.round])
        slopes = self.slopes(question, point, 0.1) * rng.lognormal(0, _VAGUE, len(point))
        leaning = (slopes - slopes.mean()) / (np.ptp(slopes) or 1.0)
        stride = _STRIDE * _SETTLING ** (question.round - 1)
        move = stride * (2 * leaning + _HOPE + rng.normal(0, _VAGUE, len(point)))
        ends = np.sort([question.nadir, question.ideal], axis=0)
        return np.asarray(np.clip(point + span * move, *ends))

    def errors(self, question: Question, count: int) -> Array:
        return self.rng.normal(0, self.habits.noise * self._ends(question)[1], count)


def _spread_out(values: Array) -> Array:
    shares = (values - values.min()) / np.ptp(values) if np.ptp(values) else 0 * values + 0.5
    return np.asarray(_LOWEST + (_HIGHEST - _LOWEST) * shares)
