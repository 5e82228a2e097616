"""A group as the page drives it: a desk for each person, and the organiser's overview."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable
from typing import Any

from prefnet.group.group import Group
from prefnet.ui.web import downloads, pages
from prefnet.ui.web.desk import PATIENCE, Desk, message_of
from prefnet.ui.web.downloads import Files
from solvers.errors import PrefnetError


def root_of(group: Group, person: str | None) -> str:
    """Where a person's addresses begin, or for None the organiser's."""
    return f"/p/{group.tokens[person]}"


class Hall:
    """The organiser's site. With `leave`, the joint result has a button that calls it."""

    def __init__(self, group: Group, leave: Callable[[], None] | None = None) -> None:
        self.group = group
        self.leave = leave
        self.root = root_of(group, None)
        self.desks = {person: _Seat(self, person) for person in group}
        self._lock = threading.Lock()
        self._worker: threading.Thread | None = None
        self._failure: tuple[object, str] = (None, "")  # for which answers, and what went wrong
        self._message = ""

    @property
    def sites(self) -> dict[str, Hall | Desk]:
        return {self.root: self} | {desk.root: desk for desk in self.desks.values()}

    @property
    def failure(self) -> str:
        version, message = self._failure
        return message if version == self.group.version else ""

    def catch_up(self, patience: float = 0) -> None:
        """Finish the studies of people who have left, and then seek the joint result."""
        for person in self.group.awaited:
            self.desks[person].catch_up()
        with self._lock:
            is_due = not (self.group.awaited or self.group.known_result or self.failure)
            if is_due and not (self._worker and self._worker.is_alive()):
                self._worker = threading.Thread(target=self._search, daemon=True)
                self._worker.start()
            worker = self._worker
        if worker:
            worker.join(patience)

    def _search(self) -> None:
        version = self.group.version
        try:
            self.group.search()
        except Exception as error:
            self._failure = version, message_of(error)
            if not isinstance(error, PrefnetError):
                raise

    def standing(self) -> dict[str, Any]:
        """What everybody may know of the group. Pages are loaded again when `news` changes."""
        group = self.group
        joint = group.known_result
        state = (len(group.awaited), group.left_out, joint and group.version, self.failure)
        return {
            "joint": joint,
            "awaited": len(group.awaited),
            "counted": len(group) - len(group.left_out),
            "joint_failure": self.failure,
            "news": _digest(state),
        }

    def _progress(self) -> dict[str, str]:
        progress = {}
        for person, desk in self.desks.items():
            count = len(desk.view.history)
            said = (
                f"has answered {count} question{'s' * (count != 1)}" if count else "has not begun"
            )
            said = "has finished" if desk.view.is_finished else said
            progress[person] = said + ", and is left out" * (person in self.group.left_out)
        return progress

    def _overview(self) -> dict[str, Any]:
        standing, progress = self.standing(), self._progress()
        return standing | {"progress": progress, "news": _digest([standing["news"], progress])}

    def status(self) -> dict[str, Any]:
        self.catch_up()
        return {"busy": False, "news": self._overview()["news"]}

    def page(self, revising: int | None = None) -> str:
        self.catch_up(PATIENCE)
        message, self._message = self._message, ""
        links = {person: f"{desk.root}/" for person, desk in self.desks.items()}
        about = {"root": self.root, "links": links, "may_leave": bool(self.leave)}
        return pages.organiser_page(self.group, message=message, **about, **self._overview())

    def joint_files(self) -> Files:
        joint = self.group.known_result
        study = self.group[self.group.people[0]].conductor
        return downloads.of_joint_result(joint, study) if joint else {}

    def files(self) -> Files:
        self.catch_up(PATIENCE)
        return {**self.joint_files(), "answers.csv": lambda: self.group.judgments().to_csv()}

    def act(self, action: str, fields: dict[str, str]) -> str | None:
        actions = {"close": self._close, "reopen": self.group.reopen, "retry": self._retry}
        actions["leave"] = self.leave or (lambda: None)
        if action not in actions:
            return None
        try:
            actions[action]()
        except PrefnetError as error:
            self._message = str(error)
        return f"{self.root}/"

    def _close(self) -> None:
        for desk in self.desks.values():
            desk.catch_up(None)  # whoever has given their last answer is no straggler
        with self._lock:
            desks = self.desks.items()
            self.group.leave_out([person for person, desk in desks if not desk.view.is_finished])

    def _retry(self) -> None:
        self._failure = (None, "")


class _Seat(Desk):
    """A person's own study and, once there is one, the joint result."""

    def __init__(self, hall: Hall, person: str) -> None:
        super().__init__(hall.group[person], root=root_of(hall.group, person))
        self.hall = hall
        self.person = person

    def _surroundings(self) -> dict[str, Any]:
        is_left_out = self.person in self.hall.group.left_out
        if self.view.is_finished or is_left_out:
            self.hall.catch_up(PATIENCE)
        about = {"person": self.person, "is_left_out": is_left_out}
        return super()._surroundings() | about | self.hall.standing()

    def status(self) -> dict[str, Any]:
        if self.view.is_finished:
            self.hall.catch_up()
        return super().status() | {"news": self.hall.standing()["news"]}

    def files(self) -> Files:
        joint = {f"joint-{name}": make for name, make in self.hall.joint_files().items()}
        return {**super().files(), **joint}


def _digest(state: object) -> str:
    return hashlib.sha256(repr(state).encode()).hexdigest()[:16]
