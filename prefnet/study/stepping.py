"""Running one step of a method on a study's record."""

from dataclasses import replace
from typing import Any

import numpy as np

from prefnet.study.record import Record, Turn, check_turn
from solvers.dialogue.question import Question
from solvers.errors import PrefnetError
from solvers.methods.base import Context, Method, Outcome
from solvers.plain_data import from_plain, to_plain
from solvers.subproblems.base import Subproblems
from solvers.subproblems.checking import refusal


def next_turn(
    method: Method[Any], record: Record, subproblems: Subproblems, seed: int, monitor: Any
) -> Turn:
    """The turn that follows `record`, which is left as it is."""
    solves, known, history = subproblems.solves, record.solutions, record.history
    subproblems.begin(known)
    rng = np.random.default_rng([seed, len(history)])
    context = Context(subproblems, record.latest_ranges, rng, history, list(known), monitor)
    state, following = _step(method, record, context)
    question = following if isinstance(following, Question) else None
    outcome = following if isinstance(following, Outcome) else None
    found, solves = context.solutions[len(known) :], subproblems.solves - solves
    cut_short, doubts = subproblems.cut_short, tuple(subproblems.doubts)
    turn = Turn(state, context.ranges, found, solves, cut_short, question, outcome, {}, doubts)
    try:
        # What is kept is what a file would give back, so a study that runs can also be opened.
        turn = from_plain(to_plain(turn), Turn)
        check_turn(turn, context.problem, method, len(context.solutions))
    except (TypeError, ValueError) as error:
        raise PrefnetError(f"The step of {type(method).__name__} is faulty: {error}.") from error
    if turn.outcome:
        turn.outcome = _undominated(turn.outcome, subproblems)
    for solution in found + ([outcome.solution] if outcome else []):
        if row := subproblems.broken(solution.x):
            raise refusal(row)
    if turn.outcome:
        turn.ranges = turn.ranges.widened(turn.outcome.solution.z[None], context.problem.signs)
    return turn


def _undominated(outcome: Outcome, subproblems: Subproblems) -> Outcome:
    """A local or hurried search may have come upon a better solution than the one picked."""
    better = subproblems.undominated(outcome.solution)
    if better is outcome.solution:
        return outcome
    note = "This solution turned up later than your favourite, and is no worse in any objective."
    return replace(outcome, solution=better, notes=(*outcome.notes, note))


def _step(method: Method[Any], record: Record, context: Context) -> tuple[Any, Question | Outcome]:
    if (context.ranges.ideal == context.ranges.nadir).all():
        only = context.subproblems.weighted_sum(np.ones(context.subproblems.count))
        note = "The objectives do not conflict: one solution is best in all."
        return None, Outcome(only, (note,))
    state = record.state(method) if record.turns else method.begin(context)
    if not record.stop_requested:
        return state, method.step(context, state)
    if not (record.pending or method.revisable):
        # The state has yet to take in the last answer.
        following = method.step(context, state)
        if isinstance(following, Outcome):
            return state, following
    return state, method.stop(context, state)
