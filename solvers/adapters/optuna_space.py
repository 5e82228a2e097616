"""The parameters that an Optuna study's trials have asked for so far, as a space."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.checks import Array
from solvers.statements.space import Condition, Dimension, Space


def dimension_of(distribution: Any) -> Dimension:
    if hasattr(distribution, "choices"):
        return Dimension.choice(distribution.choices)
    kind = int if type(distribution).__name__.startswith("Int") else float
    step = distribution.step or 0
    return Dimension(distribution.low, distribution.high, step, distribution.log, kind)


class Parameters:
    """`space` has a dimension for each of the `names`, in which the trials lie at `points`."""

    def __init__(self, trials: Sequence[Any]) -> None:
        latest = {
            name: distribution
            for trial in trials
            for name, distribution in trial.distributions.items()
        }
        self.names = sorted(latest)
        dimensions = [_covering(name, latest[name], trials) for name in self.names]
        rows = [[_number(trial, name, latest[name]) for name in self.names] for trial in trials]
        numbers = np.reshape(rows, (len(trials), len(self.names)))
        plain = Space(dimensions)
        self.points = np.where(np.isnan(numbers), plain.usual, numbers)
        is_complete = np.array([trial.state.name == "COMPLETE" for trial in trials], dtype=bool)
        conditions = _conditions(plain, self.points[is_complete], np.isnan(numbers[is_complete]))
        self.space = Space(dimensions, conditions)


def _covering(name: str, latest: Any, trials: Sequence[Any]) -> Dimension:
    """One range may depend on another parameter, so this covers all that were asked for."""
    dimension = dimension_of(latest)
    if dimension.options:
        return dimension
    asked = [trial.distributions[name] for trial in trials if name in trial.distributions]
    ranges = [one for one in asked if not hasattr(one, "choices")]
    low = min(one.low for one in ranges)
    high = max(one.high for one in ranges)
    return replace(dimension, low=low, high=high, is_log=dimension.is_log and low > 0)


def _number(trial: Any, name: str, latest: Any) -> float:
    """NaN if the trial did not use that parameter, or not in today's way."""
    try:
        return float(latest.to_internal_repr(trial.params[name]))
    except (KeyError, TypeError, ValueError):
        return np.nan


def _conditions(space: Space, points: Array, is_absent: Array) -> list[Condition]:
    """For each parameter that some trials lack, a discrete one whose value tells which do."""
    conditions = []
    counts = space.counts
    parents = [i for i in np.argsort(counts, kind="stable").tolist() if np.isfinite(counts[i])]
    # Parents come before their children, which are absent more often.
    for child in np.argsort(is_absent.sum(axis=0), kind="stable").tolist():
        lacks = is_absent[:, child]
        for parent in parents if lacks.any() and not lacks.all() else ():
            idle = np.unique(points[lacks, parent])
            is_there = not is_absent[~lacks, parent].any()
            is_sibling = np.array_equal(is_absent[:, parent], lacks)
            if is_there and not is_sibling and not np.isin(points[~lacks, parent], idle).any():
                conditions.append(Condition(child, parent, idle))
                break
    return conditions
