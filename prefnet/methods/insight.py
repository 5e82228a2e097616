"""What the ensemble learned, in the user's terms."""

from __future__ import annotations

from typing import Any

import numpy as np
from msgspec import Struct, field

from prefnet.methods.belief import Belief
from prefnet.methods.rows import RowWorths
from prefnet.models.flexible import FlexibleNetwork
from prefnet.models.surrogate import each_member
from solvers.checks import Array
from solvers.methods.base import Context
from solvers.reading.units import is_money
from solvers.subproblems.solutions import Solution

# A rate whose range spans more than this factor says nothing that a person could use.
_WIDEST_RATE = 25.0
# No network is exactly the person, least of all in its slopes, however many answers it has. This is
# the prior standard deviation of the log-ratio: model discrepancy (Kennedy and O'Hagan, 2001).
_DISCREPANCY = 0.05
# So much more where the options lie on one flat face, across which only the network's form speaks.
_FLAT_DISCREPANCY, _FLAT = 0.25, 0.03
_TRIMMED = 0.8  # the quantile at which the members' gains are cut off
_DRAWS = 2000
_LEVELS = 11  # at which a free number's worth is given, at most
_AGREED = 0.9  # the share of members that must have a cut-off before it is mentioned


class Estimate(Struct):
    objective: str
    value: float
    low: float
    high: float


class Rate(Estimate):
    """What one unit of `objective` is worth, in units of `reference`."""

    reference: str


class Taste(Struct):
    """What a trait's `level` adds to the result, in place of its own, as a share of the scale."""

    trait: str
    level: str | float
    value: float
    low: float
    high: float


class Learned(Struct):
    """`result.learned`, the model, and the worths of a table's rows."""

    importances: list[Estimate]
    tradeoffs: list[Rate]
    noise: float
    left_to_gain: float | None
    model: dict[str, Any]
    cut_offs: list[Estimate] = field(default_factory=list)
    another_round: bool = False
    favourite: str | None = None
    tastes: list[Taste] = field(default_factory=list)
    rows: RowWorths | None = None


def importances_and_rates(context: Context, belief: Belief, solution: Solution) -> dict[str, Any]:
    """Each objective's share of the value's slope at `solution`, and its worth in one of them.

    A share is the members' mean, so that they add up to 1, and a rate their median. A range is
    meant to hold the truth 80% of the time. A rate that the answers do not pin down is left out.
    """
    subproblems, objectives = context.subproblems, context.problem.objectives
    point = np.tile(subproblems.inputs([solution]), (len(belief.weights), 1, 1))
    gradients = each_member(belief.network, belief.weights)(point)[1]
    slopes = np.nan_to_num(gradients[:, 0, : subproblems.count])
    varying = np.flatnonzero(context.ranges.ideal != context.ranges.nadir)
    # Rows may differ in their traits alone. And ranges are checked only for a study's own answers.
    if not (len(varying) and context.history.judged):
        return {"importances": [], "tradeoffs": []}
    slopes = np.resize(np.maximum(slopes, 1e-12), (_DRAWS, subproblems.count))
    discrepancy = _discrepancy(context, varying) / (1 if belief.is_sampled else 2)
    slopes *= np.random.default_rng(0).lognormal(0, discrepancy, slopes.shape)
    shares = slopes / slopes[:, varying].sum(axis=1, keepdims=True)
    money = [i for i in varying if is_money(objectives[i].spoken[1])]
    reference = money[0] if money else varying[np.median(shares, axis=0)[varying].argmax()]
    importances: list[dict[str, Any]] = []
    tradeoffs: list[dict[str, Any]] = []
    for i in varying:
        named: dict[str, Any] = {"objective": objectives[i].name}
        low, high = np.percentile(shares[:, i], [10, 90]).tolist()
        mean = float(shares[:, i].mean())
        importances.append(named | {"value": mean, "low": min(low, mean), "high": max(high, mean)})
        units = subproblems.span[reference] / subproblems.span[i]
        rate = _estimate(units * slopes[:, i] / slopes[:, reference])
        if i != reference and rate["high"] <= _WIDEST_RATE * rate["low"]:
            tradeoffs.append(named | {"reference": objectives[reference].name} | rate)
    return {"importances": importances, "tradeoffs": tradeoffs}


def _discrepancy(context: Context, varying: Array) -> float:
    shown = context.points(context.history.shown)[:, varying]
    thickness = np.linalg.eigvalsh(np.atleast_2d(np.cov(shown.T, bias=True)))[0]
    return float(_DISCREPANCY + _FLAT_DISCREPANCY / (1 + thickness / _FLAT**2))


def left_to_gain(belief: Belief, gains: Array) -> float:
    """The gain that further questions may bring, from what each member (members,) expects its own
    optimum to gain over the result.

    The few that expect most have shapes that people seldom do, and would double the mean. But
    particles that have not settled spread too little as it is.
    """
    if belief.is_sampled and belief.diagnostics.get("converged"):
        gains = np.minimum(gains, np.quantile(gains, _TRIMMED))
    return float(gains.mean())


def tastes(context: Context, belief: Belief, solution: Solution) -> list[dict[str, Any]]:
    """A `Taste` for each level of each category, and for some values of each free number."""
    table, k = context.problem.table, context.subproblems.count
    assert table is not None
    own = context.subproblems.inputs([solution])
    found = []
    for column, trait in enumerate(table.traits, k):
        levels = table.some_values_in(column, len(trait.levels) or _LEVELS)
        varied = np.tile(table.filled[table.positions(solution.x)], (len(levels), 1))
        varied[:, column] = levels
        coded = table.coding(varied[:, k:])
        inputs = own.repeat(len(levels), axis=0)
        inputs[:, k : k + coded.shape[1]] = coded
        gains = belief.worth_draws(inputs) - belief.worth_draws(own)
        for level, draws in zip(levels.tolist(), gains.T, strict=True):
            name = trait.text(level) if trait.levels else level
            found.append({"trait": trait.name, "level": name, **_estimate(draws)})
    return found


def cut_offs(context: Context, belief: Belief) -> list[dict[str, Any]]:
    """For each objective that most members have a cut-off on, the worst value that passes it."""
    if not isinstance(belief.core, FlexibleNetwork) or belief.has_likings:
        return []
    if not context.history.judged:
        return []
    levels = belief.weights[:, belief.core.steps].cpu().numpy().clip(max=0.95)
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
