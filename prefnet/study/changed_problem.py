"""Going on with a study whose problem has more Optuna trials now, or has been declared noisy."""

from __future__ import annotations

import numpy as np

from prefnet.study.read_only import Outline
from prefnet.study.record import Record
from prefnet.study.settings import StoredSettings, StudySettings
from solvers.adapters.optuna_trials import VARIABLES
from solvers.errors import PrefnetError, quote
from solvers.plain_data import from_plain
from solvers.problem import Problem
from solvers.reading.text import FilePath
from solvers.search.ranges import ranges
from solvers.statements.stored import StoredProblem, StoredTable


def has_all_trials(given: object, stored: StoredSettings) -> bool:
    """Whether the problem is a table of trials that has each of the saved study's, unchanged."""
    if not (isinstance(given, Problem) and given.variables == VARIABLES and stored.problem):
        return False
    saved = from_plain(stored.problem, StoredProblem)
    old, new = saved.program, given.table
    if not (new and isinstance(old, StoredTable) and old.rows is not None):
        return False
    if (saved.objectives, saved.variables) != (given.objectives, given.variables):
        return False
    return np.array_equal(new.points[np.isin(new.x[:, 0], old.rows)], old.points)


def take_in(problem: Problem, settings: StudySettings, record: Record) -> None:
    """Switch to a problem with more trials. The answers stay, and any result is sought anew."""
    if problem.size != settings.problem.size:
        if not settings.method.revisable:
            raise PrefnetError(
                f"The Optuna study has more trials now, which {quote(settings.method_name)} cannot "
                "take in. Go on without giving the problem, or start a new study."
            )
        record.reopen()
        record.ranges = ranges(problem)
        for turn in record.turns:
            turn.ranges = record.ranges
    settings.problem = problem
    record.check(problem, settings.method)


def is_newly_noisy(given: Problem, stored: StoredSettings, path: FilePath) -> bool:
    was_noisy = stored.outline is not None and stored.outline.is_noisy
    is_noisy = Outline.of(given).is_noisy if stored.outline else False
    if was_noisy and not is_noisy:
        raise PrefnetError(f"{path} began with a noisy problem. Give noisy=True or --noisy again.")
    return is_noisy and not was_noisy


def forget_lucky_values(record: Record) -> None:
    """Drop the result, and a question to which nothing was said or typed, to seek them anew."""
    record.reopen()
    is_untouched = all(entry.after < len(record.turns) for entry in record.events)
    if record.pending and not record.pending.draft and is_untouched:
        record.turns.pop()
