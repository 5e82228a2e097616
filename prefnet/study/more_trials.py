"""Going on with a study of an Optuna study's trials, once more have been added."""

from __future__ import annotations

import numpy as np

from prefnet.study.record import Record
from prefnet.study.settings import Settings, StoredSettings
from solvers.adapters.optuna_trials import VARIABLES
from solvers.errors import PrefnetError, quote
from solvers.plain_data import from_plain
from solvers.problem import Problem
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


def take_in(problem: Problem, settings: Settings, record: Record) -> None:
    """The answers stay. With more trials to choose from, any result is worked out anew."""
    if problem.size != settings.problem.size:
        if not settings.method.revisable:
            raise PrefnetError(
                f"The Optuna study has more trials now, which {quote(settings.method_name)} cannot "
                "take in. Go on without giving the problem, or start a new study."
            )
        record.turns = [turn for turn in record.turns if turn.question]
        record.ranges = ranges(problem)
        for turn in record.turns:
            turn.ranges = record.ranges
    settings.problem = problem
    record.check(problem, settings.method)
