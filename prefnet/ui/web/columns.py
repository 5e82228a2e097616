"""The first pages: a table is uploaded, shown as it was read, and its columns get their roles."""

from __future__ import annotations

import csv
import email.policy
import hashlib
import re
import shlex
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from prefnet.exports import csv_text
from prefnet.group.group import Group
from prefnet.study.previous import limits_after
from prefnet.study.study import Study
from prefnet.ui.picker.choices import ARGUMENTS, PickerChoices
from prefnet.ui.picker.guesses import ASK, columns_of
from prefnet.ui.picker.layout import Located, SheetLayout, TableFile, letter_of
from prefnet.ui.picker.preview import Preview
from prefnet.ui.picker.stating import as_picked, problem_of
from prefnet.ui.web import pages
from prefnet.ui.web.guard import LARGEST_UPLOAD
from solvers.dialogue.question import Fields
from solvers.errors import LimitError, PrefnetError, quote
from solvers.formats import TABLES
from solvers.reading.sheet import column_names
from solvers.reading.text import FilePath, Upload, read_bytes, source_of, stem_of, suffix_of

# It gets the problem, its file and the people; after a first study, also `previous` and `limits`.
Begin = Callable[..., Study | Group]
_STALE = "That page was out of date: the table has changed since. This is how it is now."

_KEEP_ANSWERS, _KEEP_LIMITS = "“Keep what I have said”", "“Keep my limits”"


class ColumnPicker:
    """The picker's state, and its pages.

    Without a `file`, it asks for one first. `given` are arguments of `Problem.from_table`.
    """

    # Once it has a file:
    _layout: SheetLayout  # as far as the person has chosen it
    _located: Located
    _preview: Preview

    def __init__(
        self,
        file: FilePath | None,
        begin: Begin,
        given: Mapping[str, Any] | None = None,
        people: Sequence[str] = (),
    ) -> None:
        self.begin = begin
        self.given = dict(given or {})
        self.study: Study | None = None  # that was begun last
        self.message = ""  # for the next page
        self._others = {"people": csv_text([people]).strip(), "answers": "on", "limits": "on"}
        self._file: TableFile | None = None
        self._folder: str | None = None  # of the pictures
        self._choices = PickerChoices()
        self._begun = 0
        self._lock = threading.RLock()
        if file is not None:
            self._take(file)

    @classmethod
    def after(cls, study: Study, begin: Begin) -> ColumnPicker:
        """The picker for a study that began elsewhere.

        Its table is read when somebody goes back to it.
        """
        picker = cls(None, begin)
        picker.study = study
        return picker

    def _take(self, path: FilePath) -> None:
        """Take a file. Flags describe the first one, and a mended one keeps the choices made."""
        given = self.given if self._file is None else {}
        wanted = [name for argument in ARGUMENTS for name in column_names(given.get(argument))]
        file = TableFile(path, wanted)
        reading = {key: given.get(key) or "" for key in ("sheet", "encoding", "decimal")}
        self._show(file, SheetLayout(**reading), given)
        self._folder = None if isinstance(path, Upload) else str(Path(path).absolute().parent)

    def _show(
        self, file: TableFile, layout: SheetLayout, given: Mapping[str, Any] | None = None
    ) -> None:
        """Read the file by that `layout`, and preview it.

        If the file cannot be read in that way, everything stays as it was.
        """
        located = file.located(layout)
        if given:
            self._choices.take_arguments(given, located.sheet, columns_of(located.sheet))
        old = self._located.layout if self._file is file else None
        if old is None or (old.sheet, old.turned) != (located.layout.sheet, located.layout.turned):
            self._choices.move_rows(self._located.sheet if self._file else None, located.sheet)
        self._file, self._layout, self._located = file, layout, located
        self._preview = Preview(located.sheet, self._choices)

    def _recall(self) -> None:
        """The table of a study that did not begin here, from that study's own cells."""
        if self._file is None and self.study and (picked := as_picked(self.study.problem)):
            upload, layout, choices = picked
            self._show(TableFile(upload), layout)
            self._choices = choices
            self._preview = Preview(self._located.sheet, choices)
            table = self.study.problem.table
            self._folder = table.pictures.folder if table and table.pictures else None

    @property
    def version(self) -> str:
        """A digest that changes whenever a form's fields come to mean something else."""
        content = self._file.content if self._file else b""
        state = (self._begun, self._file and replace(self._located.layout, decimal=""))
        return hashlib.sha256(content + repr(state).encode()).hexdigest()[:16]

    def upload(self, content_type: str, body: bytes) -> bool:
        """Whether it took the table in a form's `body`. That is only ever read as cells."""
        with self._lock:
            try:
                self._recall()
                self._take(_uploaded(content_type, body))
            except PrefnetError as error:
                self.message = error.cause
                return False
            return True

    def upload_page(self) -> str:
        message, self.message = self.message, ""
        about = {"largest": LARGEST_UPLOAD, "suffixes": TABLES, "has_table": bool(self._file)}
        return pages.render("upload", title="prefnet", message=message, study=self.study, **about)

    def page(self) -> str:
        with self._lock:
            self._recall()
            if self._file is None:
                return self.upload_page()
            message, self.message = self.message, ""
            return pages.render(
                "columns",
                title=stem_of(self._file.path),
                message=message,
                located=self._located,
                preview=self._preview,
                others=self._others,
                table=self.version,
                earlier_group=on_earlier_groups(self._file.path),
                letter_of=letter_of,
                history=self.study and self.study.controller.history,
                has_draft=bool(self.study and self.study.controller.draft),
            )

    def update(self, fields: Fields) -> bool:
        """Take the form's choices. It is False if the page should not go on as if they held."""
        with self._lock:
            if self._file is None or fields.get("table", self.version) != self.version:
                self.message = _STALE * bool(self._file)
                return False
            choices, preview = self._choices, self._preview
            choices.take(fields)
            choices.skips_bad_rows |= bool(fields.get("skip"))
            if "table" in fields:  # a box that is not ticked sends nothing
                offered = fields.get("boxes", "").split()
                self._others |= {key: fields.get(key, "") for key in offered if key in self._others}
            self._others["people"] = fields.get("people", self._others["people"])
            for pick in preview.picks:
                if fields.get("rest") and fields.get(pick.role.name) == ASK:
                    choices.said["role", pick.key] = ""
            layout = self._layout.changed(self._located.layout, fields)
            try:
                choices.rows |= _rows_in(fields, preview)
                self._show(self._file, layout)
            except PrefnetError as error:
                self.message = error.cause
                self._preview = Preview(self._located.sheet, choices)
                return False
            return True

    def submit(self, fields: Fields) -> Study | Group | None:
        """Begin, or keep the choices and say what is wrong with them."""
        with self._lock:
            roles = {pick.role.name: "" for pick in self._preview.picks} if self._file else {}
            version = self.version
            if not self.update({**roles, **fields}):
                return None
            if self.version != version:
                self.message = "The table is read in another way now. Check it, and begin again."
                return None
            try:
                begun = self._begin()
            except PrefnetError as error:
                self.message = error.cause
                return None
            self._begun += 1
            self.study = begun if isinstance(begun, Study) else None
            self._others |= {"answers": "on", "limits": "on"}
            return begun

    def _begin(self) -> Study | Group:
        assert self._file is not None
        path = self._file.path
        source = None if isinstance(path, Upload) else source_of(path, self._file.content)
        problem = problem_of(self._preview, self._folder, source)
        people = _people_in(self._others["people"])
        if self.study is None:
            return self.begin(problem, path, people)
        earlier = self.study.controller
        keeps_answers = bool((earlier.history.events or earlier.draft) and self._others["answers"])
        keeps_limits = bool(earlier.history.limits and self._others["limits"])
        boxes = [_KEEP_ANSWERS] * keeps_answers + [_KEEP_LIMITS] * keeps_limits
        if not boxes:
            return self.begin(problem, path, people, previous=None)
        if people:
            raise PrefnetError(f"A group begins afresh, so untick {' and '.join(boxes)}.")
        if keeps_answers:
            earlier.commit_draft()
            earlier.save()
        try:
            if not keeps_answers:
                limits = limits_after(earlier, problem)
                return self.begin(problem, path, people, previous=None, limits=limits)
            lifted = {} if keeps_limits else dict.fromkeys(o.name for o in problem.objectives)
            return self.begin(problem, path, people, previous=self.study, limits=lifted)
        except LimitError as error:
            raise PrefnetError(f"{error.cause} Untick {_KEEP_LIMITS} to go on.") from None
        except PrefnetError as error:
            raise PrefnetError(f"{error.cause} Untick {' and '.join(boxes)} to go on.") from None


def on_earlier_groups(table: FilePath, own: Path | None = None) -> str:
    """A note that a group was begun here from a file of that name, other than the `own` one."""
    name = re.compile(rf"{re.escape(stem_of(table))}(-\d+)?\.group\.json")
    found = [
        path for path in Path().glob("*.group.json") if name.fullmatch(path.name) and path != own
    ]
    if not found:
        return ""
    latest = max(found, key=lambda path: path.stat().st_mtime)
    return (
        f"There is an earlier group for this file, whose links do not work here. To go on with it "
        f"instead, run: prefnet serve {shlex.quote(latest.name)}"
    )


def _rows_in(fields: Fields, preview: Preview) -> dict[int, bool]:
    """Whether each row is used, by its number, where the form changes that."""
    shown = set(fields.get("shown", "").split())
    rows = {}
    for position in preview.shown_positions():
        number = preview.whole.rows[position][0]
        is_ticked = f"use-{number}" in fields
        if str(number) in shown and is_ticked == (position in preview.unticked):
            rows[number] = is_ticked
    last = preview.whole.rows[-1][0]
    without = re.split(r"\s*[,;]\s*|\s+(?=\d)(?<![-–] )", fields.get("without", "").strip())
    for part in filter(None, without):
        if not (found := re.fullmatch(r"(\d{1,9})(?: ?[-–] ?(\d{1,9}))?", part)):
            raise PrefnetError(f"{quote(part)} is no row's number. Write them as in 7, 120-130.")
        rows |= dict.fromkeys(range(int(found[1]), min(int(found[2] or found[1]), last) + 1), False)
    return rows


def _people_in(text: str) -> list[str]:
    names = next(csv.reader([" ".join(text.split())], skipinitialspace=True))
    people = [name.strip() for name in names if name.strip()]
    if len(people) == 1:
        raise PrefnetError("Put commas between the names, or give none to decide alone.")
    return people


def _uploaded(content_type: str, body: bytes) -> Upload:
    head = f"Content-Type: {content_type}\r\n\r\n".encode(errors="replace")
    form = email.message_from_bytes(head + body, policy=email.policy.HTTP)
    for part in form.walk():
        name, content = part.get_filename(), part.get_payload(decode=True)
        if name and isinstance(content, bytes):
            # A study's file is named after it.
            name = re.sub(r"[^\w .-]", "_", re.split(r"[/\\]", name)[-1])[-60:].lstrip(" .-")
            if name.endswith((".study.json", ".group.json")):
                raise PrefnetError(f"To go on with that decision, run: prefnet serve {name}")
            if suffix_of(name) not in TABLES:
                raise PrefnetError(
                    f"{quote(name)} is not a table: it must end in {', '.join(TABLES)}."
                )
            return Upload(name, read_bytes(Upload(name, content, LARGEST_UPLOAD)), LARGEST_UPLOAD)
    raise PrefnetError("Choose a file first.")
