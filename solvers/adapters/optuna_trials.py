"""The finished trials of an Optuna study, as a table of alternatives."""

from typing import Any

import numpy as np

from solvers.errors import PrefnetError, counted, import_extra
from solvers.reading.cells import as_plain
from solvers.statements.objective import Objective
from solvers.statements.stored import Details
from solvers.statements.table import Table

VARIABLES = ("trial",)


def objectives_of(study: Any) -> tuple[Objective, ...]:
    optuna = import_extra("optuna", "optuna", "from_optuna")
    if not isinstance(study, optuna.Study):
        raise PrefnetError(f"Expected an Optuna study, not {type(study).__name__}.")
    senses = [direction.name.lower() for direction in study.directions]
    return Objective.several(len(senses), senses, study.metric_names)


def title_of(study: Any) -> str:
    return "" if study.study_name.startswith("no-name-") else str(study.study_name)


def table_of(study: Any) -> Table:
    every = study.get_trials(deepcopy=False)
    complete = [trial for trial in every if trial.state.name == "COMPLETE"]
    trials = [
        trial
        for trial, excess in zip(complete, excesses(complete), strict=True)
        if excess <= 0 and np.isfinite(trial.values).all()
    ]
    if not trials:
        raise PrefnetError(
            f"None of the study's {len(every):,} trials is complete, finite and feasible."
        )
    return Table(
        np.array([trial.values for trial in trials], dtype=float),
        tuple(f"trial {trial.number}" for trial in trials),
        np.array([trial.number for trial in trials]),
        len(every) - len(trials),
        details=_details(trials),
        notes=_notes(every, trials),
    )


def has_sampler_constraints(trial: Any) -> bool:
    return trial.system_attrs.get("constraints") is not None


def has_constraints(trial: Any) -> bool:
    return has_sampler_constraints(trial) or bool(getattr(trial, "constraints", None))


def excesses(complete: list[Any]) -> list[float]:
    """Each trial's largest constraint value, which is at most 0 if it is feasible.

    A sampler's `constraints_func` runs on every trial, so one that lacks its values is unchecked.
    """
    limits = [
        list(trial.constraints.values())
        if hasattr(trial, "constraints")  # from Optuna 5 on
        else trial.system_attrs.get("constraints")
        for trial in complete
    ]
    if any(map(has_sampler_constraints, complete)):
        pairs = zip(complete, limits, strict=True)
        limits = [values if has_constraints(trial) else [1.0] for trial, values in pairs]
    largest = [np.max(values) if values else 0.0 for values in limits]
    return list(np.nan_to_num(largest, nan=1.0, posinf=1.0, neginf=-1.0).tolist())


def _details(trials: list[Any]) -> Details:
    parameters = list(dict.fromkeys(name for trial in trials for name in trial.params))
    attributes = list(dict.fromkeys(name for trial in trials for name in trial.user_attrs))
    cells = {
        str(trial.number): [
            *(as_plain(trial.params.get(name, "")) for name in parameters),
            *(as_plain(trial.user_attrs.get(name, "")) for name in attributes),
        ]
        for trial in trials
    }
    return Details(parameters + attributes, cells, is_typed=True, attributes=len(attributes))


def _notes(every: list[Any], kept: list[Any]) -> tuple[str, ...]:
    numbers = sorted({trial.number for trial in every} - {trial.number for trial in kept})
    what = "Trials left out, as unfinished, infeasible or not finite"
    return (counted(what, [f"trial {number}" for number in numbers]),) if numbers else ()
