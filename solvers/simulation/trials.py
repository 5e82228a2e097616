"""Calls that are trials in the user's Optuna study. That study has the last word on each."""

from __future__ import annotations

import contextlib
import hashlib
import os
import secrets
import tempfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import filelock
import numpy as np
from msgspec import structs

from solvers.adapters.optuna_space import Parameters, fixed_by
from solvers.adapters.optuna_trials import excesses, has_constraints, has_sampler_constraints
from solvers.adapters.optuna_tuning import Tuning
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.simulation.caller import Caller, Line
from solvers.simulation.ledger import Ledger
from solvers.statements.calls import PRUNED, Call, as_data, cause_of

_INTERRUPTED = "it was interrupted"
_LOST_CONSTRAINTS = (
    "Earlier trials have constraints from a sampler's constraints_func, and the new one has none, "
    "since a storage does not keep its sampler. Load the Optuna study with that sampler, or from "
    "Optuna 5 on call trial.set_constraint in the objective. Then go on."
)


class TrialCaller(Caller):
    def __init__(self, tuning: Tuning, ledger: Ledger) -> None:
        super().__init__(ledger)
        self.tuning = tuning
        self.causes: dict[int, str] = {}  # of failures, which Optuna does not keep

    def catch_up(self) -> None:
        ledger, tuning = self.ledger, self.tuning
        tuning.take_over(ledger.calls)
        places = {int(call.x[0]): place for place, call in enumerate(ledger.calls)}
        finished = [tuning.finished[number] for number in sorted(tuning.finished)]
        complete = [trial for trial in finished if trial.state.name == "COMPLETE"]
        excess = dict(zip((trial.number for trial in complete), excesses(complete), strict=True))
        new = []
        for trial in finished:
            place = places.get(trial.number)
            if place is None:
                new.append(self._as_call(trial, excess))
            elif not ledger.calls[place].is_finished:
                ledger.write(place, [self._as_call(trial, excess)])
        if new:
            ledger.write(len(ledger.calls), new)
        self.parameters = Parameters(finished, fixed_by(tuning.study.sampler))
        self.rows = {trial.number: row for row, trial in enumerate(finished)}
        self.space = self.parameters.space

    def _as_call(self, trial: Any, excess: dict[int, float]) -> Call:
        call = Call(np.array([float(trial.number)]), variables=as_data(trial.params))
        call.attributes = as_data(trial.user_attrs) or None
        call.is_outside = trial.number not in self.tuning.own
        if trial.state.name == "RUNNING":
            call.error = _INTERRUPTED
        elif trial.state.name == "PRUNED":
            call.error = PRUNED
        elif trial.state.name == "FAIL":
            call.error = self.causes.get(trial.number, "Optuna has it as failed")
        elif not np.isfinite(trial.values).all():
            call.error = "a value is infinite"
        else:
            call.z = np.array(trial.values, dtype=float)
            call.g = np.array([excess[trial.number]])
        return call

    def points_of(self, calls: Sequence[Call]) -> Array:
        return np.asarray(self.parameters.points[[self.rows[int(call.x[0])] for call in calls]])

    @contextlib.contextmanager
    def opened(self) -> Iterator[Line]:
        yield Line(self._call)

    def _call(self, points: Array) -> Iterator[Call]:
        for place in self.ledger.unfinished:
            self._give_up(int(self.ledger.calls[place].x[0]))
            self.catch_up()
        # The space may grow with each trial, so all points get their names first.
        names = self.parameters.names
        for numbers in [dict(zip(names, point, strict=True)) for point in points.tolist()]:
            place = len(self.ledger.calls)
            self._run(numbers)
            call = self.ledger.calls[place]
            if call.z is not None and not self.space.size:
                raise PrefnetError("The objective suggests no parameter, so there is no choice.")
            if call.z is not None and self._has_lost_constraints(int(call.x[0])):
                raise PrefnetError(_LOST_CONSTRAINTS)
            yield call
            if call.stops:
                return

    def _has_lost_constraints(self, number: int) -> bool:
        trials = self.tuning.finished
        is_due = any(map(has_sampler_constraints, trials.values()))
        return is_due and not has_constraints(trials[number])

    def _give_up(self, number: int) -> None:
        """The study's file has this trial as running. It fails only if its process is dead."""
        from optuna.trial import TrialState

        study = self.tuning.study
        planned = (call.attributes for call in self.ledger.calls if call.x[0] == number)
        lock = _lock_of(str((next(planned, None) or {}).get("lock")))
        if not os.path.exists(lock.lock_file):  # it began on another machine, or before a reboot
            trials = study.get_trials(deepcopy=False)
            self.tuning.finished[number] = next(own for own in trials if own.number == number)
            return
        try:
            with _held(lock), self._sampled_as({}):
                self.causes[number] = _INTERRUPTED
                study.tell(number, state=TrialState.FAIL, skip_if_finished=True)
        except filelock.Timeout:
            raise PrefnetError(
                f"Another process is running trial {number} of this study. Go on there, or stop it."
            ) from None

    @contextlib.contextmanager
    def _sampled_as(self, numbers: dict[str, float]) -> Iterator[None]:
        from solvers.adapters.optuna_sampler import FixedSampler

        study = self.tuning.study
        usual = study.sampler
        study.sampler = FixedSampler(numbers, self.ledger.generator(), usual)
        try:
            yield
        finally:
            study.sampler = usual

    def _run(self, numbers: dict[str, float]) -> None:
        """Run a trial by `optimize`, which takes enqueued ones first and keeps up any heartbeat."""
        study, place = self.tuning.study, len(self.ledger.calls)
        try:
            with self._sampled_as(numbers), contextlib.ExitStack() as until_stored:
                objective = partial(self._objective, until_stored)
                study.optimize(objective, n_trials=1, catch=(_ObjectiveError,))
        finally:
            self.catch_up()
        if getattr(study, "_stop_flag", False):  # Optuna has no public way to ask
            self.ledger.write(place, [structs.replace(self.ledger.calls[place], stops=True)])

    def _objective(self, until_stored: contextlib.ExitStack, trial: Any) -> Any:
        from optuna import TrialPruned

        token = secrets.token_hex()
        until_stored.enter_context(_held(_lock_of(token)))
        self.tuning.own.add(trial.number)
        planned = Call(np.array([float(trial.number)]), attributes={"lock": token})
        self.ledger.write(len(self.ledger.calls), [planned])
        self.causes[trial.number] = _INTERRUPTED
        try:
            values = self.tuning.objective(trial)
        except TrialPruned:
            raise
        except (Exception, SystemExit) as error:
            self.causes[trial.number] = cause_of(error)
            raise _ObjectiveError(cause_of(error)) from error
        self.causes[trial.number] = "a value is NaN, or no number"
        values = values.tolist() if isinstance(values, np.ndarray) else values
        count = len(self.tuning.study.directions)
        # This is a fault of the program, and every further trial would be wasted too.
        if values is not None and not (isinstance(values, Sequence) and len(values) == count):
            self.causes[trial.number] = f"it returned {quote(values)}"
            raise PrefnetError(
                f"The objective must return {count} numbers in a tuple or a list, "
                f"but in trial {trial.number} it returned {quote(values)}."
            )
        return values


def _lock_of(token: str) -> filelock.BaseFileLock:
    """Held while a trial runs. The system frees it if the process dies, and leaves its file."""
    digest = hashlib.sha256(token.encode()).hexdigest()
    return filelock.FileLock(Path(tempfile.gettempdir(), f"prefnet-{digest[:24]}.trial"), timeout=0)


@contextlib.contextmanager
def _held(lock: filelock.BaseFileLock) -> Iterator[None]:
    lock.acquire()
    try:
        yield
    finally:
        lock.release()
        Path(lock.lock_file).unlink(missing_ok=True)


class _ObjectiveError(Exception):
    """The user's objective has failed, and not the storage or the journal."""
