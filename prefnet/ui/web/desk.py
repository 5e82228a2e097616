"""A study as the page drives it: one change at a time, with solves in the background."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from prefnet.study.conductor import Conductor
from prefnet.ui.commands import STEERS
from prefnet.ui.web import downloads, pages
from prefnet.ui.web.downloads import Files
from prefnet.ui.web.steers import steer_from
from solvers.dialogue.question import SKIP, Fields, Question
from solvers.errors import PrefnetError
from solvers.subproblems.watch import Watch, watching

PATIENCE = 0.4  # seconds to wait for a solve before showing the busy screen
_STALE = "That question was already answered, here or in another tab. This is where you are now."


class Desk:
    """With `leave`, the result has a button that calls it. Its addresses begin with `root`."""

    def __init__(
        self, study: Conductor, leave: Callable[[], None] | None = None, root: str = ""
    ) -> None:
        self.study, self.leave, self.root = study, leave, root
        self._typed: dict[str, str] = {}  # the entries of a steer that was refused
        self._lock = threading.Lock()
        self._worker: threading.Thread | None = None
        self._failure = self._message = ""
        self.watch = Watch()
        self._last_request: tuple[str, dict[str, str]] | None = None
        self._revision: tuple[int, dict[str, str]] | None = None  # one that was refused

    @property
    def is_busy(self) -> bool:
        return self._worker is not None and self._worker.is_alive()

    def status(self) -> dict[str, Any]:
        if not self.is_busy:
            return {"busy": False}
        return {"busy": True, "doing": str(self.watch), "can_hurry": self.watch.can_be_hurried}

    def files(self) -> Files:
        return downloads.of_study(self.study)

    def catch_up(self, patience: float | None = 0) -> None:
        """Work out what follows from the last answer, although nobody looks at this page."""
        # A steer may hold the lock for as long as somebody else's solve takes.
        if self._lock.acquire(blocking=patience is None):
            try:
                if self.study.history.events:
                    self._compute(0)
            finally:
                self._lock.release()
        if worker := self._worker:
            worker.join(patience)

    def _surroundings(self) -> dict[str, Any]:
        """What every one of its pages is told."""
        return {"root": self.root}

    def page(self, revising: int | None = None) -> str:
        with self._lock:
            self._follow_file()
            self._compute(PATIENCE)
        surroundings = self._surroundings()
        with self._lock:
            self._compute(0)
            study = self.study
            if self.is_busy:
                return pages.waiting_page(study, turn=None, watch=self.watch, **surroundings)
            values: dict[str, Any] = {
                **surroundings,
                "turn": self.study.version,
                "message": self._message,
                "typed": self._typed,
            }
            self._message, self._typed = "", {}
            if study.lacking:
                failure = "" if study.is_finished else study.lacking
                return pages.result_page(study, failure=failure, **values)
            if revising is not None and 0 <= revising < len(study.history) and study.is_revisable:
                question, answer = study.history[revising]
                refused = (
                    self._revision if self._revision and self._revision[0] == revising else None
                )
                fields = refused[1] if refused else _fields_of(question, answer)
                return pages.question_page(study, question, fields, revising=revising, **values)
            if (asked := study.question) and not self._failure:
                return pages.question_page(
                    study, asked, self._fields(asked), revising=None, **values
                )
            return pages.result_page(
                study, failure=self._failure, may_leave=bool(self.leave), **values
            )

    def _fields(self, question: Question) -> Fields:
        """The draft or, just after an undo, the answer that was taken back."""
        draft, undone = self.study.draft, self.study.undone_answer
        return draft if draft or undone is None else _fields_of(question, undone)

    def act(self, action: str, fields: dict[str, str]) -> str | None:
        """Carry out a form's request, and return the address to show next."""
        return self.root + self._act(action, fields) if action in ACTIONS else None

    def _act(self, action: str, fields: dict[str, str]) -> str:
        if action == "hurry":
            self.watch.is_hurried = self.is_busy
            return "/"
        with self._lock:
            self._follow_file()
            is_repeat, request = self._last_request == (action, fields), (action, dict(fields))
            if self.is_busy or fields.pop("turn", None) != self.study.version:
                # A double click needs no comment, and neither does a draft that came late.
                self._message = self._message if is_repeat or action == "draft" else _STALE
                return "/"
            if action != "draft":
                self._last_request, self._failure = request, ""
            try:
                ACTIONS[action](self, fields)
            except PrefnetError as error:
                self._message = str(error)
                if action == "revise" and self._revision:
                    return f"/?revise={self._revision[0]}"
            return "/"

    def answer(self, fields: dict[str, str]) -> None:
        if question := self.study.question:
            try:
                answer = question.checked(_answer_from(question, fields))
            except PrefnetError:
                self.study.keep_draft({n: text for n, text in fields.items() if n != "skip"})
                raise
            self.study.tell(answer)

    def revise(self, fields: dict[str, str]) -> None:
        index = fields.pop("index", "")
        if index in map(str, range(len(self.study.history))):
            self._revision = (int(index), fields)
            self.study.revise(int(index), _answer_from(self.study.history[int(index)][0], fields))
            self._revision, self._message = (
                None,
                f"Your answer to question {int(index) + 1} is changed.",
            )

    def _keep_entries(self, fields: dict[str, str]) -> None:
        """Entries of the open question come along, so that none is lost."""
        draft = {n.removeprefix("draft:"): t for n, t in fields.items() if n.startswith("draft:")}
        if draft:
            self.study.keep_draft(draft)

    def finish(self, fields: dict[str, str]) -> None:
        self._keep_entries(fields)
        self.study.request_stop()

    def steer(self, kind: str, fields: dict[str, str]) -> None:
        self._keep_entries(fields)
        self._typed, answered = fields | {"steer": kind}, len(self.study.history)
        steer_from(self.study, kind, fields)
        self._typed = {}
        if len(self.study.history) > answered:
            self._message = "What you had entered was kept as your answer to that round."

    def _follow_file(self) -> None:
        """Take up answers that were given elsewhere, such as in a terminal."""
        try:
            if not self.is_busy:
                self.study.follow_file()
        except PrefnetError as error:
            self._message = str(error)

    def _compute(self, patience: float) -> None:
        if self.study.lacking:
            return
        if self.is_busy or self._failure or (self.study.is_ready and not self.study.is_unsaved):
            return
        self.watch = Watch()
        worker = threading.Thread(target=self._advance, daemon=True)
        worker.start()
        self._worker = worker
        worker.join(patience)

    def _advance(self) -> None:
        try:
            with watching(self.watch):
                self.study.ask()
        except Exception as error:
            self._failure = message_of(error)
            if not isinstance(error, PrefnetError):
                raise


def message_of(error: Exception) -> str:
    """What a page says of a failure in the background."""
    if isinstance(error, PrefnetError):
        return str(error)
    return f"Something went wrong ({type(error).__name__}); the terminal has the details."


def _answer_from(question: Question, fields: Fields) -> Any:
    return SKIP if fields.get("skip") else question.form.from_fields(question, fields)


def _fields_of(question: Question, answer: Any) -> Fields:
    return {} if answer == SKIP else question.form.to_fields(question, answer)


def _steering(kind: str) -> Callable[[Desk, dict[str, str]], None]:
    return lambda desk, fields: desk.steer(kind, fields)


ACTIONS: dict[str, Callable[[Desk, dict[str, str]], object]] = {
    "answer": Desk.answer,
    "revise": Desk.revise,
    "draft": lambda desk, fields: desk.study.keep_draft(fields),
    "undo": lambda desk, _: desk.study.undo(),
    "finish": Desk.finish,
    "another-round": lambda desk, _: desk.study.another_round(),
    "retry": lambda desk, _: None,
    "hurry": lambda desk, _: None,
    "leave": lambda desk, _: desk.leave and desk.leave(),
    **{kind: _steering(kind) for kind in STEERS},
}
