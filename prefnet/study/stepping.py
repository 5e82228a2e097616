"""Running one step of a method on a study's record."""

from typing import Any

import numpy as np

from prefnet.study.record import Record, Turn, as_plain_data
from solvers.dialogue.question import Question
from solvers.methods.base import Context, Method, Outcome, State
from solvers.subproblems.base import Subproblems


def next_turn(
    method: Method, record: Record, subproblems: Subproblems, seed: int, monitor: Any
) -> Turn:
    """The turn that follows `record`, which is left as it is."""
    solves, known = subproblems.solves, record.solutions
    subproblems.cut_short = False
    rng = np.random.default_rng([seed, len(record.history)])
    context = Context(subproblems, record.latest_ranges, rng, record.history, list(known), monitor)
    state, following = _step(method, record, context)
    turn = Turn(
        as_plain_data(state),
        context.ranges,
        context.solutions[len(known) :],
        subproblems.solves - solves,
        subproblems.cut_short,
    )
    if isinstance(following, Question):
        turn.question = Question.from_data(as_plain_data(following.to_data()), following.objectives)
    else:
        turn.outcome = following
        turn.ranges = context.ranges.widened(following.solution.z[None], context.problem.signs)
    return turn


def _step(method: Method, record: Record, context: Context) -> tuple[State, Question | Outcome]:
    state = record.state
    if (context.ranges.ideal == context.ranges.nadir).all():
        only = context.subproblems.weighted_sum(np.ones(context.subproblems.count))
        note = "The objectives do not conflict: one solution is best in all."
        return state, Outcome(only, (note,))
    if not record.stop_requested:
        return method.step(context, state)
    if not (record.pending or method.revisable):
        # The state has yet to take in the last answer.
        state, following = method.step(context, state)
        if isinstance(following, Outcome):
            return state, following
    return state, method.stop(context, as_plain_data(state))
