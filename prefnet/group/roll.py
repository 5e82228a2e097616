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
from solvers.subproblems.base import Solution

RULES = ("worst-off", "mean")
_MOST_PEOPLE = 500
_TOKEN_BYTES = 24


class Decision(Struct):
    """The end of a search, which need not end there a second time."""

    solution: Solution
    shares: Array  # of those who count, (people,)
    doubts: list[str]
    clash: list[tuple[int, int]]  # the person and the objective of each limit that cannot hold


class Roll(Struct):
    """The studies are in a folder beside it."""

    people: list[str]
    rule: str
    tokens: list[str]  # for the page: each person's, and then the organiser's
    folder: str = ""
    left_out: list[str] = []  # those who had not finished when the group was closed
    has_begun: bool = False  # whether everybody's study has been made
    is_closed: bool = False  # whether the others' studies, as they were then, are in the folder
    decision: Decision | None = None  # of a closed group, unless its problem is a table


class RollFile:
    """Without a `path`, the roll is only in memory."""

    def __init__(self, roll: Roll, file: storage.GuardedFile | None) -> None:
        self.roll, self._file = roll, file

    @classmethod
    def new(cls, people: Any, rule: str, path: FilePath | None) -> RollFile:
        """It takes the place of a group whose making was cut short."""
        names = checked_people(people)
        tokens = [secrets.token_urlsafe(_TOKEN_BYTES) for _ in range(len(names) + 1)]
        roll = Roll(names, checks.one_of(rule, "rule", RULES), tokens)
        if path is None:
            return cls(roll, None)
        file = storage.GuardedFile(path, _read(path)[1] if was_cut_short(path) else None)
        stem = storage.study_stem(file.path)
        roll.folder = storage.unused_name(stem, ".people", file.path.parent).name
        return cls(roll, file)

    @classmethod
    def opened(cls, path: FilePath) -> RollFile:
        roll, content = _read(path)
        return cls(roll, storage.GuardedFile(path, content))

    @property
    def path(self) -> Path | None:
        return self._file.path if self._file else None

    def study_path(self, place: int, *, as_closed: bool = False) -> Path | None:
        """Files are numbered, since a name may be any text."""
        name = f"{place + 1}{'.closed' * as_closed}.study.json"
        return self.path and self.path.with_name(self.roll.folder) / name

    def save(self, **changes: Any) -> None:
        roll = structs.replace(self.roll, **changes)
        if self._file:
            self._file.write(storage.encode("group", to_plain(roll)))
        self.roll = roll

    def follow(self) -> bool:
        """Take up what another process has written, and say whether there was anything."""
        if not (self._file and self._file.changed_elsewhere()):
            return False
        roll, content = _read(self._file.path)
        if roll.tokens != self.roll.tokens:
            raise storage.ConflictError(f"{self.path} has been replaced by another group.")
        self.roll, self._file = roll, storage.GuardedFile(self._file.path, content)
        return True


def was_cut_short(path: FilePath) -> bool:
    """Whether the file is that of a group whose making ended before any study was saved."""
    with contextlib.suppress(PrefnetError):
        file = RollFile.opened(path)
        first = file.study_path(0)
        return not (file.roll.has_begun or (first and first.exists()))
    return False


def _read(path: FilePath) -> tuple[Roll, bytes]:
    document, content = storage.read_document(path, "group")
    with storage.reading(path, "group", PrefnetError):
        roll = from_plain(document, Roll)
        checked_people(roll.people)
        require(roll.rule in RULES, "its rule is unknown")
        count = len(roll.people) + 1
        require(len(set(roll.tokens)) == len(roll.tokens) == count, "a token is missing")
        require(min(map(len, roll.tokens)) >= _TOKEN_BYTES, "a token is too short")
        require(set(roll.left_out) < set(roll.people), "it leaves out the wrong people")
        is_beside = roll.folder.endswith(".people") and Path(roll.folder).name == roll.folder
        require(is_beside, "its folder is not beside it")
    return roll, content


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
