"""Many draws of many people's traits, held in one byte each."""

from __future__ import annotations

import numpy as np
from msgspec import Struct

from solvers.checks import Array
from solvers.plain_data import require


class Draws(Struct):
    """A draw is `middles` plus `steps` times its code. A step is far below the draws' spread."""

    middles: Array  # (people, d)
    steps: Array
    codes: bytes  # (people, draws, d) of int8

    @classmethod
    def of(cls, traits: Array) -> Draws:
        """From (draws, people, d)."""
        low, high = traits.min(axis=0), traits.max(axis=0)
        middles, steps = ((low + high) / 2).round(4), ((high - low + 1e-3) / 250).round(6)
        codes = ((traits - middles) / steps).round().clip(-127, 127).astype(np.int8)
        return cls(
            middles.astype(float).round(4),
            steps.astype(float).round(6),
            codes.transpose(1, 0, 2).tobytes(),
        )

    @property
    def count(self) -> int:
        return len(self.codes) // self.middles.size

    def __getitem__(self, person: int) -> Array:
        """(draws, d)."""
        codes = np.frombuffer(self.codes, np.int8).reshape(len(self.middles), self.count, -1)
        return np.asarray(self.middles[person] + self.steps[person] * codes[person])

    def check(self, people: int, size: int) -> None:
        is_whole = self.codes and len(self.codes) % (people * size) == 0
        fits = self.middles.shape == self.steps.shape == (people, size)
        require(is_whole and fits, "its draws do not fit its people")
