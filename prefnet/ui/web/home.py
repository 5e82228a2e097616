"""The addresses of a person who decides alone: their table's columns, and the study of those."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from prefnet.group.group import Group
from prefnet.study.study import Study
from prefnet.ui.web.columns import ColumnPicker
from prefnet.ui.web.desk import Desk, StaleError
from prefnet.ui.web.downloads import Files

_BEGUN_SINCE = "That page was out of date: a decision has begun since. This is where you are now."


class Home:
    """The study stays as it is until another begins. `open_group` gives the organiser's address."""

    def __init__(self, picker: ColumnPicker, open_group: Callable[[Group], str]) -> None:
        self.picker, self.open_group = picker, open_group
        self.desk = picker.study and Desk(picker.study, may_go_back=True)
        self._lock = threading.Lock()
        self._last_begin: tuple[dict[str, str], str] | None = None  # its form, and where it led

    def page(self, revising: int | None = None) -> str:
        return self.desk.page(revising) if self.desk else self.picker.page()

    def other_pages(self) -> dict[str, Callable[[], str]]:
        return {"columns": self.picker.page, "upload": self.picker.upload_page}

    def status(self) -> dict[str, Any]:
        return self.desk.status() if self.desk else {"busy": False}

    def files(self) -> Files:
        return self.desk.files() if self.desk else {}

    @property
    def _columns(self) -> str:
        return "/columns" if self.desk else "/"

    def upload(self, content_type: str, body: bytes) -> str:
        return self._columns if self.picker.upload(content_type, body) else "/upload"

    def act(self, action: str, fields: dict[str, str]) -> str | None:
        if action == "columns":
            with self._lock:
                return self._begin(fields)
        if action in ("preview", "discard"):
            is_taken = self.picker.update(fields)
            return "/upload" if action == "discard" and is_taken else self._columns
        if self.desk:
            return self.desk.act(action, fields)
        if action == "draft":
            raise StaleError
        if "turn" not in fields:
            return None
        self.picker.message = "That page was out of date: it belongs to another run of prefnet."
        return "/"

    def _begin(self, fields: dict[str, str]) -> str:
        if self._last_begin and self._last_begin[0] == fields:  # a double click
            return self._last_begin[1]
        if self.desk and fields.get("table") != self.picker.version and self._last_begin:
            self.desk.message = _BEGUN_SINCE
            return "/"
        earlier = self.picker.study
        if (begun := self.picker.submit(fields)) is None:
            return self._columns
        if isinstance(begun, Study):
            self.desk = Desk(begun, may_go_back=True)
            if earlier and earlier.path:
                self.desk.message = (
                    f"This is a new study. The earlier one stays in {earlier.path.name}."
                )
        self._last_begin = fields, "/" if isinstance(begun, Study) else self.open_group(begun)
        return self._last_begin[1]
