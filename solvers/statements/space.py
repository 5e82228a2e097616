"""The settings that a simulator can be called with, and their places in the unit cube."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from solvers.checks import Array
from solvers.statements.region import Region


@dataclass(frozen=True)
class Dimension:
    """One variable, as a number. For a choice, that number is the index of the option."""

    low: float
    high: float
    step: float = 0  # 0 if it is continuous
    is_log: bool = False
    kind: type = float
    options: tuple[Any, ...] = ()

    @classmethod
    def choice(cls, options: Sequence[Any]) -> Dimension:
        return cls(0, len(options) - 1, 1, options=tuple(options))

    @property
    def is_unordered(self) -> bool:
        """Numbers that are listed in order count as neighbours, and other options do not."""
        if len(self.options) <= 2:
            return False
        if not all(isinstance(option, Real) for option in self.options):
            return True
        return len(set(np.sign(np.diff(np.array(self.options, float))))) > 1

    def value(self, number: float) -> Any:
        """A coordinate's value in the user's own type."""
        if self.options:
            return self.options[int(number)]
        if self.step and self.kind is float:
            return float(f"{number:.15g}")  # since 3 * 0.1 is not 0.3
        return self.kind(number)


class Condition(NamedTuple):
    """Where `parent` has one of these `values`, the variable `child` has narrower bounds."""

    child: int
    parent: int
    values: Array
    low: float
    high: float


class Space:
    """A *point* (n,) has a number for each dimension, and its *shares* (n,) run from 0 to 1."""

    def __init__(
        self, dimensions: Sequence[Dimension], conditions: Sequence[Condition] = ()
    ) -> None:
        self.dimensions = tuple(dimensions)
        self.conditions = tuple(conditions)
        self.size = len(dimensions)
        self.low = np.array([d.low for d in dimensions], dtype=float)
        self.high = np.array([d.high for d in dimensions], dtype=float)
        self.step = np.array([d.step for d in dimensions], dtype=float)
        self.is_log = np.array([d.is_log for d in dimensions], dtype=bool)
        self.is_unordered = np.array([d.is_unordered for d in dimensions], dtype=bool)
        self.is_continuous = (self.step == 0) & (self.low < self.high)
        # Half a step beyond each end gives the end values their full part of the cube.
        self._start = self._scaled(self.low - self.step / 2)
        self._width = self._scaled(self.high + self.step / 2) - self._start

    @classmethod
    def of(cls, region: Region) -> Space:
        bounds = zip(*region.rounded_bounds(), region.integer, strict=True)
        return cls([Dimension(low, high, float(is_whole)) for low, high, is_whole in bounds])

    @property
    def box(self) -> Region:
        return Region.box(self.low, self.high, self.step == 1)

    @cached_property
    def counts(self) -> Array:
        """How many values (n,) each variable has."""
        steps = np.round((self.high - self.low) / np.where(self.step > 0, self.step, 1))
        return np.where(self.is_continuous, np.inf, steps + 1)

    @property
    def grid_size(self) -> float:
        return float(math.prod(self.counts.tolist()))

    def grid(self) -> Array:
        """Every point (grid_size, n)."""
        steps = Region.box(0 * self.low, self.counts - 1, np.ones(self.size, bool)).grid()
        return self.nearest(self.low + self.step * steps)

    def at(self, shares: Array) -> Array:
        """The points at `shares` (..., n)."""
        shares = np.clip(shares, 0, 1)
        scaled = self._start + shares * self._width
        numbers = np.exp(scaled, out=scaled, where=self.is_log)
        # A logarithm's rounding must not move a bound.
        numbers = np.where(shares == 0, self.low, np.where(shares == 1, self.high, numbers))
        return self.nearest(numbers)

    def nearest(self, numbers: Array) -> Array:
        """The points nearest to `numbers` (..., n)."""
        steps = np.floor((numbers - self.low) / np.where(self.step > 0, self.step, 1) + 0.5)
        stepped = np.where(self.step > 0, self.low + self.step * steps, numbers)
        points: Array = np.clip(stepped, self.low, self.high) + 0.0
        for child, parent, values, low, high in self.conditions:
            applies = np.isin(points[..., parent], values)
            own = points[..., child]
            points[..., child] = np.where(applies, own.clip(low, high), own)
        return points

    def shares_of(self, points: Array) -> Array:
        """The inverse of `at`."""
        width = np.where(self._width > 0, self._width, 1.0)
        return np.asarray((self._scaled(points) - self._start) / width)

    def snapped(self, shares: Array) -> Array:
        return self.shares_of(self.at(shares))

    def coded(self, shares: Array) -> Array:
        """An emulator's inputs (j, c) at `shares` (j, n): unordered options get a column each."""
        columns = [shares[:, ~self.is_unordered]]
        for variable in np.flatnonzero(self.is_unordered):
            count = int(self.counts[variable])
            chosen = np.floor(shares[:, variable, None] * count)
            columns.append((chosen == np.arange(count)) / 2**0.5)  # so any two are 1 apart
        return np.hstack(columns)

    @cached_property
    def coded_variables(self) -> Array:
        """The variable (c,) behind each of those columns."""
        unordered = np.flatnonzero(self.is_unordered)
        repeated = np.repeat(unordered, self.counts[unordered].astype(int))
        return np.asarray(np.r_[np.flatnonzero(~self.is_unordered), repeated])

    def _scaled(self, numbers: Array) -> Array:
        scaled = np.array(numbers, dtype=float)
        return np.asarray(np.log(scaled, out=scaled, where=self.is_log))
