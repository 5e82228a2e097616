"""An objective as the user names it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers import checks, display
from solvers.checks import Array, Sense
from solvers.reading.units import split_heading

_OFF_TARGET = re.compile(r"(?:(.*) )?off (-?[0-9][0-9,.e+-]*)")  # the unit of a distance


@dataclass(frozen=True)
class Objective:
    name: str
    sense: str = "max"
    unit: str = ""
    levels: tuple[str, ...] = ()  # the words that the values 0, 1, … stand for

    @classmethod
    def several(
        cls,
        count: int,
        sense: Sense,
        names: Sequence[str] | None = None,
        units: Sequence[str] | None = None,
    ) -> tuple[Objective, ...]:
        return tuple(
            map(
                cls,
                checks.names(names, count, "names", "f"),
                checks.senses(sense, count),
                ("",) * count if units is None else checks.texts(units, count, "units"),
            )
        )

    @classmethod
    def distance(cls, name: str, unit: str, target: float) -> Objective:
        return cls(name, "min", f"{unit} off {display.exact(target)}".strip())

    @property
    def target(self) -> str:
        """The value of which it is the distance, or "" if it is none."""
        return found[2] if (found := _OFF_TARGET.fullmatch(self.unit)) else ""

    @property
    def title(self) -> str:
        """Its name beside a value, which must not pass for the column's own if it is a distance."""
        return f"distance of {self.name} from {self.target}" if self.target else self.name

    @property
    def plain_unit(self) -> str:
        return found[1] or "" if (found := _OFF_TARGET.fullmatch(self.unit)) else self.unit

    def text(self, value: float, span: float | None = None) -> str:
        """A value as the person reads it."""
        if np.isnan(value):
            return display.UNKNOWN
        if self.levels and value in range(len(self.levels)):
            return self.levels[int(value)]
        return display.number(value, span)

    def value_of(self, given: Any) -> Any:
        """The value of one of its words; anything else as it is."""
        if isinstance(given, str) and given.strip() in self.levels:
            return float(self.levels.index(given.strip()))
        words = [level.casefold() for level in self.levels]
        is_word = isinstance(given, str) and given.strip().casefold() in words
        return float(words.index(given.strip().casefold())) if is_word else given

    @property
    def spoken(self) -> tuple[str, str]:
        """Its name and unit in a sentence. The unit may have been part of the name."""
        return (self.title, self.plain_unit) if self.unit else split_heading(self.name)

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.plain_unit})" if self.plain_unit else self.title


def signs_of(objectives: Sequence[Objective]) -> Array:
    """+1 for each maximised objective and -1 for each minimised one, (k,)."""
    return np.array([1.0 if objective.sense == "max" else -1.0 for objective in objectives])
