"""A group's own file: who is in it, how it decides, and whether it is closed."""

from __future__ import annotations

import contextlib
import secrets
from pathlib import Path
from typing import Any

from msgspec import Struct, structs

from prefnet import storage
from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.plain_data import from_plain, require, to_plain
from solvers.reading.text import FilePath
from solvers.subproblems.solutions import Solution

RULES = ("worst-off", "mean")
_MOST_PEOPLE = 500
_TOKEN_BYTES = 24


class Decision(Struct):
    """Where a search ended. It is saved, since a second search may end elsewhere."""

    solution: Solution
    shares: Array  # of those who count, (people,)
    diagnostics: list[str]
    clash: list[tuple[int, int]]  # the person and the objective of each limit that cannot hold


class GroupRecord(Struct):
    """What a group's file holds. The studies are in a folder beside it."""

    people: list[str]
    rule: str
    tokens: list[str]  # for the page: each person's, and then the organiser's
    folder: str = ""
    left_out: list[str] = []  # those who had not finished when the group was closed
    has_begun: bool = False  # whether everybody's study has been made
    is_closed: bool = False  # whether the others' studies, as they were then, are in the folder
    decision: Decision | None = None  # of a closed group, unless its problem is a table


class GroupFile:
    """A group's record and its file. Without a `path`, the record is only in memory."""

    def __init__(self, record: GroupRecord, file: storage.GuardedFile | None) -> None:
        self.record, self._file = record, file

    @classmethod
    def new(cls, people: Any, rule: str, path: FilePath | None) -> GroupFile:
        """The file of a new group. It takes the place of a group whose making was cut short."""
        names = checked_people(people)
        tokens = [secrets.token_urlsafe(_TOKEN_BYTES) for _ in range(len(names) + 1)]
        record = GroupRecord(names, checks.one_of(rule, "rule", RULES), tokens)
        if path is None:
            return cls(record, None)
        file = storage.GuardedFile(path, _read(path)[1] if was_cut_short(path) else None)
        stem = storage.study_stem(file.path)
        record.folder = storage.unused_name(stem, ".people", file.path.parent).name
        return cls(record, file)

    @classmethod
    def opened(cls, path: FilePath) -> GroupFile:
        record, content = _read(path)
        return cls(record, storage.GuardedFile(path, content))

    @property
    def path(self) -> Path | None:
        return self._file.path if self._file else None

    def study_path(self, place: int, *, as_closed: bool = False) -> Path | None:
        """The path of a person's study. It is numbered, since a name may be any text."""
        name = f"{place + 1}{'.closed' * as_closed}.study.json"
        return self.path and self.path.with_name(self.record.folder) / name

    def save(self, **changes: Any) -> None:
        record = structs.replace(self.record, **changes)
        if self._file:
            self._file.write(storage.encode("group", to_plain(record)))
        self.record = record

    def follow(self) -> bool:
        """Take up what another process has written, and say whether there was anything."""
        if not (self._file and self._file.changed_elsewhere()):
            return False
        record, content = _read(self._file.path)
        if record.tokens != self.record.tokens:
            raise storage.ConflictError(f"{self.path} has been replaced by another group.")
        self.record, self._file = record, storage.GuardedFile(self._file.path, content)
        return True


def was_cut_short(path: FilePath) -> bool:
    """Whether the file is that of a group whose making ended before any study was saved."""
    with contextlib.suppress(PrefnetError):
        file = GroupFile.opened(path)
        first = file.study_path(0)
        return not (file.record.has_begun or (first and first.exists()))
    return False


def _read(path: FilePath) -> tuple[GroupRecord, bytes]:
    document, content = storage.read_document(path, "group")
    with storage.reading(path, "group", PrefnetError):
        record = from_plain(document, GroupRecord)
        checked_people(record.people)
        require(record.rule in RULES, "its rule is unknown")
        count = len(record.people) + 1
        require(len(set(record.tokens)) == len(record.tokens) == count, "a token is missing")
        require(min(map(len, record.tokens)) >= _TOKEN_BYTES, "a token is too short")
        require(set(record.left_out) < set(record.people), "it leaves out the wrong people")
        is_beside = record.folder.endswith(".people") and Path(record.folder).name == record.folder
        require(is_beside, "its folder is not beside it")
    return record, content


def checked_people(people: Any) -> list[str]:
    if isinstance(people, str | set) or not hasattr(people, "__len__"):
        raise PrefnetError('people must be a list of names, such as ["north", "south"].')
    if not 2 <= len(people) <= _MOST_PEOPLE:
        raise PrefnetError(f"A group has 2 to {_MOST_PEOPLE} people, not {len(people)}.")
    names = list(people)
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise PrefnetError(f"A person's name must be text, and not blank: {quote(name)}.")
        if [other.strip() for other in names if isinstance(other, str)].count(name.strip()) > 1:
            raise PrefnetError(f"{quote(name)} is in the group twice.")
    return list(map(str, names))
