"""Running one step of a method on a study's record."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from prefnet.study.record import Record, Turn, check_turn
from solvers.dialogue.question import Question
from solvers.errors import PrefnetError, SolverError
from solvers.methods.base import Context, Method, Outcome
from solvers.methods.steered import limit_costs
from solvers.plain_data import from_plain, to_plain
from solvers.search.ranges import UNPROVED, payoff_of
from solvers.subproblems import watch
from solvers.subproblems.backend import SAME
from solvers.subproblems.base import Subproblems
from solvers.subproblems.checking import confirm, refusal
from solvers.subproblems.solutions import Solution


def next_turn(method: Method[Any], record: Record, context: Context) -> Turn:
    """The turn that follows `record`, which is left as it is."""
    subproblems, known = context.subproblems, list(context.solutions)
    solves = subproblems.solves
    is_mixing = subproblems.mixes and subproblems.emphasis
    if is_mixing and not known:
        subproblems.corners = list(payoff_of(subproblems))
    subproblems.set_emphasis(subproblems.emphasis and "quick")
    subproblems.keep_feasible()
    state, following = _step(method, record, context)
    earlier = context.history.earlier
    is_first = isinstance(following, Question) and not context.history
    if warnings := [*(earlier.notes if earlier and is_first else ()), *subproblems.warnings()]:
        following = replace(following, notes=(*warnings, *following.notes))
    if isinstance(following, Outcome):
        following = _settled(following, context)
    elif is_mixing:
        for corner in subproblems.corners:
            context.keep(corner)
    if watch.current().is_hurried:
        subproblems.note_inexact("You cut a search short, so better solutions may exist.")
    question = following if isinstance(following, Question) else None
    outcome = following if isinstance(following, Outcome) else None
    found, solves = context.solutions[len(known) :], subproblems.solves - solves
    cut_short, diagnostics = subproblems.cut_short, tuple(subproblems.diagnostics)
    turn = Turn(state, context.ranges, found, solves, cut_short, question, outcome, {}, diagnostics)
    try:
        # What is kept is what a file would give back, so a study that runs can also be opened.
        turn = from_plain(to_plain(turn), Turn)
        check_turn(turn, context.problem, method, [*known, *turn.found])
    except (TypeError, ValueError) as error:
        raise PrefnetError(f"The step of {type(method).__name__} is faulty: {error}.") from error
    shown = [*(question.options if question else ()), *([outcome.solution.z] if outcome else ())]
    if not all(map(subproblems.obeys, shown)):
        raise PrefnetError(f"The step of {type(method).__name__} is faulty: it breaks a limit.")
    for solution in found + ([outcome.solution] if outcome else []):
        if row := subproblems.broken(solution.x):
            raise refusal(row)
        confirm(context.problem, solution.z, solution.x)
    if ends := subproblems.estimated_ends():
        turn.ranges = turn.ranges.widened(ends[0][None], context.problem.signs)
    if turn.outcome:
        turn.ranges = turn.ranges.widened(turn.outcome.solution.z[None], context.problem.signs)
    return turn


def _settled(outcome: Outcome, context: Context) -> Outcome:
    """The outcome with nothing known that dominates it, and with notes on that and on limits."""
    if not isinstance(outcome.solution, Solution):
        return outcome  # it is refused as faulty
    if context.subproblems.is_noisy:
        outcome = _up_to_date(outcome, context)
    subproblems, better, notes = context.subproblems, outcome.solution, list[str]()
    is_kept = context.history.accepted is not None or outcome.is_liked_as_it_is
    if subproblems.emphasis and not subproblems.listing:
        better, notes = _proved(outcome.solution, subproblems)
    better = subproblems.undominated(better)
    better = better if context.allows(better) else outcome.solution
    gains = np.diff(subproblems.points([outcome.solution, better]), axis=0)
    if gains.sum() > SAME and is_kept:
        z = context.problem.program.as_known(better.z, better.x)
        described = zip(context.problem.objectives, z, subproblems.span, strict=True)
        values = ", ".join(f"{o.title} {o.text(value, span)}" for o, value, span in described)
        notes = [f"Another solution is no worse in any objective, and better in some: {values}."]
    elif gains.sum() > SAME:
        outcome = replace(outcome, solution=better)
        is_overruled = (outcome.learned or {}).get("favourite")
        beaten = "one that you saw" if is_overruled else "your favourite"
        notes.append(f"This improves on {beaten}, and is no worse in any objective.")
    costs = limit_costs(context, outcome.solution) if outcome.learned is None else []
    return replace(outcome, notes=(*costs, *outcome.notes, *notes))


def _up_to_date(outcome: Outcome, context: Context) -> Outcome:
    """The outcome with the latest estimates for its solution and its runners-up."""

    def renewed(stored: Sequence[int]) -> tuple[int, ...]:
        solutions = (context.subproblems.current(context.solutions[i]) for i in stored)
        return tuple(dict.fromkeys(context.keep(s) for s in solutions if context.allows(s)))

    solution = context.subproblems.current(outcome.solution)
    notes = outcome.notes
    if not np.array_equal(solution.x, outcome.solution.x):
        notes = ("The latest estimates rule out your choice. This is the nearest to it.", *notes)
    ranking = renewed(outcome.ranking or context.history.liked)
    contenders = renewed(outcome.contenders)
    return replace(outcome, solution=solution, notes=notes, ranking=ranking, contenders=contenders)


def _proved(solution: Solution, subproblems: Subproblems) -> tuple[Solution, list[str]]:
    watch.current().begin("Checking that nothing beats the result")
    note, gap = f"It is {UNPROVED} that no solution is better in every objective", np.inf
    with subproblems.slowed(), contextlib.suppress(SolverError):
        solution = subproblems.improve(solution)
        gap = np.inf if subproblems.cut_short else subproblems.gap
    size = f": the gap is {gap:.2%} of their ranges, summed" if np.isfinite(gap) else ""
    return solution, [f"{note}{size}."] * bool(gap)


def _step(method: Method[Any], record: Record, context: Context) -> tuple[Any, Question | Outcome]:
    listing = context.subproblems.listing
    is_without_conflict = (context.ranges.ideal == context.ranges.nadir).all()
    if is_without_conflict and listing and context.history.rejected:
        # The row that beats all others is ruled out, so the scale is that of the rest.
        signs = context.problem.signs
        context.ranges = replace(context.ranges, nadir=signs * (signs * listing.z).min(axis=0))
        context.subproblems.rescale(context.ranges.ideal, context.ranges.nadir)
        is_without_conflict = (context.ranges.ideal == context.ranges.nadir).all()
    has_rivals = context.problem.has_features and listing and len(listing.z) > 1
    if is_without_conflict and not has_rivals:
        with context.subproblems.slowed(None):
            only = context.subproblems.weighted_sum(np.ones(context.subproblems.count))
        note = "The objectives do not conflict: one solution is best in all."
        if not context.ranges.ideal_is_exact:
            note = "Of the solutions found, one is best in all objectives, so nothing was asked."
        refused = ["You had ruled this one out."] * (not context.allows(only))
        return None, Outcome(only, (note, *refused))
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
