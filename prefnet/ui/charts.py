"""Where things go in the page's charts. Positions are percentages, and better is right or up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solvers import display
from solvers.checks import Array
from solvers.problem.objective import Objective, signs_of


@dataclass(frozen=True)
class Bar:
    text: str
    start: float
    length: float
    is_loss: bool = False


class Scale:
    """Each objective from its nadir to its ideal."""

    def __init__(self, objectives: Sequence[Objective], ideal: Array, nadir: Array) -> None:
        self.objectives, self.ideal, self.nadir = objectives, ideal, nadir
        self.signs, self.span = signs_of(objectives), np.abs(ideal - nadir)

    def texts(self, z: Array) -> list[str]:
        return [display.number(value, span) for value, span in zip(z, self.span, strict=True)]

    def shares(self, z: Array) -> Array:
        """0 at the nadir and 1 at the ideal, (..., k)."""
        return np.asarray(
            1 + self.signs * (z - self.ideal) / np.where(self.span > 0, self.span, np.inf)
        )

    def bars(self, z: Array) -> list[Bar]:
        lengths = (100 * self.shares(z).clip(0, 1)).round(1)
        return [Bar(text, 0, length) for text, length in zip(self.texts(z), lengths, strict=True)]

    def change_bars(self, change: Array, texts: Sequence[str]) -> list[Bar]:
        """Bars from the middle: gains to the right, losses to the left."""
        gains = self.shares(self.ideal + change) - 1
        lengths = (50 * gains / (np.abs(gains).max() or 1.0)).round(1)
        return [
            Bar(text, 50 + min(length, 0), abs(length), bool(gain < 0))
            for text, length, gain in zip(texts, lengths, gains, strict=True)
        ]

    def plot(self, points: Array) -> tuple[Array, Array]:
        """Positions on axes that cover all: of `points` (n, k), and of nadir and ideal (2, k)."""
        shares = self.shares(points)
        low, high = min(0.0, shares.min()), max(1.0, shares.max())
        ends = np.repeat([[0.0], [1.0]], len(self.span), axis=1)
        return (shares - low) / (high - low), (ends - low) / (high - low)


def apart(heights: Array, gap: float) -> Array:
    """`heights` (n,) moved as little as need be, so that labels there do not overlap."""
    order = np.argsort(heights, kind="stable")
    offsets = gap * np.arange(len(heights))
    upwards = np.maximum.accumulate(heights[order] - offsets) + offsets
    placed = np.empty(len(heights))
    placed[order] = np.minimum(upwards, heights.max().clip(1) - offsets[::-1])
    return placed
