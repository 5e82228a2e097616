"""What the ensemble learned, in the user's terms."""

from __future__ import annotations

from typing import Any

import numpy as np
from msgspec import Struct, field

from prefnet.methods.belief import Belief
from prefnet.models.flexible import FlexibleNetwork
from prefnet.models.surrogate import each_member
from solvers.checks import Array
from solvers.methods.base import Context
from solvers.subproblems.base import Solution

_CURRENCIES = {"eur", "usd", "gbp", "chf", "jpy", "cny", "inr", "€", "$", "£", "¥"}
# A rate whose range spans more than this factor says nothing that a person could use.
_WIDEST_RATE = 25.0
# No network is exactly the person, least of all in its slopes, however many answers it has. This is
# the prior standard deviation of the log-ratio: model discrepancy (Kennedy and O'Hagan, 2001).
_DISCREPANCY = 0.15
_DRAWS = 2000
_AGREED = 0.9  # the share of members that must have a cut-off before it is mentioned


class Estimate(Struct):
    objective: str
    value: float
    low: float
    high: float


class Rate(Estimate):
    """What one unit of `objective` is worth, in units of `reference`."""

    reference: str


class Learned(Struct):
    """`result.learned`, and the model."""

    importances: list[Estimate]
    tradeoffs: list[Rate]
    noise: float
    left_to_gain: float | None
    model: dict[str, Any]
    cut_offs: list[Estimate] = field(default_factory=list)
    another_round: bool = False
    favourite: str | None = None


def importances_and_rates(context: Context, belief: Belief, solution: Solution) -> dict[str, Any]:
    """Each objective's share of the value's slope at `solution`, and its worth in one of them.

    Each figure is the members' median, with a range that holds the truth about 80% of the
    time. A rate that the answers do not pin down is left out.
    """
    subproblems, objectives = context.subproblems, context.problem.objectives
    point = np.tile(subproblems.normalize(solution.z), (len(belief.weights), 1, 1))
    slopes = np.nan_to_num(each_member(belief.network, belief.weights)(point)[1][:, 0])
    varying = np.flatnonzero(context.ranges.ideal != context.ranges.nadir)
    slopes = np.resize(np.maximum(slopes, 1e-12), (_DRAWS, subproblems.count))
    slopes *= np.random.default_rng(0).lognormal(0, _DISCREPANCY, slopes.shape)
    shares = slopes / slopes[:, varying].sum(axis=1, keepdims=True)
    money = [i for i in varying if objectives[i].unit.casefold() in _CURRENCIES]
    reference = money[0] if money else varying[np.median(shares, axis=0)[varying].argmax()]
    importances: list[dict[str, Any]] = []
    tradeoffs: list[dict[str, Any]] = []
    for i in varying:
        named: dict[str, Any] = {"objective": objectives[i].name}
        importances.append(named | _estimate(shares[:, i]))
        units = subproblems.span[reference] / subproblems.span[i]
        rate = _estimate(units * slopes[:, i] / slopes[:, reference])
        if i != reference and rate["high"] <= _WIDEST_RATE * rate["low"]:
            tradeoffs.append(named | {"reference": objectives[reference].name} | rate)
    return {"importances": importances, "tradeoffs": tradeoffs}


def cut_offs(context: Context, belief: Belief) -> list[dict[str, Any]]:
    """For each objective that most members have a cut-off on, the worst value that passes it."""
    if not isinstance(belief.network, FlexibleNetwork) or belief.has_likings:
        return []
    levels = belief.weights[:, belief.network.steps].cpu().numpy().clip(max=0.95)
    # One solution beyond a level is no evidence: it may have been disliked for any reason.
    second_worst = np.sort(context.points(sorted(context.history.judged)), axis=0)[:2].max(axis=0)
    found = []
    for i in np.flatnonzero((levels > second_worst.clip(min=0)).mean(axis=0) >= _AGREED):
        values = context.subproblems.denormalize(levels[levels[:, i] > 0])[:, i]
        found.append({"objective": context.problem.objectives[i].name, **_estimate(values)})
    return found


def _estimate(samples: Array) -> dict[str, float]:
    low, value, high = np.percentile(samples, [10, 50, 90]).tolist()
    return {"value": value, "low": low, "high": high}
