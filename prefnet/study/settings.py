"""All that is fixed when a study begins, and how a file refers to the user's own parts."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, get_type_hints

import numpy as np
from msgspec import Struct

from prefnet.methods import NAMES, build_method, name_of
from prefnet.study.read_only import MissingPartError, Outline, ReadOnlyMethod
from solvers import checks
from solvers.adapters.optuna_tuning import Tuning
from solvers.errors import PrefnetError, quote
from solvers.methods.base import Method
from solvers.plain_data import from_plain, require, to_plain
from solvers.problem import Problem
from solvers.reading.text import FilePath
from solvers.search.ranges import Ranges, check_problem, ranges_by
from solvers.simulation.ledger import Ledger
from solvers.statements.calls import Call
from solvers.statements.probes import are_alike
from solvers.statements.stored import Sampled, StoredProblem, fingerprint
from solvers.subproblems import subproblems_for
from solvers.subproblems.base import Subproblems
from solvers.subproblems.engines.other_solvers import checked_solver


class StoredSettings(Struct, omit_defaults=True):
    method: str
    options: dict[str, Any]  # a Python object stands there as {"own": its name}
    seed: int
    time_limit: float | None
    source: tuple[str, str] | None
    problem: dict[str, Any] | None  # a `StoredProblem`, unless it is made of Python objects
    fingerprint: str
    outline: Outline | None = None  # in place of a problem that is made of Python objects
    solver: str | None = None


class StudySettings:
    lacking: str | None = None  # why the study can only be looked at
    solver: str | None = None

    def __init__(
        self, problem: Problem, method: Any, seed: int, options: dict[str, Any], time_limit: Any
    ) -> None:
        check_problem(problem)
        self.problem, self.source = problem, problem.source
        self.method_name, self.method = name_of(method), build_method(method, problem, options)
        self.options = _stored_options(self.method, problem)
        self.seed = checks.whole(seed, "seed", 0)
        self.time_limit = None if time_limit is None else checks.positive(time_limit, "time_limit")

    def subproblems(self, ledger: Ledger) -> Subproblems:
        return subproblems_for(self.problem, self.time_limit, checked_solver(self.solver), ledger)

    @property
    def emphasis(self) -> Literal["limited"] | None:
        return "limited" if self.method.skips_proofs else None

    def first_ranges(self, ledger: Ledger, limits: dict[str, float]) -> Ranges:
        subproblems = self.subproblems(ledger)
        subproblems.explore(self.method.share_of_calls(0))
        bounds = self.problem.signs * [limits.get(o.name, np.nan) for o in self.problem.objectives]
        if limits:
            subproblems.seek(np.where(np.isnan(bounds), -np.inf, bounds))
        subproblems.set_emphasis(self.emphasis)
        found = ranges_by(subproblems)
        return replace(found, nadir=subproblems.ordinary(found.nadir))

    def prepare(self, ranges: Ranges) -> None:
        """Work out those options of a new study that depend on its ranges."""
        if (method := self.method.prepared(self.problem, ranges)) is not self.method:
            self.method, self.options = method, _stored_options(method, self.problem)
            vars(self).pop("stored", None)

    @property
    def model(self) -> Any:
        """The architecture, which may be the user's own module."""
        return getattr(self.method, "model", None)

    @property
    def own_parts(self) -> dict[str, Any]:
        """What `restored` needs again, since no file can hold it."""
        parts = {name: getattr(self.method, name) for name in _own_options(self.options)}
        is_own = self.method_name not in NAMES
        return parts | {"model": self.model, "method": self.method if is_own else None}

    @cached_property
    def stored(self) -> dict[str, Any]:
        """`StoredSettings` as plain data, made once since the problem may be large."""
        stored = self.problem.stored()
        data = to_plain(stored)
        kept = None if isinstance(stored.program, Sampled) else data
        settings = (self.method_name, self.options, self.seed, self.time_limit, self.source)
        outline = Outline.of(self.problem) if kept is None else None
        plain = to_plain(StoredSettings(*settings, None, fingerprint(data), outline, self.solver))
        return dict(plain, problem=kept)

    @classmethod
    def for_looking(
        cls, document: dict[str, Any], stored: StoredSettings, lacking: str
    ) -> StudySettings:
        if stored.problem is None:
            calls = from_plain(document.get("calls", []), list[Call])
            problem = (stored.outline or Outline.of_version_1(document)).problem(calls)
        else:
            problem = _restored_problem("", stored, None)
        settings = cls(problem, ReadOnlyMethod(), stored.seed, {}, stored.time_limit)
        settings.method_name, settings.lacking = stored.method, lacking
        return settings

    @classmethod
    def restored(
        cls,
        path: FilePath,
        stored: StoredSettings,
        problem: Problem | None,
        parts: dict[str, Any],
        time_limit: float | None,
        device: Any,
    ) -> StudySettings:
        """The settings in the file at `path`, with the user's `problem` and `parts` put back."""
        if isinstance(problem, Problem) and stored.outline:
            problem.expect_objectives(len(stored.outline.objectives))
        problem = _restored_problem(path, stored, problem)
        parts = {name: part for name, part in parts.items() if part is not None}
        method, options = parts.pop("method", None), dict(stored.options)
        if stored.method not in NAMES and method is None:
            raise _missing(path, "method", stored.method)
        if method is not None and name_of(method) != stored.method:
            raise _different(path, "method")
        limit = stored.time_limit if time_limit is None else time_limit
        if stored.method in NAMES or isinstance(method, type):
            options = _restored_options(path, options, parts, problem)
            if "device" in options:
                options["device"] = device or "cpu"
            if stored.method not in NAMES:
                options = _typed(options, method)
            settings = cls(problem, method or stored.method, stored.seed, options, limit)
        else:
            # The file's options count, but where they agree the instance keeps its own types.
            plain = _plain_options(options).items()
            changed = {n: value for n, value in plain if _stored(getattr(method, n, None)) != value}
            options = _typed(changed, type(method)) | parts
            settings = cls(problem, method, stored.seed, options, limit)
        settings.source, settings.solver = stored.source, stored.solver
        return settings


def _stored_options(method: Method[Any], problem: Problem) -> dict[str, Any]:
    return {name: _stored(value) for name, value in method.stored_options(problem).items()}


def _stored(option: Any) -> Any:
    try:
        if not callable(option):
            return to_plain(option)
    except TypeError:
        pass
    return {"own": getattr(option, "__name__", type(option).__name__)}


def _own_options(options: dict[str, Any]) -> list[str]:
    return [
        name
        for name, value in options.items()
        if isinstance(value, dict) and value.keys() == {"own"} and isinstance(value["own"], str)
    ]


def _plain_options(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in _own_options(options)}


def _typed(options: dict[str, Any], method: Any) -> dict[str, Any]:
    """Options as the fields of the user's `method` class declare them: arrays and tuples again."""
    typed = dict(options)
    for name, value in options.items():
        with contextlib.suppress(LookupError, NameError, TypeError, ValueError):
            typed[name] = from_plain(value, get_type_hints(method)[name])
    return typed


def _restored_options(
    path: FilePath, stored: dict[str, Any], parts: dict[str, Any], problem: Problem
) -> dict[str, Any]:
    options = _plain_options(stored)
    for name in _own_options(stored):
        if name not in parts:
            raise _missing(path, name, stored[name]["own"])
        options[name] = parts[name]
    for name in parts.keys() - {"model", *_own_options(stored)}:
        raise _different(path, name)
    if isinstance(options.get("model"), dict):
        from prefnet.methods.networks import restored_model

        try:
            options["model"] = restored_model(options["model"], problem, parts.get("model"))
        except PrefnetError as error:
            raise error if "model" in parts else MissingPartError(str(error)) from None
    return options


def _missing(path: FilePath, option: str, name: str) -> PrefnetError:
    return MissingPartError(
        f"{path} was made with your own {option}, {quote(name)}, which a file cannot hold. "
        f"Open it with Study.load(path, {option}=...)."
    )


def _different(path: FilePath, what: str) -> PrefnetError:
    return PrefnetError(f"The {what} given differs from the one that {path} began with.")


def _restored_problem(path: FilePath, stored: StoredSettings, given: Problem | None) -> Problem:
    runs_trials = stored.outline is not None and stored.outline.runs_trials
    if runs_trials and (given is None or getattr(given, "table", None)):
        raise MissingPartError(
            f"{path} runs Optuna trials. Open it with Study.load(path, problem=Problem.from_optuna("
            "study, objective, budget)), or with --problem STORAGE, --objective and --budget."
        )
    if given is None:
        if stored.problem is None:
            raise MissingPartError(
                f"{path} was built on a cvxpy model or on functions, which a file cannot hold. "
                "Open it with Study.load(path, problem=...), or with --problem model.py:NAME."
            )
        require(fingerprint(stored.problem) == stored.fingerprint, "its problem has been altered")
        return Problem.restored(from_plain(stored.problem, StoredProblem))
    check_problem(given)
    forms = given.stored_by_any_version()
    if any(fingerprint(to_plain(form)) == stored.fingerprint for form in forms):
        return given
    # An earlier version may have translated the same Pyomo model in another way.
    if stored.problem is not None and given.program.original and given.equations:
        kept = _restored_problem(path, stored, None)
        is_named_alike = (kept.objectives, kept.variables) == (given.objectives, given.variables)
        if is_named_alike and kept.equations and are_alike(kept.equations, given.equations):
            return kept
    # It may also have read other units or dates from the very same file.
    is_same_file = given.source and stored.source and given.source[1] == stored.source[1]
    if stored.problem is not None and given.table and is_same_file:
        kept = _restored_problem(path, stored, None)
        if _as_compared(kept) == _as_compared(given):
            return kept
    if stored.problem is not None and isinstance(given.program, Tuning):
        raise PrefnetError(f"{path} is a study of finished trials. To run more, start a new one.")
    raise _different(path, "problem")


def _as_compared(problem: Problem) -> list[Any]:
    """What a table's rows are compared by."""
    table = problem.table
    names = [criterion.name for criterion in problem.criteria]
    return [names, problem.signs.tolist(), table and table.labels, table and table.filled.tolist()]
