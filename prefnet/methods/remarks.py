"""What `ensemble` tells the person about their own answers."""

from __future__ import annotations

from prefnet.methods.belief import Belief, Slip
from prefnet.methods.insight import cut_offs
from solvers import display
from solvers.dialogue.evidence import Rated
from solvers.dialogue.history import History
from solvers.methods.base import Context

_POOR_FIT = 0.1  # noise, as a share of the scale, that is well beyond a careless person's
_POOR_MISFIT = 0.13  # random ratings, which can pass for many slips and little noise, exceed it
_LEAST_ESS = 3  # fewer effective particles than this are no sample
_MOST_SLIPS = 3  # more than this are no longer slips


def on_answers(context: Context, belief: Belief, *, only_latest: bool = False) -> list[str]:
    """A poor fit, likely slips and suspected cut-offs. `only_latest` does not repeat old slips."""
    history = context.history
    judged = sum(len(question.options) for question, _ in history)
    is_erratic = len(belief.slips) > max(_MOST_SLIPS, judged / 5) or (
        belief.misfit > _POOR_MISFIT and len(history.rated) > 1
    )
    if belief.noise > _POOR_FIT or is_erratic:
        return ["Your answers do not fit any one preference well, so what was learned is rough."]
    first = len(history.evidence) - 1 if only_latest else 0
    slips = [_on_slip(history, slip) for slip in belief.slips if slip.answer >= first]
    objectives = {objective.name: objective for objective in context.problem.objectives}
    limits = []
    for found in cut_offs(context, belief):
        objective = objectives[found["objective"]]
        side = "below" if objective.sense == "max" else "above"
        span = abs(context.ranges.ideal - context.ranges.nadir)[
            list(objectives).index(objective.name)
        ]
        level, low, high = (
            display.number(found[end], 30 * span) for end in ("value", "low", "high")
        )
        about = f"{level} {objective.unit}".rstrip() + f" ({low} to {high})" * (low != high)
        limits.append(f"You seem to turn down anything with {objective.name} {side} about {about}.")
    return slips[-_MOST_SLIPS:] + limits


def on_sampling(belief: Belief) -> list[str]:
    if belief.diagnostics.get("ess", _LEAST_ESS) < _LEAST_ESS:
        return ["Learning had not fully settled, so the ranges given may be too narrow."]
    return []


def _on_slip(history: History, slip: Slip) -> str:
    event = history.informative[slip.answer][0]
    assert event.question is not None
    label = event.question.labels[event.question.ids.index(slip.solution)]
    place = f"{label} in {'round' if event.question.rounds else 'question'} {event.question.round}"
    if slip.expected is None or event.question.kind != "ratings":
        return f"What you said of {place} does not fit your other answers. Was it a slip?"
    given = event.answer[event.question.ids.index(slip.solution)]
    if isinstance(given, str):
        return f"You called {place} unacceptable, although it is much like others that you liked."
    expected = 5 * round(min(max(slip.expected, 0), 100) / 5)
    return (
        f"You gave {given:g} to {place}, where your other answers suggest about {expected}. "
        "Was it a slip?"
    )


def on_result(history: History, best: int) -> list[str]:
    """A remark if the person put another solution above `best`, the last time that they saw it."""
    for evidence in reversed(history.evidence):
        if isinstance(evidence, Rated):
            places = {solution: -value for solution, value in evidence.values.items()}
        else:
            places = {solution: i for i, tier in enumerate(evidence.tiers) for solution in tier}
        places = {i: place for i, place in places.items() if i == best or i in history.eligible}
        if best in places:
            note = "You put another solution higher, but your answers as a whole favour this one."
            return [note] if places[best] > min(places.values()) + 1e-9 else []
    return []
