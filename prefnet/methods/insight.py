"""What the ensemble learned, in the user's terms."""

from __future__ import annotations

from typing import Any

import numpy as np
from msgspec import Struct

from prefnet.learning.surrogate import each_member
from prefnet.methods.belief import Belief
from solvers.checks import Array
from solvers.methods.base import Context
from solvers.subproblems.base import Solution

_CURRENCIES = {"eur", "usd", "gbp", "chf", "jpy", "cny", "inr", "€", "$", "£", "¥"}


class Importance(Struct):
    objective: str
    value: float
    low: float
    high: float


class Rate(Importance):
    """What one unit of `objective` is worth, in units of `reference`."""

    reference: str


class Learned(Struct):
    """`result.learned`, and the model."""

    importances: list[Importance]
    tradeoffs: list[Rate]
    noise: float
    left_to_gain: float | None
    model: dict[str, Any]


def importances_and_rates(context: Context, belief: Belief, solution: Solution) -> dict[str, Any]:
    """Each objective's share of the value's slope at `solution`, and its worth in one of them.

    Each figure is the members' median, with their 10th and 90th percentiles.
    """
    subproblems, objectives = context.subproblems, context.problem.objectives
    point = np.tile(subproblems.normalize(solution.z), (len(belief.weights), 1, 1))
    slopes = np.nan_to_num(each_member(belief.network, belief.weights)(point)[1][:, 0])
    varying = np.flatnonzero(context.ranges.ideal != context.ranges.nadir)
    slopes = np.maximum(slopes, 1e-12)
    shares = slopes / slopes[:, varying].sum(axis=1, keepdims=True)
    money = [i for i in varying if objectives[i].unit.casefold() in _CURRENCIES]
    reference = money[0] if money else varying[np.median(shares, axis=0)[varying].argmax()]
    per_unit = slopes / subproblems.span
    return {
        "importances": [
            {"objective": objectives[i].name, **_summary(shares[:, i])} for i in varying
        ],
        "tradeoffs": [
            {
                "objective": objectives[i].name,
                "reference": objectives[reference].name,
                **_summary(per_unit[:, i] / per_unit[:, reference]),
            }
            for i in varying
            if i != reference
        ],
    }


def _summary(samples: Array) -> dict[str, float]:
    low, value, high = np.percentile(samples, [10, 50, 90]).tolist()
    return {"value": value, "low": low, "high": high}
