"""A study's settings and record as a file."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from prefnet import storage
from prefnet.study.changed_problem import (
    forget_lucky_values,
    has_all_trials,
    is_newly_noisy,
    take_in,
)
from prefnet.study.journal import Journal
from prefnet.study.migrations import current
from prefnet.study.read_only import MissingPartError
from prefnet.study.record import Record
from prefnet.study.settings import StoredSettings, StudySettings
from solvers.adapters.optuna_tuning import Tuning
from solvers.errors import PrefnetError
from solvers.plain_data import from_plain, to_plain
from solvers.problem import Problem
from solvers.reading.text import FilePath, Upload


@dataclass
class StudyFile:
    guarded: storage.GuardedFile
    is_behind: bool = False  # whether the last save failed

    @property
    def path(self) -> Path:
        return self.guarded.path

    def __post_init__(self) -> None:
        self.journal = Journal(self.path)

    def save(self, settings: StudySettings, record: Record) -> None:
        """Write the study.

        If another process has taken the file over, move to a copy and say so.
        """
        self.is_behind = True
        content = content_of(settings, record)
        try:
            self.guarded.write(content)
        except storage.ConflictError as error:
            stem = f"{storage.study_stem(self.path)}-copy"
            copy = storage.unused_name(stem, ".study.json", self.path.parent)
            self.guarded = storage.GuardedFile(copy)
            self.journal = Journal(copy)
            self.save(settings, record)
            raise storage.ConflictError(
                f"{error} That file is left as it is, and your answers are in {self.path}."
            ) from None
        self.is_behind = False
        self.journal.clear()


def content_of(settings: StudySettings, record: Record) -> bytes:
    return storage.encode("study", settings.stored | to_plain(record))


def open_study(
    path: FilePath,
    problem: Problem | None,
    parts: dict[str, Any],
    time_limit: float | None = None,
    device: Any = None,
    *,
    may_only_look: bool = False,
) -> tuple[StudySettings, Record, StudyFile | None]:
    """A saved study, checked throughout. `parts` are the user's own, by their options' names.

    With `may_only_look`, one that lacks such a part or its problem opens too, but cannot go on.
    One that is only in memory, as an `Upload`, gets no file.
    """
    document, content = storage.read_document(path, "study")
    has_file = not isinstance(path, Upload)
    with storage.reading(path, "study"):
        stored = from_plain(document, StoredSettings)
        is_later = has_all_trials(problem, stored)
        given = None if is_later else problem
        try:
            settings = StudySettings.restored(path, stored, given, parts, time_limit, device)
        except MissingPartError as error:
            if not may_only_look:
                raise
            settings = StudySettings.for_looking(document, stored, str(error))
    # Nothing that the user passed is at fault from here on, so any refusal means damage.
    with storage.reading(path, "study", PrefnetError):
        record = from_plain(current(document, settings.problem), Record)
        if has_file:
            Journal(Path(path)).replay(record.calls)
        record.check(settings.problem, settings.method)
    file = StudyFile(storage.GuardedFile(path, content)) if has_file else None
    if problem and isinstance(problem.program, Tuning):
        problem.program.take_over(record.calls)
    if problem and is_newly_noisy(problem, stored, path):
        forget_lucky_values(record)
    if problem and is_later:
        has_grown = problem.size != settings.problem.size
        take_in(problem, settings, record)
        if file and has_grown:
            file.save(settings, record)  # a group's studies must all have the same trials
    return settings, record, file
