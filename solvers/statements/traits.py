"""A table's columns that matter to a person, but of which nobody knows what is best."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from solvers import display
from solvers.checks import Array
from solvers.reading.styles import PLAIN, NumberStyle
from solvers.reading.units import with_unit

MOST_LEVELS = 60  # of a category; a study's few answers could say nothing of more
NO_LEVEL = -1  # the code of a blank in a category


class Trait(Struct, frozen=True, omit_defaults=True):
    """A category if it has `levels`, whose places are its values, and otherwise a number."""

    name: str
    levels: tuple[str, ...] = ()
    unit: str = ""
    style: NumberStyle = PLAIN

    @property
    def title(self) -> str:
        return self.name

    def text(self, value: float) -> str:
        if np.isnan(value):
            return display.UNKNOWN
        if self.levels:
            return self.levels[int(value)]
        if self.style.clock:
            return self.style.text(value)
        if self.style.decimals is None:
            return with_unit(self.style.marked(f"{value + 0.0:.12g}"), self.unit)
        return with_unit(self.style.text(value), self.unit)


class Coding(NamedTuple):
    """How a network sees traits: a number from its centre, in ranges, and a category one-hot."""

    traits: tuple[Trait, ...]
    centres: Array  # (t,)
    spans: Array  # (t,)

    @classmethod
    def of(cls, traits: tuple[Trait, ...], values: Array) -> Coding:
        """The coding for a table with these `values` (rows, t)."""
        spans = np.ptp(values, axis=0)
        return cls(traits, np.median(values, axis=0), np.where(spans > 0, spans, 1.0))

    def __call__(self, values: Array) -> Array:
        """Code traits (n, t) as features (n, features)."""
        scaled = (values - self.centres) / self.spans
        columns = [scaled[:, :0]]
        for place, trait in enumerate(self.traits):
            if trait.levels:
                columns.append(values[:, [place]] == np.arange(len(trait.levels)))
            else:
                columns.append(scaled[:, [place]])
        return np.hstack(columns)
