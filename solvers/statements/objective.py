"""An objective as the user names it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers import checks, display
from solvers.checks import Array, Sense
from solvers.reading.units import split_heading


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
        return (self.name, self.unit) if self.unit else split_heading(self.name)

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


def signs_of(objectives: Sequence[Objective]) -> Array:
    """+1 for each maximised objective and -1 for each minimised one, (k,)."""
    return np.array([1.0 if objective.sense == "max" else -1.0 for objective in objectives])
