"""From a study's record to its best solution, its result and the path that led there."""

from __future__ import annotations

import copy

import numpy as np

from prefnet.study.ranking import RowRanking, remark_on_blanks
from prefnet.study.record import Record
from prefnet.study.result import Result, caveats
from prefnet.study.settings import StudySettings
from solvers.checks import Array
from solvers.dialogue.history import History
from solvers.methods.base import Outcome
from solvers.simulation.ledger import usage


def best_outcome(settings: StudySettings, record: Record) -> Outcome | None:
    """The study's outcome or, before its end, the best solution so far. It needs no solver."""
    if record.outcome:
        return record.outcome
    problem, method, history = settings.problem, settings.method, record.history
    best = method.best(history, record.state(method)) if record.turns else None
    if best is None:
        return None
    solution = record.solutions[best]
    is_barred = problem.breaks(solution.z, solution.x, history.floors(problem.objectives)).any()
    return None if is_barred else Outcome(solution)


def result_of(settings: StudySettings, record: Record, outcome: Outcome, calls_left: int) -> Result:
    problem, history, solutions = settings.problem, record.history, record.solutions
    solution, ranges = outcome.solution, copy.deepcopy(record.latest_ranges)
    learned = dict(outcome.learned or {})
    model, rows = learned.pop("model", None), learned.pop("rows", None)
    standings = None
    if problem.table:
        standings = RowRanking(problem, ranges, solution, learned, rows, history, solutions)
    notes = [
        *(history.earlier.notes if history.earlier else ()),
        *remark_on_blanks(problem, solution.x),
        *outcome.notes,
        *caveats(problem, ranges, any(turn.cut_short for turn in record.turns)),
        *(note for turn in record.turns for note in turn.diagnostics),
    ]
    if calls := [call for call in record.calls if call.is_finished]:
        notes.append(usage(calls))
    if record.outcome and calls_left:
        notes.append(f"The budget has room for {calls_left:,} more, in another round.")
    result = Result(
        problem,
        settings.method_name,
        problem.program.as_known(solution.z.copy(), solution.x),
        solution.x.copy(),
        len(history),
        sum(turn.solves for turn in record.turns),
        ranges,
        tuple(dict.fromkeys(notes)),
        copy.deepcopy(learned),
        model,
        settings.model,
        standings=standings,
        errors=copy.copy(solution.errors),
    )
    others = [solutions[i] for i in outcome.ranking or history.liked]
    return result.with_runners_up(solution, others, [solutions[i] for i in outcome.contenders])


def trail_of(settings: StudySettings, record: Record) -> Array:
    """The point (questions, k) that the person stood at, or preferred, after each answer."""
    method, history, trail = settings.method, record.history, []
    for count, (question, answer) in enumerate(history, 1):
        point = question.form.position(question, answer)
        if point is None:
            state = record.state(method, record.answers[count - 1].after - 1)
            best = method.best(History(history.answers[:count]), state)
            point = np.nan * question.ideal
            if best is not None:
                solution = record.solutions[best]
                point = settings.problem.program.as_known(solution.z, solution.x)
        trail.append(point)
    return np.reshape(trail, (-1, len(settings.problem.objectives)))
