"""Several people's studies of one problem."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prefnet import storage
from prefnet.group.file import GroupFile, GroupRecord, was_cut_short
from prefnet.group.result import GroupResult
from prefnet.methods import name_of
from prefnet.study.controller import StudyController
from prefnet.study.judgments import JudgmentTable
from prefnet.study.read_only import MissingPartError
from prefnet.study.shared_budget import SharedBudget
from prefnet.study.study import Study
from solvers.errors import PrefnetError, quote, suggest
from solvers.problem import Problem
from solvers.reading.text import FilePath

if TYPE_CHECKING:
    from prefnet.data.preferences import Preferences


class Group:
    """`group[name]` is each person's `Study`. Once all have finished, there is a joint `result`.

    Args:
        problem: What is to be decided.
        people: Their names.
        path: Where the group is saved, with a folder of its studies beside it.
        rule: "worst-off" does best by the person with the least share, and "mean" on average.
        **study_options: As for `Study`. A simulator's budget is for all of them together.

    Raises:
        PrefnetError: If the people, the rule or an option is not valid, or `path` exists already.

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
        self._file = GroupFile.new(people, rule, path)
        if name_of(study_options.get("method", "ensemble")) != "ensemble":
            raise PrefnetError('A group needs the method "ensemble", which values every solution.')
        if study_options.get("previous") is not None:
            raise PrefnetError("previous is one person's study, so a group cannot begin with it.")
        logdir = study_options.pop("logdir", None)
        self._file.save()  # so that a simulator's very first calls can be found again
        try:
            first = Study(
                problem, path=self._file.study_path(0), logdir=_log(logdir, 0), **study_options
            )
        except PrefnetError:
            if self.path and not any(self.path.with_name(self._record.folder).glob("*")):
                self.path.unlink()
            raise
        self._gather(self._twins(first, logdir))

    @classmethod
    def load(cls, path: FilePath, **options: Any) -> Group:
        """Open a saved group.

        Args:
            path: The group's file.
            **options: As for `Study.load`, such as `problem` and `show`.

        Returns:
            The `Group`, with everybody's study.

        Raises:
            StorageError: If a file is damaged.
            PrefnetError: As for `Study.load`, or if the group's making was cut short.

        Example:
            >>> _ = prefnet.Group(study.problem, ["north", "south"], "both.group.json")
            >>> prefnet.Group.load("both.group.json")
            Group: 0 of 2 people have finished
        """
        return cls._opened(cls.__new__(cls), path, options)

    def _opened(self, path: FilePath, options: dict[str, Any]) -> Group:
        self._file = GroupFile.opened(path)
        if was_cut_short(path):
            raise PrefnetError(
                f"The making of {path} was cut short before anything was saved. Make the group "
                "again, with the same file."
            )
        logdir = options.pop("logdir", None)
        try:
            studies = [
                Study.load(str(self._file.study_path(place)), logdir=_log(logdir, place), **options)
                for place in range(len(self) if self._record.has_begun else 1)
            ]
        except MissingPartError as error:
            raise MissingPartError(str(error).replace("Study.load", "Group.load")) from None
        self._gather(studies if self._record.has_begun else self._twins(studies[0], logdir))
        return self

    def _twins(self, first: Study, logdir: FilePath | None) -> list[Study]:
        """Everybody's study, copied from the `first`, so that the ranges are found only once."""
        studies = [first]
        for place in range(1, len(self.people)):
            studies.append(Study.controlled_by(first.controller.twin(_log(logdir, place))))
            if path := self._file.study_path(place):
                path.unlink(missing_ok=True)  # from a start that was cut short; it has no answers
                studies[-1].save(path)
        return studies

    def _gather(self, studies: list[Study]) -> None:
        self._studies = dict(zip(self.people, studies, strict=True))
        self._shared_budget = SharedBudget([study.controller for study in studies])
        self._record_lock = threading.RLock()
        self._latest: tuple[object, GroupResult | None] = None, None  # a version, and its result
        for study in studies:
            study.controller.join(self._shared_budget)
            study.controller.pictures = studies[0].controller.pictures
        if not self._record.has_begun:
            self._file.save(has_begun=True)
        self._closed = self._studies_as_closed()

    def _studies_as_closed(self) -> dict[str, StudyController] | None:
        """The studies of those who count, as they were at closing. None while the group is open."""
        counted = {p: self[p].controller for p in self if p not in self.left_out}
        if self._record.is_closed:
            return {p: study.snapshot(self._closed_path(p)) for p, study in counted.items()}
        # Version 1 knew only who was left out.
        if self.left_out and all(study.is_finished for study in counted.values()):
            return {p: study.snapshot() for p, study in counted.items()}
        return None

    def _closed_path(self, person: str) -> Path | None:
        return self._file.study_path(self.people.index(person), as_closed=True)

    def follow_file(self) -> None:
        """Take up a closing or reopening by another handle on the group's file."""
        with self._record_lock:
            if self._file.follow():
                self._closed = self._studies_as_closed()

    def _follow_files(self) -> None:
        self.follow_file()
        for place, study in enumerate(self._studies.values()):
            study.controller.follow_file(self._file.study_path(place))

    @property
    def _record(self) -> GroupRecord:
        return self._file.record

    @property
    def people(self) -> tuple[str, ...]:
        return tuple(self._record.people)

    @property
    def path(self) -> Path | None:
        return self._file.path

    @property
    def problem(self) -> Problem:
        return self[self.people[0]].problem

    @property
    def tokens(self) -> dict[str | None, str]:
        """Each person's key to their page. The organiser's is under None."""
        return dict(zip([*self.people, None], self._record.tokens, strict=True))

    @property
    def rule(self) -> str:
        return self._record.rule

    @property
    def is_closed(self) -> bool:
        return self._closed is not None

    @property
    def left_out(self) -> tuple[str, ...]:
        return tuple(self._record.left_out)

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
        """The people who count, and whose study has no result yet. It needs no solver."""
        return [person for person, study in self.counted.items() if not study.is_finished]

    @property
    def counted(self) -> dict[str, StudyController]:
        """The studies that the result comes from."""
        return self._closed or {p: self[p].controller for p in self if p not in self.left_out}

    @property
    def result(self) -> GroupResult | None:
        """The joint result, or None while somebody has questions left."""
        self._follow_files()
        if any(self[person].controller.ask() is not None for person in self.awaited):
            return None
        self.search()
        return self.known_result

    def search(self) -> None:
        """Work out the result, if nobody is awaited. It changes nobody's study."""
        with self._shared_budget.lock:
            if self.known_result is None and not self.awaited:
                from prefnet.group.joint import joint_result

                with self._record_lock:
                    version, studies, record = self.version, self.counted, self._record
                # A simulator's calls are kept in a study that has a file.
                searching = self[next(iter(studies))].controller.searching
                result = joint_result(studies, record, searching)
                with self._record_lock:
                    is_final = record.is_closed and record is self._record
                    if is_final and not (record.decision or self.problem.table):
                        self._file.save(decision=result.decision)
                    self._latest = version, result

    @property
    def known_result(self) -> GroupResult | None:
        """The result, if it has been worked out for the answers as they are now."""
        version, result = self._latest
        return result if result and version == self.version else None

    @property
    def version(self) -> list[str | None]:
        """A value that changes with anything that bears on the result."""
        counted = self.counted
        return [counted[person].version if person in counted else None for person in self]

    def close(self) -> GroupResult:
        """End without those who have not finished. Their answers are kept.

        The result then stands, whatever anybody says later, until `reopen`.

        Returns:
            The joint result of those who have finished.

        Raises:
            PrefnetError: If nobody has finished.

        Example:
            >>> group = prefnet.Group(study.problem, ["north", "south"])
            >>> _ = group["north"].finish()
            >>> list(group.close().shares)
            ['north']
        """
        self._follow_files()
        if not self.is_closed:
            self.close_without([p for p in self if self[p].controller.ask() is not None])
        result = self.result
        assert result is not None
        return result

    def close_without(self, people: Sequence[str]) -> None:
        """Close without those `people`. The others' finished studies are kept as they are now."""
        if len(people) == len(self):
            raise PrefnetError("Nobody has finished yet, so there is nothing to close with.")
        with self._record_lock:
            closed = {p: self[p].controller.snapshot() for p in self if p not in people}
            for person, study in closed.items():
                if not study.is_finished:
                    raise PrefnetError(f"{person} has just gone back to their answers.")
                if path := self._closed_path(person):
                    storage.write_atomically(path, study.to_json().encode())
            # What everybody has already been shown is what stands.
            shown = self.known_result if list(people) == self._record.left_out else None
            decision = shown.decision if shown and not self.problem.table else None
            self._file.save(left_out=list(people), is_closed=True, decision=decision)
            self._closed = closed

    def reopen(self) -> None:
        """Undo `close`.

        Raises:
            StorageError: If the group's file cannot be written.

        Example:
            >>> prefnet.Group(study.problem, ["north", "south"]).reopen()
        """
        with self._record_lock:
            self._file.follow()
            self._file.save(left_out=[], is_closed=False, decision=None)
            self._closed = None

    def judgments(self) -> JudgmentTable:
        return JudgmentTable({person: self[person].controller for person in self})

    def preferences(self) -> Preferences:
        """Everybody's answers so far, by person, for `fit`.

        Returns:
            `Preferences` whose people are those who have answered.

        Raises:
            PrefnetError: If nobody has rated or compared an option yet.

        Example:
            >>> group = prefnet.Group(study.problem, ["north", "south"])
            >>> group["south"].tell(10 * group["south"].ask().options[:, 0].argsort())
            >>> group.preferences().people
            ('south',)
        """
        self._follow_files()
        return self.judgments().preferences()

    def __repr__(self) -> str:
        self._follow_files()
        finished = sum(self[person].controller.is_finished for person in self)
        return f"Group: {finished} of {len(self)} people have finished"


def _log(logdir: FilePath | None, place: int) -> Path | None:
    return None if logdir is None else Path(logdir, f"person_{place + 1}")
