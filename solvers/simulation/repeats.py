"""What calls at one point show of the noise, whatever a model makes of the function."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.stats import chi2

from solvers.checks import Array

ENOUGH = 3  # repeated calls, before anything is concluded from them
_CONFIDENCE = 0.9


class Repeats:
    """The `values` (j, c) of calls at `points` (j, n), grouped by their p distinct points."""

    def __init__(self, points: Array, values: Array) -> None:
        self.values = values
        _, self.firsts, self.groups, self.counts = np.unique(
            points, return_index=True, return_inverse=True, return_counts=True, axis=0
        )
        self.degrees_of_freedom = len(values) - len(self.firsts)
        self.differs = (values != values[self.firsts][self.groups]).any(axis=0)
        self.is_exact = ~self.differs & (self.degrees_of_freedom >= ENOUGH)

    @cached_property
    def averages(self) -> Array:
        """The mean at each point, (p, c). Values that never differ are not rounded by averaging."""
        averages = np.zeros((len(self.firsts), self.values.shape[1]))
        np.add.at(averages, self.groups, self.values / self.counts[self.groups, None])
        return np.where(self.differs, averages, self.values[self.firsts])

    @cached_property
    def most_noise(self) -> Array:
        """An upper confidence limit (c,) of the noise's deviation; infinite if none has shown."""
        if self.degrees_of_freedom < ENOUGH:
            return np.full(self.values.shape[1], np.inf)
        squares = np.square(self.values - self.averages[self.groups]).sum(axis=0)
        limits = np.sqrt(squares / chi2.isf(_CONFIDENCE, self.degrees_of_freedom))
        return np.where(self.differs, limits, np.inf)
