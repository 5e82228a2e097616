"""A group as the page drives it: a site for each person, and the organiser's overview."""

from __future__ import annotations

import hashlib
import secrets
import threading
import time
from collections.abc import Callable
from typing import Any

from prefnet.group.group import Group
from prefnet.group.participation import participation_of
from prefnet.ui.web import downloads, pages
from prefnet.ui.web.downloads import Files
from prefnet.ui.web.study_site import ACTIONS, PATIENCE, StaleError, StudySite, message_of
from solvers.errors import PrefnetError

_FOLLOW_EVERY = 1.0  # seconds between looks at everybody's files
_LEFT_OUT = "The organiser has closed this decision without you. Your answers are kept."
_CLOSED = "The decision is closed, so your answers can change only once the organiser reopens it."


def root_of(group: Group, person: str | None) -> str:
    """Where a person's addresses begin, or for None the organiser's."""
    return f"/p/{group.tokens[person]}"


class GroupSite:
    """The organiser's site. With `leave`, the joint result has a button that calls it."""

    def __init__(self, group: Group, leave: Callable[[], None] | None = None) -> None:
        self.group = group
        self.leave = leave
        self.root = root_of(group, None)
        self.members = {person: _MemberSite(self, person) for person in group}
        self.message = ""  # for the organiser's next page
        self._lock = threading.Lock()
        self._worker: threading.Thread | None = None
        self._failure: tuple[object, str] = (None, "")  # for which answers, and what went wrong
        self._confirming = ""  # the action that the next page asks about
        self._followed = 0.0
        self._shown: list[tuple[bytes, str | None]] = []  # the x and label of each joint result
        self._salt = secrets.token_bytes()  # or answers could be guessed from a digest

    @property
    def sites(self) -> dict[str, GroupSite | StudySite]:
        return {self.root: self} | {site.root: site for site in self.members.values()}

    @property
    def failure(self) -> str:
        version, message = self._failure
        return message if version == self.group.version else ""

    def catch_up(self, patience: float = 0) -> None:
        """Finish the studies of people who have left, and then seek the joint result."""
        is_time = time.monotonic() > self._followed + _FOLLOW_EVERY
        if is_time:
            self._followed = time.monotonic()
            self.group.follow_file()
        for person in self.group if is_time else self.group.awaited:
            self.members[person].catch_up()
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
        state = (len(group.awaited), group.left_out, group.is_closed, joint and group.version)
        return {
            "joint": joint,
            "awaited": len(group.awaited),
            "counted": len(group) - len(group.left_out),
            "is_closed": group.is_closed,
            "change": self._on_change(),
            "joint_failure": self.failure,
            "news": self._digest([state, self.failure]),
        }

    def _on_change(self) -> str:
        """A note that the result which people were shown no longer stands."""
        joint = self.group.known_result
        if joint and (not self._shown or self._shown[-1][0] != joint.x.tobytes()):
            self._shown.append((joint.x.tobytes(), joint.label))
        if joint and self._shown[1:]:
            return f"The joint result has changed{_was(self._shown[-2][1])}."
        if self._shown and self.group.awaited:
            return f"The decision is open again, so it has no result now{_was(self._shown[-1][1])}."
        return ""

    def _progress(self) -> dict[str, str]:
        progress = {}
        for person, site in self.members.items():
            count = len(site.view.history)
            if site.view.is_finished:
                said = "has finished"
            elif count:
                said = f"has answered {count} question{'s' * (count != 1)}"
            else:
                said = "has begun" if site.view.draft else "has not begun"
            progress[person] = said + ", and is left out" * (person in self.group.left_out)
        return progress

    def _overview(self) -> dict[str, Any]:
        standing, progress = self.standing(), self._progress()
        return standing | {"progress": progress, "news": self._digest([standing["news"], progress])}

    def _digest(self, state: object) -> str:
        return hashlib.sha256(self._salt + repr(state).encode()).hexdigest()[:16]

    def status(self) -> dict[str, Any]:
        self.catch_up()
        return {"busy": False, "news": self._overview()["news"]}

    def page(self, revising: int | None = None) -> str:
        self.catch_up(PATIENCE)
        about: dict[str, Any] = {"message": self.message, "confirming": self._confirming}
        self.message = self._confirming = ""
        about["links"] = {person: f"{site.root}/" for person, site in self.members.items()}
        unfinished = self._unfinished()
        about |= {"unfinished": unfinished, "unfinished_key": self._digest(unfinished)}
        about |= {"root": self.root, "may_leave": bool(self.leave)}
        return pages.organiser_page(self.group, **about, **self._overview())

    def joint_files(self, person: str | None) -> Files:
        """The joint result's files for a member, or for None the organiser's."""
        joint = self.group.known_result
        return downloads.of_joint_result(joint, self.group, person) if joint else {}

    def files(self) -> Files:
        self.catch_up(PATIENCE)
        return {**self.joint_files(None), "answers.csv": lambda: self.group.judgments().to_csv()}

    def act(self, action: str, fields: dict[str, str]) -> str | None:
        if action not in ("close", "reopen", "retry", "leave"):
            return None
        try:
            if action == "close":
                self._close(fields)
            elif action == "reopen" and "turn" in fields:
                self._confirming = action
            elif action == "reopen":
                self.group.reopen()
            elif action == "retry":
                self._failure = (None, "")
            elif self.leave:
                self.leave()
        except PrefnetError as error:
            self.message = error.cause
        return f"{self.root}/"

    def _unfinished(self) -> list[str]:
        return [person for person, site in self.members.items() if not site.view.is_finished]

    def _close(self, fields: dict[str, str]) -> None:
        """Ask the organiser to confirm, or close if they saw who would now be left out."""
        self.group.follow_file()
        if self.group.is_closed:
            raise PrefnetError("The decision is closed already. Reopen it to change who counts.")
        for site in self.members.values():
            site.catch_up(None)  # whoever has given their last answer is no straggler
        with self._lock:
            unfinished = self._unfinished()
            is_as_seen = fields.get("without", self._digest(unfinished)) == self._digest(unfinished)
            if (is_as_seen and "turn" not in fields) or len(unfinished) == len(self.group):
                self.group.close_without(unfinished)
            else:
                self._confirming = "close"
                changed = "Who has finished has changed since you were asked."
                self.message = "" if is_as_seen else changed


def _was(label: str | None) -> str:
    return f". It was {label}" if label else ""


class _MemberSite(StudySite):
    """A person's own study and, once there is one, the joint result."""

    def __init__(self, group_site: GroupSite, person: str) -> None:
        super().__init__(group_site.group[person], root=root_of(group_site.group, person))
        self.group_site = group_site
        self.person = person

    @property
    def _is_left_out(self) -> bool:
        return self.person in self.group_site.group.left_out

    @property
    def _is_bound(self) -> bool:
        """Whether their answers are part of a closed decision."""
        return self.group_site.group.is_closed and not self._is_left_out

    def _surroundings(self) -> dict[str, Any]:
        if self.view.is_finished or self._is_left_out:
            self.group_site.catch_up(PATIENCE)
        about: dict[str, Any] = {"person": self.person, "notice": _LEFT_OUT * self._is_left_out}
        if self.view.is_finished:
            about["part"] = participation_of(self.view)
        if self._is_bound:
            about |= {"can_act": False, "steers": []}
        return super()._surroundings() | about | self.group_site.standing()

    def page(self, revising: int | None = None) -> str:
        return super().page(None if self._is_bound else revising)

    def act(self, action: str, fields: dict[str, str]) -> str | None:
        self.group_site.group.follow_file()
        if not self._is_bound or action not in ACTIONS:
            return super().act(action, fields)
        if action == "draft":
            raise StaleError
        self.message = _CLOSED
        return f"{self.root}/"

    def status(self) -> dict[str, Any]:
        if self.view.is_finished:
            self.group_site.catch_up()
        news = {"news": self.group_site.standing()["news"]} if self.view.is_finished else {}
        return super().status() | news | {"notice": _LEFT_OUT * self._is_left_out}

    def files(self) -> Files:
        joint = self.group_site.joint_files(self.person)
        return {**super().files(), **{f"joint-{name}": make for name, make in joint.items()}}
