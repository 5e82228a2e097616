"""What a model remembers of its table's layout, to read others of the same kind."""

from __future__ import annotations

from typing import Any, NamedTuple

from msgspec import Struct, field, structs

from solvers.reading.sheet import column_names


class MissingAttribute(NamedTuple):
    """The options at one `level` of a `category` have no such `attribute`."""

    attribute: str
    category: str
    level: str


class Roles(Struct, frozen=True):
    """The columns that say whose an option is, and among which others it was offered."""

    set: tuple[str, ...] = ()
    group: str | None = None
    available: str | None = None
    # Of a wide table, by name and by code, where the headings alone do not show them.
    options: dict[str, str] = field(default_factory=dict)
    lacks: tuple[MissingAttribute, ...] = ()
    layout: str | None = None  # of the headings, if a row held several tasks
    zeros_are_none: bool = False  # whether an option whose numbers are all 0 is "none of these"

    def with_set(self, names: Any) -> Roles:
        return structs.replace(self, set=tuple(column_names(names)))
