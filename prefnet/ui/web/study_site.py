"""A study as the page drives it: one change at a time, with solves in the background."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from prefnet.study.steering import FAVOURITE, index_of
from prefnet.study.study import Study
from prefnet.ui.commands import NONE_CHOSEN, STEERS, typed_importance
from prefnet.ui.web import downloads, pages
from prefnet.ui.web.downloads import Files
from solvers.dialogue.question import SKIP, Fields, Question
from solvers.dialogue.typed import whole_field
from solvers.errors import PrefnetError
from solvers.subproblems.watch import Watch, watching

PATIENCE = 0.4  # seconds to wait for a solve before showing the busy screen
_STALE = (
    "That page was out of date: its question was already answered, begun or replaced, here or in "
    "another tab. This is where you are now."
)
_NOT_ENTRIES = ("turn", "opened", "skip", "index")


class StaleError(Exception):
    """Entries have come from a page that no longer shows the study as it is."""


class StudySite:
    """One study's pages and forms.

    It changes the `study` by the calls that Python has, and looks at it through `view`.

    With `leave`, the result has a button that calls it. Its addresses begin with `root`.
    With `may_go_back`, its pages lead back to the table's columns.
    """

    def __init__(
        self,
        study: Study,
        leave: Callable[[], None] | None = None,
        root: str = "",
        *,
        may_go_back: bool = False,
    ) -> None:
        self.study, self.view = study, study.controller
        self.leave, self.root, self.may_go_back = leave, root, may_go_back
        self.message = ""  # for the next page
        self.watch = Watch()
        self._typed: dict[str, str] = {}  # the entries of a steer that was refused
        self._lock = threading.Lock()
        self._worker: threading.Thread | None = None
        self._failure = ""
        self._last_typed = (0, 0)  # when the page that last changed a draft was opened, and did so
        self._last_request: tuple[str, dict[str, str]] | None = None

    @property
    def is_busy(self) -> bool:
        return self._worker is not None and self._worker.is_alive()

    def status(self) -> dict[str, Any]:
        if self.is_busy:
            return {"busy": True, "doing": str(self.watch), "can_hurry": self.watch.can_be_hurried}
        return {"busy": False, "turn": self.view.version}

    def files(self) -> Files:
        return downloads.of_study(self.view)

    def catch_up(self, patience: float | None = 0) -> None:
        """Work out what follows from the last answer, although nobody looks at this page."""
        # A steer may hold the lock for as long as somebody else's solve takes.
        if self._lock.acquire(blocking=patience is None):
            try:
                self._follow_file()
                if self.view.history.events:
                    self._compute(0)
            finally:
                self._lock.release()
        if worker := self._worker:
            worker.join(patience)

    def _surroundings(self) -> dict[str, Any]:
        """What every one of its pages is told."""
        return {"root": self.root, "may_go_back": self.may_go_back}

    def page(self, revising: int | None = None) -> str:
        with self._lock:
            self._follow_file()
            self._compute(PATIENCE)
        surroundings = self._surroundings()
        with self._lock:
            self._compute(0)
            view = self.view
            if self.is_busy:
                return pages.study_page(
                    "waiting", view, turn=None, watch=self.watch, **surroundings
                )
            values = {"turn": view.version, "message": self.message, "typed": self._typed}
            self.message, self._typed = "", {}
            return self._settled_page(revising, surroundings | values | {"opened": time.time_ns()})

    def _settled_page(self, revising: int | None, values: dict[str, Any]) -> str:
        view = self.view
        if view.lacking:
            failure = "" if view.is_finished else view.lacking
            return pages.result_page(view, failure=failure, **values)
        if revising is None and (revising := self._being_changed()) is not None:
            values["message"] = values["message"] or "Save this change, or cancel it."
        if revising in range(len(view.history)) and view.is_revisable:
            assert revising is not None
            question, answer = view.history[revising]
            fields = view.unsaved_change(revising) or _fields_of(question, answer)
            return pages.question_page(view, question, fields, revising=revising, **values)
        if (asked := view.question) and not self._failure:
            # Just after an undo, the answer that was taken back is there to be changed.
            fields = view.draft or _fields_of(asked, view.undone_answer)
            return pages.question_page(view, asked, fields, revising=None, **values)
        return pages.result_page(view, failure=self._failure, may_leave=bool(self.leave), **values)

    def _being_changed(self) -> int | None:
        """An answer whose change is typed and not saved. No result is shown in spite of that."""
        for index, (question, answer) in enumerate(self.view.history):
            saved = {name: text for name, text in _fields_of(question, answer).items() if text}
            if self.view.unsaved_change(index) not in ({}, saved):
                return index
        return None

    def act(self, action: str, fields: dict[str, str]) -> str | None:
        """Carry out a form's request, and return the address to show next."""
        if action not in ACTIONS or (action == "back" and not self.may_go_back):
            return None
        filled = {name: text for name, text in fields.items() if text or name == "draft:"}
        return self.root + (self._act(action, filled) or "/")

    def _act(self, action: str, fields: dict[str, str]) -> str | None:
        if action == "hurry":
            self.watch.is_hurried = self.is_busy
            return None
        with self._lock:
            self._follow_file()
            if self._is_stale(fields):
                if action == "draft":
                    raise StaleError
                if self._last_request != (action, fields):  # a double click needs no comment
                    self.message = _STALE + _on_lost_entries(fields)
                return None
            if action != "draft":
                self._last_request, self._failure = (action, fields), ""
            try:
                self._keep_entries(action, fields)
                return ACTIONS[action](self, fields)
            except PrefnetError as error:
                self.message = error.cause
                return f"/?revise={self._revising(fields)}" if action == "revise" else None

    def _revising(self, fields: Fields) -> int | None:
        index = fields.get("index", "")
        return int(index) if index in map(str, range(len(self.view.history))) else None

    def _is_stale(self, fields: Fields) -> bool:
        """Whether the study has moved on, or another tab has typed, since the form was shown."""
        if self.is_busy or fields.get("turn") != self.view.version:
            return True
        typist, when = self._last_typed
        return 0 < (opened := _opened(fields)) < when and opened != typist

    def _keep_entries(self, action: str, fields: Fields) -> None:
        """Save what was typed first, so that none of it is lost if the request is refused."""
        revising, entries = self._revising(fields), fields
        if action not in ("answer", "revise", "draft"):
            if not any(name.startswith("draft:") for name in fields):
                return
            entries = _entries_beside(fields)
        elif "index" in fields and revising is None:
            return
        entries = {name: text for name, text in entries.items() if name not in _NOT_ENTRIES}
        if entries != (self.view.draft if revising is None else self.view.unsaved_change(revising)):
            self._last_typed = _opened(fields), time.time_ns()
        self.view.keep_draft(entries, revising)

    def answer(self, fields: Fields) -> None:
        if question := self.view.question:
            self.study.tell(_answer_from(question, fields), question=question.id)

    def revise(self, fields: Fields) -> None:
        if (index := self._revising(fields)) is not None:
            self.study.revise(index, _answer_from(self.view.history[index][0], fields))
            self.message = f"Your answer to question {index + 1} is changed."

    def cancel(self, fields: Fields) -> None:
        if (index := self._revising(fields)) is not None:
            self.view.keep_draft({}, index)

    def go_back(self, fields: Fields) -> str:
        self.view.check_draft()
        return "/columns"

    def steer(self, kind: str, fields: Fields) -> None:
        if kind == "accept":
            return self.in_background(partial(_steer_from, self.study, kind, fields))
        self._typed, answered = {**fields, "steer": kind}, len(self.view.history)
        _steer_from(self.study, kind, fields)
        self._typed = {}
        if len(self.view.history) > answered:
            self.message = "What you had entered was kept as your answer to that round."
        return None

    def _follow_file(self) -> None:
        """Take up answers that were given elsewhere, such as in a terminal."""
        try:
            if not self.is_busy:
                self.view.follow_file()
        except PrefnetError as error:
            self.message = str(error)

    def _compute(self, patience: float) -> None:
        is_due = not self.view.is_ready or self.view.is_unsaved
        if is_due and not (self.view.lacking or self.is_busy or self._failure):
            self.in_background(self.study.ask, patience)

    def in_background(self, call: Callable[[], object], patience: float = PATIENCE) -> None:
        """Make a call that solves in a thread, and wait for it only briefly."""
        self.watch = Watch()
        worker = threading.Thread(target=self._run, args=(call,), daemon=True)
        worker.start()
        self._worker = worker
        worker.join(patience)

    def _run(self, call: Callable[[], object]) -> None:
        try:
            with watching(self.watch):
                call()
        except Exception as error:
            if type(error) is PrefnetError and self.view.is_ready:  # it was only refused
                self.message = error.cause
                return
            self._failure = message_of(error)
            if not isinstance(error, PrefnetError):
                raise


def message_of(error: Exception) -> str:
    """What a page says of a failure in the background."""
    if isinstance(error, PrefnetError):
        return error.cause
    return f"Something went wrong ({type(error).__name__}); the terminal has the details."


def _entries_beside(fields: Fields) -> dict[str, str]:
    """The open question's entries, which the page's script sends along with any other form."""
    pairs = ((name.partition("draft:")[2], text) for name, text in fields.items())
    return {name: text for name, text in pairs if name}


def _opened(fields: Fields) -> int:
    text = fields.get("opened") or fields.get("draft:opened", "")
    return int(text) if text.isdecimal() and len(text) < 30 else 0


def _on_lost_entries(fields: Fields) -> str:
    entries = (_entries_beside(fields) or fields).items()
    typed = ", ".join(text[:20] for name, text in entries if name.isdecimal())
    return f" What you had entered there does not count: {typed}." * bool(typed)


def _answer_from(question: Question, fields: Fields) -> Any:
    return SKIP if fields.get("skip") else question.form.from_fields(question, fields)


def _steer_from(study: Study, kind: str, fields: Fields) -> None:
    """Carry out a steer as the page's forms spell it. Objectives are numbered there."""
    objectives = study.problem.objectives
    names = [objective.name for objective in objectives]

    def filled(prefix: str) -> dict[str, str]:
        entries = {name: fields.get(f"{prefix}{i}", "").strip() for i, name in enumerate(names)}
        return {name: text for name, text in entries.items() if text}

    if kind == "limit":
        place = whole_field(fields.get("objective"), "Say which objective to limit.")
        objective = objectives[index_of(objectives, place)]
        value = None if fields.get("lift") else objective.parsed(fields.get("value", ""))
        study.limit(objective.name, value)
    elif kind == "aim":
        if not (aims := filled("aim-")):
            raise PrefnetError("Give a value for at least one objective.")
        study.aim({o.name: o.parsed(aims[o.name]) for o in objectives if o.name in aims})
    elif kind == "importance":
        stated = {name: typed_importance(text) for name, text in filled("importance-").items()}
        if not (stated or study.controller.history.importances):
            raise PrefnetError(NONE_CHOSEN)
        study.importance(dict.fromkeys(study.controller.history.importances) | stated)
    elif kind == "accept" and fields.get("option") == FAVOURITE:
        study.accept(FAVOURITE)
    else:
        option = whole_field(fields.get("option"), "Say which option you mean.")
        if kind == "critique":
            study.critique(option, list(filled("improve-")), list(filled("relax-")))
        else:
            (study.accept if kind == "accept" else study.reject)(option)


def _fields_of(question: Question, answer: Any) -> dict[str, str]:
    return {} if answer is None or answer == SKIP else question.form.to_fields(question, answer)


def _steering(kind: str) -> Callable[[StudySite, Fields], None]:
    return lambda site, fields: site.steer(kind, fields)


# Each gives the address to show next, unless that is the study's own.
ACTIONS: dict[str, Callable[[StudySite, Fields], str | None]] = {
    "answer": StudySite.answer,
    "revise": StudySite.revise,
    "cancel": StudySite.cancel,
    "back": StudySite.go_back,
    "undo": lambda site, _: site.study.undo(),
    "finish": lambda site, _: site.in_background(site.study.finish),
    "another-round": lambda site, _: site.in_background(site.study.another_round),
    "leave": lambda site, _: site.leave() if site.leave else None,
    **dict.fromkeys(("draft", "retry", "hurry"), lambda site, _: None),
    **{kind: _steering(kind) for kind in STEERS},
}
