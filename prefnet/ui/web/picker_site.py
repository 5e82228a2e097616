"""The addresses of a person who decides alone: their table's columns, and the study of those."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from prefnet.group.group import Group
from prefnet.study.study import Study
from prefnet.ui.web.columns import ColumnPicker
from prefnet.ui.web.downloads import Files
from prefnet.ui.web.study_site import StaleError, StudySite

_BEGUN_SINCE = "That page was out of date: a decision has begun since. This is where you are now."


class PickerSite:
    """The study stays as it is until another begins. `open_group` gives the organiser's address."""

    def __init__(self, picker: ColumnPicker, open_group: Callable[[Group], str]) -> None:
        self.picker, self.open_group = picker, open_group
        self.site = picker.study and StudySite(picker.study, may_go_back=True)
        self._lock = threading.Lock()
        self._last_begin: tuple[dict[str, str], str] | None = None  # its form, and where it led

    def page(self, revising: int | None = None) -> str:
        return self.site.page(revising) if self.site else self.picker.page()

    def other_pages(self) -> dict[str, Callable[[], str]]:
        return {"columns": self.picker.page, "upload": self.picker.upload_page}

    def status(self) -> dict[str, Any]:
        return self.site.status() if self.site else {"busy": False}

    def files(self) -> Files:
        return self.site.files() if self.site else {}

    @property
    def _columns(self) -> str:
        return "/columns" if self.site else "/"

    def upload(self, content_type: str, body: bytes) -> str:
        return self._columns if self.picker.upload(content_type, body) else "/upload"

    def act(self, action: str, fields: dict[str, str]) -> str | None:
        if action == "columns":
            with self._lock:
                return self._begin(fields)
        if action in ("preview", "discard"):
            is_taken = self.picker.update(fields)
            return "/upload" if action == "discard" and is_taken else self._columns
        if self.site:
            return self.site.act(action, fields)
        if action == "draft":
            raise StaleError
        if "turn" not in fields:
            return None
        self.picker.message = "That page was out of date: it belongs to another run of prefnet."
        return "/"

    def _begin(self, fields: dict[str, str]) -> str:
        if self._last_begin and self._last_begin[0] == fields:  # a double click
            return self._last_begin[1]
        if self.site and fields.get("table") != self.picker.version and self._last_begin:
            self.site.message = _BEGUN_SINCE
            return "/"
        earlier = self.picker.study
        if (begun := self.picker.submit(fields)) is None:
            return self._columns
        if isinstance(begun, Study):
            self.site = StudySite(begun, may_go_back=True)
            if earlier and earlier.path:
                self.site.message = (
                    f"This is a new study. The earlier one stays in {earlier.path.name}."
                )
        self._last_begin = fields, "/" if isinstance(begun, Study) else self.open_group(begun)
        return self._last_begin[1]
