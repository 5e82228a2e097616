"""What the user says that a table's columns are."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from prefnet.data.answers import option_codes
from prefnet.data.attributes import Attribute
from solvers.errors import PrefnetError, quote
from solvers.reading.cells import folded
from solvers.reading.sheet import column_name, column_names

_LISTS = ("maximize", "minimize", "set", "free", "categories", "covariates")


@dataclass(frozen=True)
class SurveyColumns:
    """The columns' names. Each of `rating`, `choice` and `rank` may hold judgments."""

    maximize: Sequence[str]
    minimize: Sequence[str]
    rating: str | None = None
    choice: str | None = None
    rank: str | None = None
    set: Sequence[str] = ()  # in a long table, which rows were offered together
    group: str | None = None
    free: Sequence[str] = ()
    categories: Sequence[str] = ()
    covariates: Sequence[str] = ()
    available: str | None = None
    worst: str | None = None
    options: Mapping[str, str] = field(default_factory=dict)  # of a wide table, by a choice's code
    layout: str | None = None

    @classmethod
    def of(cls, **given: Any) -> SurveyColumns:
        """The columns, from arguments as a user gives them, where one name may stand for a list."""
        readers: dict[str, Any] = dict.fromkeys(_LISTS, column_names) | {"options": option_codes}
        readers["rank"] = _one_or_listed
        return cls(**{key: readers.get(key, column_name)(value) for key, value in given.items()})

    def __post_init__(self) -> None:
        if not self.attributes:
            raise PrefnetError(
                "Name the columns to learn from, as maximize, minimize, free or categories."
            )
        if not self.judgments:
            raise PrefnetError("Name the judgments' column as rating, choice or rank.")
        if self.worst is not None and (self.choice is None or self.rank is not None):
            raise PrefnetError("worst goes with choice, which names the best, and without rank.")
        names = [*(a.name for a in self.attributes), *self.judgments, *self.covariates]
        names += [] if self.worst is None else [self.worst]
        for name in (name for name, count in Counter(map(folded, names)).items() if count > 1):
            raise PrefnetError(f"The column {quote(name)} is named twice.")

    @property
    def attributes(self) -> list[Attribute]:
        kinds: dict[Literal["max", "min", "free", "category"], Sequence[str]] = {
            "max": self.maximize,
            "min": self.minimize,
            "free": self.free,
            "category": self.categories,
        }
        return [Attribute(name, kind) for kind, names in kinds.items() for name in names]

    @property
    def judgments(self) -> list[str]:
        return [name for name in (self.rating, self.choice, self.rank) if name is not None]

    @property
    def wanted(self) -> list[str]:
        names = [attribute.name for attribute in self.attributes]
        others = [*self.judgments, self.worst, *self.set, self.group, *self.covariates]
        return names + [name for name in (*others, self.available) if name]


def _one_or_listed(given: Any) -> str | None:
    """Join several names into one text, as they stand on the command line."""
    names = column_names(given)
    if len(names) < 2:
        return next(iter(names), None)
    return ",".join('"' + name.replace('"', '""') + '"' for name in names)
