"""From people's values to their shares, and from those to the merit of a solution for all."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import torch

from prefnet.group.participation import floors_of
from prefnet.study.result import Result
from prefnet.study.view import StudyView
from solvers.checks import Array
from solvers.subproblems.conflicts import shrunk

_TIE = 1e-3  # the weight of the mean share beside the least
_NEXT_BEST = 0.99  # the highest share of any solution but a person's own best

Value = Callable[[torch.Tensor], torch.Tensor]  # from z (..., k) to points out of 100


def merit(shares: Array, rule: str) -> Array:
    """The group's merit (...) of `shares` (people, ...)."""
    mean = shares.mean(axis=0)
    return np.asarray(mean if rule == "mean" else shares.min(axis=0) + _TIE * mean)


def between(values: Array, low: Array, high: Array) -> Array:
    """`values` (people, ...) as shares. To whom all is the same, everything is the best."""
    spans = np.where(high > low, high - low, np.inf)
    return np.asarray(1 - ((high - values.T) / spans).T)


def with_bests_first(shares: Array, is_best: Array, has_best: Array) -> Array:
    """Whatever a model says, a person's own best is the one solution with their whole share.

    `shares` and `is_best` are (people, solutions), and `has_best` (people,).
    """
    ceilings = np.where(has_best, _NEXT_BEST, 1.0)[:, None]
    return np.where(is_best, 1.0, np.minimum(shares, ceilings))


def nearness_to(taken: Result, z: Array) -> Value:
    """The value function of somebody who only took an option: the nearer to its `z` the better."""
    spans = np.abs(taken.ranges.ideal - taken.ranges.nadir)
    slopes = torch.tensor(taken.problem.signs / np.where(spans > 0, spans, np.inf))
    own = torch.tensor(z)
    return lambda other: -100 * (((own - other) * slopes).relu().square().sum(-1) + 1e-12).sqrt()


def clashing_limits(
    studies: Sequence[StudyView], can_be_met: Callable[[Array], bool]
) -> list[tuple[int, int]]:
    """The person and the objective of some limits that cannot hold together; none if all can."""
    floors = np.array([floors_of(study) for study in studies])

    def are_feasible(limits: list[tuple[int, int]]) -> bool:
        joint = np.full(floors.shape[1], -np.inf)
        for person, objective in limits:
            joint[objective] = max(joint[objective], floors[person, objective])
        return can_be_met(joint)

    strictest = enumerate(floors.argmax(axis=0).tolist())
    limits = [(person, i) for i, person in strictest if np.isfinite(floors[person, i])]
    return [] if not limits or are_feasible(limits) else sorted(shrunk(limits, are_feasible)[0])
