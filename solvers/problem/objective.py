"""An objective as the user names it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers import checks
from solvers.checks import Array, Sense


@dataclass(frozen=True)
class Objective:
    name: str
    sense: str = "max"
    unit: str = ""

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

    @property
    def heading(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name


def signs_of(objectives: Sequence[Objective]) -> Array:
    """+1 for each maximised objective and -1 for each minimised one, (k,)."""
    return np.array([1.0 if objective.sense == "max" else -1.0 for objective in objectives])
