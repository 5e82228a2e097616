"""What a study has learned, as a person would say it."""

from __future__ import annotations

import re
from itertools import groupby
from typing import Any

import numpy as np

from solvers import display
from solvers.problem import Problem
from solvers.reading.units import is_money
from solvers.search.ranges import Ranges
from solvers.statements.objective import Objective
from solvers.statements.traits import Trait

_SLIGHT = 0.02  # a share of the scale that is not worth a sentence
_IN_WORDS = {"min": "minute", "h": "hour", "s": "second"}


def lessons_of(problem: Problem, ranges: Ranges, learned: dict[str, Any]) -> list[str]:
    objectives = {o.name: o for o in problem.objectives}
    spans = dict(zip(objectives, np.abs(ranges.ideal - ranges.nadir), strict=True))
    lessons = [
        _on_rate(rate, objectives[rate["objective"]], objectives[rate["reference"]], spans)
        for rate in learned.get("tradeoffs", ())
    ]
    traits = {trait.name: trait for trait in problem.program.traits}
    for name, tastes in groupby(learned.get("tastes", ()), key=lambda taste: taste["trait"]):
        lessons.append(_on_trait(traits[name], list(tastes)))
    if gain := learned.get("left_to_gain"):
        lessons.append(f"More questions are expected to gain {display.share(gain)} of your scale.")
    return lessons


def _on_rate(
    rate: dict[str, Any], objective: Objective, reference: Objective, spans: dict[str, float]
) -> str:
    # One unit, unless that is out of all proportion to the objective's range.
    span = spans[objective.name]
    step = 1.0 if objective.levels or 2 <= span <= 1e4 else 10 ** np.floor(np.log10(span / 2))
    ends = (step * rate[end] for end in ("value", "low", "high"))
    worth, low, high = (reference.style.marked(display.rough(end, 2)) for end in ends)
    name, unit = reference.spoken
    price = f"{worth} {unit} of {name}" if is_money(unit) else _gain(reference, worth)
    if len(objective.levels) == 2:
        worse, better = objective.levels[:: 1 if objective.sense == "max" else -1]
        gain = f"{objective.name} “{better}” in place of “{worse}”"
    else:
        gain = _gain(objective, objective.style.marked(display.rough(step)))
    return f"{gain} is worth about {price} to you (likely {low} to {high})."


def _gain(objective: Objective, amount: str) -> str:
    """A gain in words, such as "1 minute less of Commute"."""
    name, unit = objective.spoken
    unit = "steps" if objective.levels else f"{_IN_WORDS[unit]}s" if unit in _IN_WORDS else unit
    if amount == "1" and re.fullmatch(r"[a-z]{2,}[^si]s", unit):
        unit = unit[:-1]
    way = "more" if objective.sense == "max" else "less"
    return " ".join(filter(None, (amount, unit, way, "of", name)))


def clear_ends(tastes: list[dict[str, Any]]) -> tuple[dict[str, Any], dict[str, Any]] | None:
    """The worst and the best of one trait's `tastes`, if the answers tell them apart."""
    ranked = sorted(tastes, key=lambda taste: taste["value"])
    is_clear = ranked and ranked[-1]["low"] - ranked[0]["high"] > _SLIGHT
    return (ranked[0], ranked[-1]) if is_clear else None


def _on_trait(trait: Trait, tastes: list[dict[str, Any]]) -> str:
    if (ends := clear_ends(tastes)) is None:
        return f"Your answers show no clear taste in {trait.name}."
    worst, best = ends
    gap = best["value"] - worst["value"]
    if trait.levels:
        liking = f"{best['level']} best and {worst['level']} least"
    else:
        liking = f"about {trait.text(best['level'])} best and {trait.text(worst['level'])} least"
    return f"In {trait.name} you like {liking}: about {100 * gap:.0f} points of 100 apart."
