"""An objective as the user names it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers import checks, display
from solvers.checks import Array, Names, Sense
from solvers.errors import PrefnetError, listing, quote
from solvers.reading.styles import PLAIN, NumberStyle
from solvers.reading.units import sign_of, split_heading

_OFF_TARGET = re.compile(r"(?:(.*) )?off (-?[0-9][0-9,.e+-]*)")  # the unit of a distance


@dataclass(frozen=True)
class Objective:
    name: str
    sense: str = "max"
    unit: str = ""
    levels: tuple[str, ...] = ()  # the words that the values 0, 1, … stand for
    style: NumberStyle = field(default=PLAIN, compare=False, repr=False)

    @classmethod
    def several(
        cls, count: int, sense: Sense, names: Names = None, units: Names = None
    ) -> tuple[Objective, ...]:
        names = checks.names(names, count, "names", "f")
        senses = checks.senses(sense, count)
        units = ("",) * count if units is None else checks.texts(units, count, "units")
        return tuple(map(cls, names, senses, units))

    @classmethod
    def distance(cls, name: str, unit: str, target: float, style: NumberStyle) -> Objective:
        return cls(name, "min", f"{unit} off {display.exact(target)}".strip(), style=style)

    @property
    def target(self) -> str:
        """The value of which it is the distance, or "" if it is none."""
        return found[2] if (found := _OFF_TARGET.fullmatch(self.unit)) else ""

    @property
    def title(self) -> str:
        """The name to show beside a value. A distance must not pass for the column itself."""
        return f"distance of {self.name} from {self.target_text}" if self.target else self.name

    @property
    def target_text(self) -> str:
        return self.style.exact(float(self.target.replace(",", "")))

    @property
    def plain_unit(self) -> str:
        return found[1] or "" if (found := _OFF_TARGET.fullmatch(self.unit)) else self.unit

    def text(self, value: float, span: float | None = None) -> str:
        """A value as the person reads it."""
        if np.isnan(value):
            return display.UNKNOWN
        if self.levels and value in range(len(self.levels)):
            return self.levels[int(value)]
        return self.style.text(value, span)

    def size_of(self, change: float, span: float) -> str:
        """A difference between two values, without its sign."""
        return self.style.text(abs(change), span)

    def exact(self, value: float) -> str:
        """A value that the person gave, with all its digits."""
        return self.text(value) if self.levels else self.style.exact(value)

    def parsed(self, text: str) -> float:
        """A value as the person types it: in the column's style, and perhaps with a unit."""
        if not self.levels:
            return self.style.value_of(text, self.plain_unit or split_heading(self.name)[1])
        if isinstance(rank := self.value_of(text), str):
            raise PrefnetError(f"{quote(text)} is not one of {listing(self.levels)}.")
        return float(rank)

    def value_of(self, given: Any) -> Any:
        """The value of one of its words; anything else as it is."""
        if isinstance(given, str) and given.strip() in self.levels:
            return float(self.levels.index(given.strip()))
        words = [level.casefold() for level in self.levels]
        is_word = isinstance(given, str) and given.strip().casefold() in words
        return float(words.index(given.strip().casefold())) if is_word else given

    @property
    def spoken(self) -> tuple[str, str]:
        """The objective's name and unit in a sentence. The unit may have been part of the name."""
        return (self.title, self.plain_unit) if self.unit else split_heading(self.name)

    @property
    def shown_unit(self) -> str:
        """The unit to show beside the name, unless the name has it already."""
        if self.style.clock:
            return "" if self.style.clock in self.name else self.style.clock
        is_in_name = sign_of(split_heading(self.name)[1]) == sign_of(self.plain_unit)
        return "" if is_in_name else self.plain_unit

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.shown_unit})" if self.shown_unit else self.title

    def as_data(self) -> dict[str, Any]:
        return {"name": self.name, "sense": self.sense, "unit": self.unit, "levels": self.levels}


def signs_of(objectives: Sequence[Objective]) -> Array:
    """+1 for each maximised objective and -1 for each minimised one, (k,)."""
    return np.array([1.0 if objective.sense == "max" else -1.0 for objective in objectives])
