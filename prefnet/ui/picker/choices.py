"""What a person has chosen for a table's rows and columns, where that is not what was offered."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from prefnet.ui.picker.guesses import Column
from solvers.errors import PrefnetError, quote
from solvers.reading.sheet import Sheet, column_names

Key = tuple[str, ...]  # what is chosen, the column's heading in the file, and any word or cell
# The arguments of `Problem.from_table` that name columns. Later ones overrule earlier ones.
ARGUMENTS = {
    "maximize": "max",
    "minimize": "min",
    "free": "free",
    "categories": "category",
    "levels": "levels",
    "targets": "target",
    "label": "label",
    "picture": "picture",
}


class Control(NamedTuple):
    name: str  # in the page's form
    value: str


@dataclass
class PickerChoices:
    """What the person has chosen in the picker.

    They go by headings, so they hold for a mended file too, and its guesses are made afresh.
    """

    said: dict[Key, str] = field(default_factory=dict)
    orders: dict[str, list[str]] = field(default_factory=dict)  # given words, best first
    rows: dict[int, bool] = field(default_factory=dict)  # whether each is used, by its number
    skips_bad_rows: bool = False
    refuses_blanks: bool = False
    trusts_rows: bool = False
    _offered: dict[str, tuple[Key, str]] = field(default_factory=dict)

    def control(self, name: str, key: Key, offered: str) -> Control:
        """A field of the form, which holds what was `offered` until the person changes it."""
        self._offered[name] = key, offered
        return Control(name, self.said.get(key, offered))

    def withdraw_controls(self) -> None:
        self._offered = {}

    def take(self, fields: Mapping[str, str]) -> None:
        # A new name brings a new guess, which must not replace the role that is on the page.
        renamed = {
            ("role", key[1])
            for name, (key, _) in self._offered.items()
            if key[0] == "heading" and fields.get(name, key[1]) != key[1]
        }
        for name, (key, offered) in self._offered.items():
            if name in fields and (fields[name] != offered or key in renamed):
                self.said[key] = fields[name]
            elif name in fields:
                self.said.pop(key, None)

    def move_rows(self, old: Sheet | None, new: Sheet) -> None:
        """A row that was ticked or unticked stays so wherever the `new` sheet has its cells."""
        rows = old.rows if old and self.rows else ()
        used = {tuple(cells): self.rows[number] for number, cells in rows if number in self.rows}
        found = ((number, tuple(cells)) for number, cells in (new.rows if used else ()))
        self.rows = {number: used[cells] for number, cells in found if cells in used}
        self.trusts_rows = False

    def take_arguments(self, given: Mapping[str, Any], sheet: Sheet, columns: list[Column]) -> None:
        """Take the arguments of `Problem.from_table`, as a command's flags give them."""
        self.skips_bad_rows = bool(given.get("skip_bad_rows"))
        self.refuses_blanks = given.get("missing") == "refuse"
        less = [sheet.column(name) for name in column_names(given.get("minimize"))]
        for argument, role in ARGUMENTS.items():
            names = column_names(given.get(argument))
            if names and role in ("label", "picture"):
                for column in (column for column in columns if column.guess == role):
                    self.said.setdefault(("role", sheet.header[column.place]), "")
            for name in names:
                place = sheet.column(name)
                if all(column.place != place for column in columns):
                    raise PrefnetError(f"{sheet.path}: {quote(name)} has no values.")
                heading = sheet.header[place]
                self.said["role", heading] = role
                if role == "levels":
                    self.orders[heading] = given[argument][name][:: 1 if place in less else -1]
                elif role == "target":
                    self.said["target", heading] = str(given[argument][name])


def tag_of(text: str) -> str:
    """Stands for a cell's text in the name of a field."""
    return f"{zlib.crc32(text.encode(errors='replace')):x}"
