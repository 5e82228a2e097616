"""Several people's studies of one problem."""

from __future__ import annotations

import secrets
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec import Struct, structs

from prefnet import storage
from prefnet.group.result import GroupResult
from prefnet.methods import name_of
from prefnet.study.company import Company
from prefnet.study.judgments import Judgments
from prefnet.study.onlooker import MissingPartError
from prefnet.study.study import Study
from solvers import checks
from solvers.errors import PrefnetError, quote, suggest
from solvers.plain_data import from_plain, require, to_plain
from solvers.problem import Problem
from solvers.reading.text import FilePath

if TYPE_CHECKING:
    from prefnet.data.preferences import Preferences

RULES = ("worst-off", "mean")
_MOST_PEOPLE = 500
_TOKEN_BYTES = 24


class Roll(Struct):
    """What a group's own file holds. The studies are in a folder beside it."""

    people: list[str]
    rule: str
    tokens: list[str]  # for the page: each person's, and then the organiser's
    folder: str = ""
    left_out: list[str] = []  # those who had not finished when the group was closed
    has_begun: bool = False  # whether everybody's study has been made


class Group:
    """`group[name]` is each person's `Study`. Once all have finished, there is a joint `result`.

    Args:
        problem: What is to be decided.
        people: Their names.
        path: Where the group is saved, with a folder of its studies beside it.
        rule: "worst-off" does best by the person with the least share, and "mean" on average.
        **study_options: As for `Study`. A simulator's budget is for all of them together.

    Example:
        >>> problem = prefnet.Problem.from_points([[9, 1], [7, 7], [1, 9]])
        >>> group = prefnet.Group(problem, ["north", "south"])
        >>> for person, weights in (("north", [9, 1]), ("south", [1, 9])):
        ...     while (question := group[person].ask()) is not None:
        ...         group[person].tell(question.options @ weights)
        >>> group.result.z
        array([7., 7.])
    """

    def __init__(
        self,
        problem: Problem,
        people: Sequence[str],
        path: FilePath | None = None,
        *,
        rule: str = "worst-off",
        **study_options: Any,
    ) -> None:
        names = checked_people(people)
        if name_of(study_options.get("method", "ensemble")) != "ensemble":
            raise PrefnetError('A group needs the method "ensemble", which values every solution.')
        if study_options.get("previous") is not None:
            raise PrefnetError("previous is one person's study, so a group cannot begin with it.")
        tokens = [secrets.token_urlsafe(_TOKEN_BYTES) for _ in range(len(names) + 1)]
        self._roll = Roll(names, checks.one_of(rule, "rule", RULES), tokens)
        self._file = None if path is None else storage.GuardedFile(path)
        if self.path:
            folder = storage.unused_name(storage.study_stem(self.path), ".people", self.path.parent)
            self._roll.folder = folder.name
        logdir = study_options.pop("logdir", None)
        self._save()  # so that a simulator's very first calls can be found again
        try:
            first = Study(problem, path=self._path_of(0), logdir=_log(logdir, 0), **study_options)
        except PrefnetError:
            if self.path and not any(self.path.with_name(self._roll.folder).glob("*")):
                self.path.unlink()
            raise
        self._gather(self._twins(first, logdir))

    @classmethod
    def load(cls, path: FilePath, **options: Any) -> Group:
        """Open a saved group.

        Args:
            path: The group's file.
            **options: As for `Study.load`, such as `problem` and `show`.

        Example:
            >>> _ = prefnet.Group(study.problem, ["north", "south"], "both.group.json")
            >>> prefnet.Group.load("both.group.json")
            Group: 0 of 2 people have finished
        """
        return cls._opened(cls.__new__(cls), path, options)

    def _opened(self, path: FilePath, options: dict[str, Any]) -> Group:
        document, content = storage.read_document(path, "group")
        with storage.reading(path, "group", PrefnetError):
            self._roll = _checked(from_plain(document, Roll))
        self._file = storage.GuardedFile(path, content)
        logdir = options.pop("logdir", None)
        try:
            studies = [
                Study.load(str(self._path_of(place)), logdir=_log(logdir, place), **options)
                for place in range(len(self) if self._roll.has_begun else 1)
            ]
        except MissingPartError as error:
            raise MissingPartError(str(error).replace("Study.load", "Group.load")) from None
        self._gather(studies if self._roll.has_begun else self._twins(studies[0], logdir))
        return self

    def _path_of(self, place: int) -> Path | None:
        """Files are numbered, since a name may be any text."""
        return self.path and self.path.with_name(self._roll.folder) / f"{place + 1}.study.json"

    def _twins(self, first: Study, logdir: FilePath | None) -> list[Study]:
        """The problem's ranges are found only once."""
        studies = [first]
        for place in range(1, len(self.people)):
            studies.append(Study.conducted_by(first.conductor.twin(_log(logdir, place))))
            if path := self._path_of(place):
                path.unlink(missing_ok=True)  # from a start that was cut short; it has no answers
                studies[-1].save(path)
        return studies

    def _gather(self, studies: list[Study]) -> None:
        self._studies = dict(zip(self.people, studies, strict=True))
        self._company = Company([study.conductor for study in studies])
        self._latest: tuple[object, GroupResult] | None = None
        for study in studies:
            study.conductor.join(self._company)
            study.conductor.pictures = studies[0].conductor.pictures
        if not self._roll.has_begun:
            self._roll.has_begun = True
            self._save()

    def _save(self, roll: Roll | None = None) -> None:
        if self._file:
            self._file.write(storage.encode("group", to_plain(roll or self._roll)))

    @property
    def people(self) -> tuple[str, ...]:
        return tuple(self._roll.people)

    @property
    def path(self) -> Path | None:
        return self._file.path if self._file else None

    @property
    def problem(self) -> Problem:
        return self[self.people[0]].problem

    @property
    def tokens(self) -> dict[str | None, str]:
        """Each person's key to their page. The organiser's is under None."""
        return dict(zip([*self.people, None], self._roll.tokens, strict=True))

    @property
    def left_out(self) -> tuple[str, ...]:
        return tuple(self._roll.left_out)

    def __getitem__(self, person: str) -> Study:
        if person not in self.people:
            raise PrefnetError(
                f"{quote(person)} is not in the group. {suggest(person, self.people)}"
            )
        return self._studies[person]

    def __iter__(self) -> Iterator[str]:
        return iter(self.people)

    def __len__(self) -> int:
        return len(self.people)

    @property
    def awaited(self) -> list[str]:
        """Those who count, and whose study has no result yet. It needs no solver."""
        counted = (person for person in self if person not in self.left_out)
        return [person for person in counted if not self[person].conductor.is_finished]

    @property
    def result(self) -> GroupResult | None:
        """The joint result, or None while somebody has questions left."""
        if any(self[person].ask() is not None for person in self.awaited):
            return None
        self.search()
        return self.known_result

    def search(self) -> None:
        """Work out the result, if nobody is awaited. It changes nobody's study."""
        with self._company.lock:
            if self.known_result is None and not self.awaited:
                from prefnet.group.search import joint_result

                state = self.version
                studies = {p: self[p].conductor for p in self if p not in self.left_out}
                self._latest = state, joint_result(studies, self._roll.rule, self.left_out)

    @property
    def known_result(self) -> GroupResult | None:
        """The result, if it has been worked out for the answers as they are now."""
        return self._latest[1] if self._latest and self._latest[0] == self.version else None

    @property
    def version(self) -> list[str | None]:
        """It changes with anything that bears on the result."""
        return [None if p in self.left_out else self[p].conductor.version for p in self]

    def close(self) -> GroupResult:
        """End without those who have not finished. Their answers are kept.

        Example:
            >>> group = prefnet.Group(study.problem, ["north", "south"])
            >>> _ = group["north"].finish()
            >>> list(group.close().shares)
            ['north']
        """
        self.leave_out([person for person in self if self[person].ask() is not None])
        result = self.result
        assert result is not None
        return result

    def leave_out(self, people: Sequence[str]) -> None:
        if len(people) == len(self):
            raise PrefnetError("Nobody has finished yet, so there is nothing to close with.")
        roll = structs.replace(self._roll, left_out=list(people))
        self._save(roll)
        self._roll = roll

    def reopen(self) -> None:
        """Undo `close`.

        Example:
            >>> prefnet.Group(study.problem, ["north", "south"]).reopen()
        """
        self.leave_out([])

    def judgments(self) -> Judgments:
        return Judgments({person: self[person].conductor for person in self})

    def preferences(self) -> Preferences:
        """Everybody's answers so far, by person, for `fit`.

        Example:
            >>> group = prefnet.Group(study.problem, ["north", "south"])
            >>> group["south"].tell(10 * group["south"].ask().options[:, 0].argsort())
            >>> group.preferences().people
            ('south',)
        """
        return self.judgments().preferences()

    def __repr__(self) -> str:
        finished = sum(self[person].conductor.is_finished for person in self)
        return f"Group: {finished} of {len(self)} people have finished"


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


def _checked(roll: Roll) -> Roll:
    checked_people(roll.people)
    require(roll.rule in RULES, "its rule is unknown")
    require(len(set(roll.tokens)) == len(roll.tokens) == len(roll.people) + 1, "a token is missing")
    require(min(map(len, roll.tokens)) >= _TOKEN_BYTES, "a token is too short")
    require(set(roll.left_out) < set(roll.people), "it leaves out the wrong people")
    is_beside = roll.folder.endswith(".people") and Path(roll.folder).name == roll.folder
    require(is_beside, "its folder is not beside it")
    return roll


def _log(logdir: FilePath | None, place: int) -> Path | None:
    return None if logdir is None else Path(logdir, f"person_{place + 1}")
