"""The parameters that an Optuna study's trials have asked for so far, as a space."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.checks import Array
from solvers.statements.space import Condition, Dimension, Space

_AGREEING = 3  # trials


def dimension_of(distribution: Any) -> Dimension:
    if hasattr(distribution, "choices"):
        return Dimension.choice(distribution.choices)
    kind = int if type(distribution).__name__.startswith("Int") else float
    step = distribution.step or 0
    return Dimension(distribution.low, distribution.high, step, distribution.log, kind)


def fixed_by(sampler: Any) -> Mapping[str, Any]:
    """The parameters that a `PartialFixedSampler` holds. It has no public list of them."""
    return dict(getattr(sampler, "_fixed_params", {}))


class Parameters:
    """`space` has a dimension for each of the `names`, in which the trials lie at `points`.

    A parameter that a trial lacks stands at the middle of its range.
    """

    def __init__(self, trials: Sequence[Any], fixed: Mapping[str, Any]) -> None:
        latest = {
            name: distribution
            for trial in trials
            for name, distribution in trial.distributions.items()
            if name not in fixed
        }
        self.names = sorted(latest)
        # Each trial's value of each parameter, and the bounds that it asked for.
        rows = [[_entry(trial, name, latest[name]) for name in self.names] for trial in trials]
        entries = np.reshape(rows, (len(trials), len(self.names), 3))
        dimensions = [_covering(latest[n], entries[:, i, 1:]) for i, n in enumerate(self.names)]
        whole = Space(dimensions)
        is_absent = np.isnan(entries[..., 0])
        middle = whole.at(np.full(whole.size, 0.5))
        entries = np.where(is_absent[..., None], middle[:, None], entries)
        self.points = entries[..., 0]
        # Any other trial may have ended before it asked for all of its parameters.
        is_complete = np.array([trial.state.name == "COMPLETE" for trial in trials], dtype=bool)
        complete = entries[is_complete]
        conditions = []
        # Parents come before their children, which are absent more often.
        for child in np.argsort(is_absent.sum(axis=0), kind="stable").tolist():
            own = _conditions(whole, child, complete, is_absent[is_complete])
            conditions += own
            if not own:
                asked = entries[~is_absent[:, child], child, 1:]
                dimensions[child] = _lately(dimensions[child], asked)
        self.space = Space(dimensions, conditions)


def _entry(trial: Any, name: str, latest: Any) -> list[float]:
    """NaN if the trial did not use that parameter, or not in today's way."""
    try:
        asked = dimension_of(trial.distributions[name])
        return [float(latest.to_internal_repr(trial.params[name])), asked.low, asked.high]
    except (KeyError, TypeError, ValueError):
        return [np.nan] * 3


def _covering(latest: Any, bounds: Array) -> Dimension:
    dimension = dimension_of(latest)
    low = float(np.nanmin(bounds, initial=dimension.low))
    high = float(np.nanmax(bounds, initial=dimension.high))
    if dimension.options:
        return dimension
    return replace(dimension, low=low, high=high, is_log=dimension.is_log and low > 0)


def _lately(dimension: Dimension, bounds: Array) -> Dimension:
    """Narrow a dimension if the latest `bounds` (trials, 2) show that the user has done so."""
    latest = bounds[-_AGREEING:]
    if dimension.options or len(latest) < _AGREEING or (latest != latest[-1]).any():
        return dimension
    return replace(dimension, low=float(latest[-1, 0]), high=float(latest[-1, 1]))


def _conditions(space: Space, child: int, entries: Array, is_absent: Array) -> list[Condition]:
    """Condition the `child` on the first discrete parameter whose value tells its bounds."""
    bounds, kinds = np.unique(entries[:, child, 1:], axis=0, return_inverse=True)
    if len(bounds) < 2:
        return []
    for parent in np.argsort(space.counts, kind="stable").tolist():
        is_there = ~is_absent[:, parent]
        is_above = is_there[~is_absent[:, child]].all() and parent != child
        is_sibling = is_absent[:, child].any() and (is_there != is_absent[:, child]).all()
        values = entries[:, parent, 0]
        distinct = len(np.unique(values))
        # Values that never recur would tell anything.
        tells = len(np.unique(np.c_[values, kinds], axis=0)) == distinct < len(values)
        if tells and is_above and not (is_sibling or space.is_continuous[parent]):
            return [
                Condition(child, parent, np.unique(values[kinds == kind]), low, high)
                for kind, (low, high) in enumerate(bounds)
            ]
    return []
