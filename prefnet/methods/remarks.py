"""What `ensemble` tells the person about their own answers."""

from __future__ import annotations

from prefnet.fitted.pretrained import Pretrained
from prefnet.methods.belief import Belief, Slip
from prefnet.methods.insight import cut_offs
from solvers.dialogue.history import History
from solvers.methods.base import Context

_POOR_FIT = 0.2  # noise, as a share of the scale, that is twice a typical person's
_POOR_MISFIT = 0.145  # midway between typical people's mean errors and those of random ratings
_MOST_SLIPS = 3  # more than this are no longer slips
STAND_IN = (
    "This is the optimum of the study's own network, fitted to the prior. The prior's own optimum "
    "may differ: prefnet.optimize finds that."
)
UNHEEDED = (
    "Your stated importances do not count in this result, since the model is too large to sample. "
    'With engine="smc" they would.'
)
_UNLIKE = 0.7  # the posterior probability from which a person is said to be unlike the population


def on_answers(context: Context, belief: Belief, *, only_latest: bool = False) -> list[str]:
    """A poor fit, likely slips and suspected cut-offs. `only_latest` does not repeat old slips."""
    history = context.history
    judged = sum(len(question.options) for question, _ in history)
    is_erratic = len(belief.slips) > max(_MOST_SLIPS, judged / 5) or (
        belief.misfit > _POOR_MISFIT and len(history.rated) > 1
    )
    if belief.has_likings:
        return ["You seem to like or dislike solutions for reasons that are in no objective."]
    if belief.noise > _POOR_FIT or is_erratic:
        return ["Your answers do not fit any one preference well, so what was learned is rough."]
    first = len(history.evidence) - 1 if only_latest else 0
    slips = [_on_slip(history, slip) for slip in belief.slips if slip.answer >= first]
    objectives = {objective.name: objective for objective in context.problem.objectives}
    spans = abs(context.ranges.ideal - context.ranges.nadir)
    limits = []
    for found in cut_offs(context, belief):
        objective = objectives[found["objective"]]
        side = "below" if objective.sense == "max" else "above"
        span = spans[list(objectives).index(objective.name)]
        ends = (found["value"], found["low"], found["high"])
        level, low, high = (objective.style.text(end, 30 * span) for end in ends)
        about = f"{level} {objective.plain_unit}".rstrip() + f" ({low} to {high})" * (low != high)
        limits.append(
            f"You seem to turn down anything with {objective.title} {side} about {about}."
        )
    return slips[-_MOST_SLIPS:] + limits


def on_population(belief: Belief) -> list[str]:
    core = belief.core
    if isinstance(core, Pretrained) and core.are_outliers(belief.weights).double().mean() > _UNLIKE:
        return [
            "You seem unlike the people that the model was trained on, so your own answers "
            "overrule it."
        ]
    return []


def on_sampling(belief: Belief) -> list[str]:
    if belief.is_sampled and not belief.diagnostics.get("converged", True):
        return ["Learning had not fully settled, so the ranges given may be too narrow."]
    return []


def _on_slip(history: History, slip: Slip) -> str:
    event = history.informative[slip.answer][0]
    assert event.question is not None
    place = event.question.name_of(event.question.ids.index(slip.solution))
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


def name_of(context: Context, solution: int) -> str:
    """A stored solution as the person knows it."""
    label = context.problem.label_of(context.solutions[solution].x)
    return label or context.history.name_of(solution)


def on_favourite(name: str | None) -> list[str]:
    """A note that the result goes against the person's favourite, if one is named."""
    if name is None:
        return []
    return [
        f"You put {name} higher, but your answers as a whole favour this one. "
        "The two are side by side, and you can take either."
    ]
