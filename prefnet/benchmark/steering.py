"""How a simulated person steers a study."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from prefnet.benchmark.habits import Habits
from prefnet.study.steering import index_of
from prefnet.study.study import Study
from solvers.checks import Array
from solvers.dialogue.question import Judge, Question
from solvers.dialogue.ratings import UNACCEPTABLE
from solvers.errors import InfeasibleError


def breaches(question: Question, z: Array, limits: Mapping[str, float]) -> Array:
    """Which objectives of the points `z` (n, k) are worse than their `limits`, (n, k)."""
    worst = np.full(len(question.objectives), np.nan)
    for name, value in limits.items():
        worst[index_of(question.objectives, name)] = value
    return np.asarray(question.signs * (z - worst) < 0)


class Steering:
    def __init__(self, judge: Judge, habits: Habits, limits: Mapping[str, float], seed: int):
        self.judge, self.habits, self.limits = judge, habits, limits
        self.rng = np.random.default_rng([seed, 2])

    def take_turn(
        self, study: Study, question: Question, answer: Callable[[Question], Any]
    ) -> None:
        habits, takes = self.habits, study.controller.takes
        broken = breaches(question, question.options, self.limits)
        if broken.any() and takes("limit") and self.rng.random() < habits.states_limits:
            for name, value in self.limits.items():
                if broken[:, index_of(question.objectives, name)].any():
                    study.limit(name, value)
            return
        if question.may_stop and self.rng.random() < habits.accepts:
            study.accept(self.judge.favourites(question)[0])
            return
        given = answer(question)
        if question.kind == "ratings" and broken.any():
            given = [UNACCEPTABLE if b.any() else r for b, r in zip(broken, given, strict=True)]
        study.tell(given)
        draw = self.rng.random()
        if (
            draw < habits.aims + habits.critiques
            and takes("aim")
            and question.round != question.rounds
        ):
            self._wish(study, question, is_aim=draw < habits.aims)

    def _wish(self, study: Study, question: Question, *, is_aim: bool) -> None:
        option = self.judge.favourites(question)[0]
        point, names = question.options[option], [o.name for o in question.objectives]
        wish = self.judge.wish(question, point)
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
