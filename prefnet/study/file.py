"""A study's settings and record as a file."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from prefnet import storage
from prefnet.methods import build_method
from prefnet.study.record import Record
from solvers import checks
from solvers.errors import PrefnetError
from solvers.problem import Problem, fingerprint
from solvers.reading.text import FilePath
from solvers.search.ranges import check_problem


class Settings:
    """All that is fixed when a study begins, checked."""

    def __init__(
        self, problem: Problem, method: str, seed: int, options: dict[str, Any], time_limit: Any
    ) -> None:
        check_problem(problem)
        self.problem, self.source = problem, problem.source
        self.method_name, self.method = method, build_method(method, problem, options)
        self.options = self.method.to_data(problem)
        self.seed = checks.whole(seed, "seed", 0)
        self.time_limit = None if time_limit is None else checks.positive(time_limit, "time_limit")

    @property
    def model(self) -> Any:
        """The architecture, which may be the user's own module."""
        return getattr(self.method, "model", None)

    @cached_property
    def data(self) -> dict[str, Any]:
        problem = self.problem.to_data()
        return {
            "method": self.method_name,
            "options": self.options,
            "seed": self.seed,
            "time_limit": self.time_limit,
            "source": self.source,
            "problem": None if problem["program"]["type"] == "python" else problem,
            "fingerprint": fingerprint(problem),
        }


@dataclass
class StudyFile:
    guarded: storage.GuardedFile
    is_behind: bool = False  # whether the last save failed

    @property
    def path(self) -> Path:
        return self.guarded.path

    def save(self, settings: Settings, record: Record) -> None:
        """If another process has taken the file over, move to a copy and say so."""
        self.is_behind = True
        content = storage.encode("study", settings.data | record.to_data())
        try:
            self.guarded.write(content)
        except storage.ConflictError as error:
            stem = f"{storage.study_stem(self.path)}-copy"
            copy = storage.unused_name(stem, ".study.json", self.path.parent)
            self.guarded = storage.GuardedFile(copy)
            self.save(settings, record)
            raise storage.ConflictError(
                f"{error} That file is left as it is, and your answers are in {self.path}."
            ) from None
        self.is_behind = False


def open_study(
    path: FilePath, problem: Problem | None, model: Any, time_limit: float | None, device: Any
) -> tuple[Settings, Record, StudyFile]:
    data, content = storage.read_document(path, "study")
    with storage.reading(path, "study"):
        problem = _restored_problem(path, data, problem)
        options = dict(data["options"])
        if isinstance(options.get("model"), dict):
            from prefnet.learning.preference_model import restore_network

            options["model"] = restore_network(options["model"], len(problem.objectives), model)
        if "device" in options:
            options["device"] = device or "cpu"
        limit = data["time_limit"] if time_limit is None else time_limit
        settings = Settings(problem, data["method"], data["seed"], options, limit)
        settings.source = data["source"] and (str(data["source"][0]), data["source"][1])
        record = Record.from_data(data, problem.objectives)
    return settings, record, StudyFile(storage.GuardedFile(path, content))


def _restored_problem(path: FilePath, data: dict[str, Any], given: Problem | None) -> Problem:
    if given is None:
        if data["problem"] is None:
            raise PrefnetError(
                f"{path} was built on a cvxpy model or on functions, which a file cannot hold. "
                "Open it with Study.load(path, problem=...)."
            )
        if fingerprint(data["problem"]) != data["fingerprint"]:
            raise ValueError("its problem has been altered")
        return Problem.from_data(data["problem"])
    check_problem(given)
    if fingerprint(given.to_data()) != data["fingerprint"]:
        raise PrefnetError(f"The problem given differs from the one that {path} began with.")
    return given
