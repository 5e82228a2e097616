"""Where things go in the page's charts. Positions are percentages, and better is right or up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from solvers import display
from solvers.checks import Array
from solvers.statements.objective import Objective, signs_of

_CLOSE = 0.5  # options within this share of a range get a scale of their own
_MARGIN, _LEAST_MARGIN = 0.25, 0.02  # on either side: as a share of their spread, and of the range
_WIDTHS = (6, 20)  # letters; the style sheet has a class for each even width between
_ROOM = 54  # letters


@dataclass(frozen=True)
class Bar:
    text: str
    start: float
    length: float
    is_loss: bool = False
    change: str = ""  # from the best so far
    is_worse: bool = False


class Scale:
    """Each objective from its nadir to its ideal."""

    def __init__(self, objectives: Sequence[Objective], ideal: Array, nadir: Array) -> None:
        self.objectives, self.ideal, self.nadir = objectives, ideal, nadir
        self.signs, self.span = signs_of(objectives), np.abs(ideal - nadir)
        self.whole = self

    def around(self, points: Array) -> Scale:
        """Narrowed to `points` (n, k) wherever they would be hard to tell apart."""
        shares = self.shares(points)
        low, high = np.fmin.reduce(shares), np.fmax.reduce(shares)
        margin = np.maximum(_MARGIN * (high - low), _LEAST_MARGIN)
        # Between two levels there is no value at which a scale could end.
        is_close = (high - low < _CLOSE) & [not objective.levels for objective in self.objectives]
        low = np.where(is_close, np.maximum(low - margin, np.minimum(low, 0)), 0)
        high = np.where(is_close, np.minimum(high + margin, np.maximum(high, 1)), 1)
        worst, best = (self.ideal + self.signs * self.span * (end - 1) for end in (low, high))
        narrowed = Scale(self.objectives, best, worst)
        narrowed.whole = self
        return narrowed

    @property
    def windows(self) -> list[Bar]:
        """Where each objective's scale lies within the whole range."""
        low, high = 100 * self.whole.shares(np.array([self.nadir, self.ideal])).clip(0, 1)
        return [Bar("", round(a, 1), round(b - a, 1)) for a, b in zip(low, high, strict=True)]

    @cached_property
    def column_width(self) -> int:
        """The least even width of a column, in letters, that breaks no word and no value."""
        words = [word for objective in self.objectives for word in objective.title.split()]
        values = [*self.texts(self.whole.ideal), *self.texts(self.whole.nadir)]
        longest = max(len(word) for text in (*words, *values) for word in text.split())
        return int(np.clip(longest + longest % 2, *_WIDTHS))

    @property
    def is_wide(self) -> bool:
        """Whether its columns leave no room for a chart beside them."""
        return len(self.objectives) * (self.column_width + 3) > _ROOM

    @property
    def is_narrowed(self) -> bool:
        return bool((self.span < 0.999 * self.whole.span).any())

    def texts(self, z: Array) -> list[str]:
        return list(map(Objective.text, self.objectives, z, self.whole.span))

    def shares(self, z: Array) -> Array:
        """0 at the nadir and 1 at the ideal, (..., k)."""
        span = np.where(self.span > 0, self.span, np.inf)
        return np.asarray(1 + self.signs * (z - self.ideal) / span)

    def bars(self, z: Array, beside: Array | None = None, errors: Array | None = None) -> list[Bar]:
        """A bar for each of the values `z` (k,).

        With `beside` (k,), each also says how far it is from that.
        """
        lengths = np.nan_to_num(100 * self.shares(z).clip(0, 1)).round(1)
        changes = np.zeros(len(z)) if beside is None else np.nan_to_num(z - beside)
        changes *= [not objective.levels for objective in self.objectives]
        texts = display.with_errors(self.texts(z), z, errors)
        sizes = map(Objective.size_of, self.objectives, changes, self.whole.span)
        parts = zip(texts, lengths, changes, sizes, self.signs, strict=True)
        return [
            Bar(text, 0, length, change=_signed(change, size), is_worse=bool(sign * change < 0))
            for text, length, change, size, sign in parts
        ]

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
        low, high = np.nanmin(shares, initial=0.0), np.nanmax(shares, initial=1.0)
        ends = np.repeat([[0.0], [1.0]], len(self.span), axis=1)
        return (shares - low) / (high - low), (ends - low) / (high - low)


def _signed(change: float, size: str) -> str:
    return "" if not size.strip("0.,:") else f"{'+' if change > 0 else '−'}{size}"


def apart(heights: Array, gap: float) -> Array:
    """`heights` (n,) moved as little as need be, so that labels there do not overlap."""
    heights = np.nan_to_num(heights, nan=0.5)
    order = np.argsort(heights, kind="stable")
    offsets = gap * np.arange(len(heights))
    upwards = np.maximum.accumulate(heights[order] - offsets) + offsets
    placed = np.empty(len(heights))
    placed[order] = np.minimum(upwards, heights.max().clip(1) - offsets[::-1])
    return placed
