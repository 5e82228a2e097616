"""The first pages: a table is uploaded, and its columns are given their roles."""

from __future__ import annotations

import csv
import email.policy
import hashlib
import re
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from prefnet.exports import csv_text
from prefnet.group.group import Group
from prefnet.study.study import Study
from prefnet.ui.web import pages
from prefnet.ui.web.downloads import Files
from prefnet.ui.web.guard import LARGEST_UPLOAD
from prefnet.ui.web.guesses import Column, columns_of
from solvers.dialogue.question import Fields
from solvers.dialogue.typed import parse_amount
from solvers.errors import PrefnetError, quote
from solvers.formats import TABLES
from solvers.problem import Problem
from solvers.reading.sheet import Sheet, column_names
from solvers.reading.text import FilePath, Upload, read_bytes, stem_of, suffix_of

Begin = Callable[
    [Problem, FilePath, Sequence[str]], Study | Group
]  # for that file and those people

# The arguments of `Problem.from_table` that name columns. Later ones overrule earlier ones.
_ROLES = {
    "maximize": "max",
    "minimize": "min",
    "free": "free",
    "categories": "category",
    "levels": "levels",
    "targets": "target",
    "label": "label",
    "picture": "picture",
}
# Advice in messages, as it reads on this page.
_ADVICE = {
    "Use --skip-bad-rows (skip_bad_rows=True)": "Tick “Leave out faulty rows”",
    'Use --missing keep (missing="keep")': "Tick “Keep blank cells”",
    ': --decimal "." or --decimal ","': ", under “Decimal mark”",
}


class ColumnPicker:
    """Without a `file`, it asks for one first. `given` are arguments of `Problem.from_table`."""

    def __init__(
        self,
        file: FilePath | None,
        begin: Begin,
        given: Mapping[str, Any] | None = None,
        people: Sequence[str] = (),
    ) -> None:
        self.begin = begin
        self.on_begin: Callable[[Study | Group], str] = lambda begun: "/"  # gives the next address
        self.given = dict(given or {})
        self.people = people
        self.file: FilePath | None = None
        self.columns: list[Column] = []
        self._fields: Fields = {}
        self._following: str | None = None
        self._lock = threading.Lock()
        self._message = ""
        if file is not None:
            self._take(file)

    def _take(self, file: FilePath) -> None:
        named = {key: column_names(self.given.get(key)) for key in _ROLES}
        reading: dict[str, Any] = {
            key: self.given.get(key) for key in ("decimal", "encoding", "sheet")
        }
        wanted = [name for names in named.values() for name in names]
        sheet = Sheet(file, wanted, may_turn=bool(wanted), **reading)
        columns = {column.place: column for column in columns_of(sheet)}
        roles = {place: column.guess for place, column in columns.items()}
        fields = {
            "keep": "on" * (self.given.get("missing", "keep") == "keep"),
            "skip": "on" * bool(self.given.get("skip_bad_rows")),
            "decimal": reading["decimal"] or "",
            "people": csv_text([self.people]).strip(),
        }
        for key, role in _ROLES.items():
            if named[key] and role in ("label", "picture"):
                roles = {place: "" if own == role else own for place, own in roles.items()}
            for name in named[key]:
                if (column := columns.get(sheet.column(name))) is None:
                    raise PrefnetError(f"{file}: {quote(name)} has no values.")
                if role == "levels":
                    is_less_better = any(sheet.column(n) == column.place for n in named["minimize"])
                    column.words = self.given[key][name][:: 1 if is_less_better else -1]
                elif role == "target":
                    fields[f"target-{column.place}"] = f"{self.given[key][name]:.15g}"
                column.roles.setdefault(role, f"As --{key.replace('targets', 'target')} says")
                roles[column.place] = role
        for place, column in columns.items():
            fields[str(place)] = roles[place]
            fields |= {f"level-{place}-{i}": str(i + 1) for i in range(len(column.words))}
        # A table that comes again, mended, keeps what was chosen for it.
        layouts = [[(c.place, c.name) for c in own] for own in (self.columns, columns.values())]
        if layouts[0] == layouts[1]:
            reworded = tuple(
                f"level-{old.place}-"
                for old in self.columns
                if old.words != columns[old.place].words
            )
            fields = {key: text for key, text in fields.items() if key.startswith(reworded)} | {
                key: text for key, text in self._fields.items() if not key.startswith(reworded)
            }
        self.columns, self._fields = list(columns.values()), fields
        self._table = hashlib.sha256(sheet.content).hexdigest()[:16]
        self.file = file

    def upload(self, content_type: str, body: bytes) -> None:
        """Take the table in a form's `body`. It is only ever read as cells."""
        with self._lock:
            try:
                if self.file is None or isinstance(self.file, Upload):
                    self._take(_uploaded(content_type, body))
            except PrefnetError as error:
                self._message = str(error)

    def page(self, revising: int | None = None) -> str:
        message, self._message = self._message, ""
        if self.file is None:
            about = {"largest": LARGEST_UPLOAD, "suffixes": TABLES}
            return pages.render("upload", title="prefnet", message=message, **about)
        return pages.render(
            "columns",
            title=stem_of(self.file),
            message=message,
            columns=self.columns,
            fields=self._fields,
            table=self._table,
            may_upload=isinstance(self.file, Upload),
        )

    def status(self) -> dict[str, Any]:
        return {"busy": False}

    def files(self) -> Files:
        return {}

    def act(self, action: str, fields: dict[str, str]) -> str | None:
        """Begin, or keep the choices and say what is wrong with them."""
        with self._lock:
            if action == "discard" and isinstance(self.file, Upload):
                self.file, self._fields = None, fields or self._fields
            elif action != "columns":
                return None
            elif self.file is not None and self._following is None:
                try:
                    self._following = self.on_begin(self._begun(self.file, fields))
                except PrefnetError as error:
                    self._message = str(error)
                    for flag, advice in _ADVICE.items():
                        self._message = self._message.replace(flag, advice)
            return self._following or "/"

    def _begun(self, file: FilePath, fields: Fields) -> Study | Group:
        if fields.get("table", self._table) != self._table:
            raise PrefnetError("Another table has been uploaded since. These are its columns.")
        self._fields = fields
        picked = {
            key: [column for column in self.columns if fields.get(str(column.place)) == role]
            for key, role in _ROLES.items()
        }
        if sum(len(picked[key]) for key in ("maximize", "minimize", "levels", "targets")) < 2:
            raise PrefnetError("Pick at least two columns in which more or less is better.")
        arguments: dict[str, Any] = {key: [c.name for c in own] for key, own in picked.items()}
        for key, job in (("label", "name the rows"), ("picture", "have the pictures")):
            if len(picked[key]) > 1:
                raise PrefnetError(f"Only one column can {job}.")
            arguments[key] = next(iter(arguments[key]), None)
        arguments["levels"] = {c.name: _worst_first(c, fields) for c in picked["levels"]}
        arguments["targets"] = {c.name: _target(c, fields) for c in picked["targets"]}
        arguments["missing"] = "keep" if fields.get("keep") else "refuse"
        arguments["skip_bad_rows"] = bool(fields.get("skip"))
        arguments["decimal"] = fields.get("decimal")
        names = next(
            csv.reader([" ".join(fields.get("people", "").split())], skipinitialspace=True)
        )
        people = [name.strip() for name in names if name.strip()]
        if len(people) == 1:
            raise PrefnetError("Put commas between the names, or give none to decide alone.")
        return self.begin(Problem.from_table(file, **self.given | arguments), file, people)


def _worst_first(column: Column, fields: Fields) -> list[str]:
    places = [fields.get(f"level-{column.place}-{i}", "") for i in range(len(column.words))]
    wanted = [str(place) for place in range(len(places), 0, -1)]
    if sorted(places) != sorted(wanted):
        raise PrefnetError(f"Give each word of {quote(column.name)} a place of its own.")
    return [column.words[places.index(place)] for place in wanted]


def _target(column: Column, fields: Fields) -> float:
    try:
        return parse_amount(fields.get(f"target-{column.place}", "").strip())
    except PrefnetError:
        raise PrefnetError(f"Give the best value of {quote(column.name)} as a number.") from None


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
