"""Running one step of a method on a study's record."""

from dataclasses import replace
from typing import Any

import numpy as np

from prefnet.study.record import Record, Turn, check_turn
from solvers.dialogue.question import Question
from solvers.errors import PrefnetError
from solvers.methods.base import Context, Method, Outcome
from solvers.methods.steered import limit_costs
from solvers.plain_data import from_plain, to_plain
from solvers.subproblems.base import Subproblems
from solvers.subproblems.checking import refusal


def context_of(record: Record, subproblems: Subproblems, seed: int, monitor: Any = None) -> Context:
    """Where the study stands. Whatever `subproblems` did before has no effect."""
    subproblems.begin(record.solutions)
    rng = np.random.default_rng([seed, len(record.answers)])
    return Context(
        subproblems, record.latest_ranges, rng, record.history, record.solutions, monitor
    )


def next_turn(method: Method[Any], record: Record, context: Context) -> Turn:
    """The turn that follows `record`, which is left as it is."""
    subproblems, known = context.subproblems, list(context.solutions)
    solves = subproblems.solves
    state, following = _step(method, record, context)
    question = following if isinstance(following, Question) else None
    outcome = following if isinstance(following, Outcome) else None
    found, solves = context.solutions[len(known) :], subproblems.solves - solves
    cut_short, doubts = subproblems.cut_short, tuple(subproblems.doubts)
    turn = Turn(state, context.ranges, found, solves, cut_short, question, outcome, {}, doubts)
    try:
        # What is kept is what a file would give back, so a study that runs can also be opened.
        turn = from_plain(to_plain(turn), Turn)
        check_turn(turn, context.problem, method, [*known, *turn.found])
    except (TypeError, ValueError) as error:
        raise PrefnetError(f"The step of {type(method).__name__} is faulty: {error}.") from error
    if turn.outcome and context.history.accepted is None:
        turn.outcome = _undominated(turn.outcome, subproblems)
    shown = [*(question.options if question else ()), *([outcome.solution.z] if outcome else ())]
    if not all(map(subproblems.obeys, shown)):
        raise PrefnetError(f"The step of {type(method).__name__} is faulty: it breaks a limit.")
    if turn.outcome and turn.outcome.learned is None:
        costs = limit_costs(context, turn.outcome.solution)
        turn.outcome = replace(turn.outcome, notes=(*costs, *turn.outcome.notes))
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
    # A limit that comes before any answer lets a method begin again.
    is_fresh = not record.turns or not (context.history or record.pending)
    state = method.begin(context) if is_fresh else record.state(method)
    if (accepted := context.history.accepted) is not None:
        return state, method.accept(context, state, accepted)
    if not record.stop_requested:
        return state, method.step(context, state)
    if not (record.pending or method.revisable):
        # The state has yet to take in the last answer.
        following = method.step(context, state)
        if isinstance(following, Outcome):
            return state, following
    return state, method.stop(context, state)
