"""The trials of an Optuna study as a table of alternatives."""

from typing import Any

import numpy as np

from solvers.errors import PrefnetError, counted, import_extra
from solvers.reading.cells import as_plain
from solvers.statements.dominance import nondominated
from solvers.statements.objective import Objective, signs_of
from solvers.statements.stored import Details
from solvers.statements.table import Table


def read_optuna(study: Any) -> tuple[tuple[Objective, ...], tuple[str, ...], Table, str]:
    optuna = import_extra("optuna", "optuna", "from_optuna")
    if not isinstance(study, optuna.Study):
        raise PrefnetError(f"Expected an Optuna study, not {type(study).__name__}.")
    senses = [direction.name.lower() for direction in study.directions]
    objectives = Objective.several(len(senses), senses, study.metric_names)
    every = study.get_trials(deepcopy=False)
    complete = [trial for trial in every if trial.state == optuna.trial.TrialState.COMPLETE]
    trials = [trial for trial in _feasible(complete) if np.isfinite(trial.values).all()]
    if not trials:
        raise PrefnetError(
            f"None of the study's {len(every):,} trials is complete, finite and feasible."
        )
    points = np.array([trial.values for trial in trials], dtype=float)
    front = [trials[i] for i in nondominated(points * signs_of(objectives))]
    header = list(dict.fromkeys(name for trial in front for name in trial.params))
    cells = {str(t.number): [as_plain(t.params.get(name, "")) for name in header] for t in front}
    table = Table(
        points,
        tuple(f"trial {trial.number}" for trial in trials),
        np.array([trial.number for trial in trials]),
        len(every) - len(trials),
        details=Details(header, cells, is_typed=True),
        notes=_notes(every, trials),
    )
    is_unnamed = study.study_name.startswith("no-name-")
    return objectives, ("trial",), table, "" if is_unnamed else study.study_name


def _feasible(trials: list[Any]) -> list[Any]:
    """By the installed Optuna's own rule, which changed with version 5."""
    if all(hasattr(trial, "constraints") for trial in trials):
        return [t for t in trials if all(value <= 0 for value in t.constraints.values())]
    limits = [trial.system_attrs.get("constraints") for trial in trials]
    if all(values is None for values in limits):
        return trials
    return [
        trial
        for trial, values in zip(trials, limits, strict=True)
        if values is not None and all(value <= 0 for value in values)
    ]


def _notes(every: list[Any], kept: list[Any]) -> tuple[str, ...]:
    numbers = sorted({trial.number for trial in every} - {trial.number for trial in kept})
    what = "Trials left out, as unfinished, infeasible or not finite"
    return (counted(what, [f"trial {number}" for number in numbers]),) if numbers else ()
