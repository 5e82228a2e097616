"""Linear objectives over a linear region."""

from __future__ import annotations

from typing import Any

import numpy as np

from solvers.checks import Array
from solvers.problem.program import ConicForm, Program, conic_variable
from solvers.problem.region import Region, matrix_to_data


class Linear(Program):
    """The objectives are `costs` x + `constants`, with `costs` sparse (k, n)."""

    def __init__(self, costs: Any, constants: Array, region: Region) -> None:
        self.costs = costs
        self.constants = constants
        self.region = region

    @property
    def linear(self) -> Linear:
        return self

    def conic(self, signs: Array) -> ConicForm:
        x = conic_variable(self.region)
        return ConicForm(x, (self.costs * signs[:, None]) @ x + signs * self.constants, [])

    def objective_variables(self) -> Array:
        return np.asarray(abs(self.costs).sum(axis=0) > 0)

    def objective_values(self, x: Array) -> Array:
        return np.asarray(self.costs @ x + self.constants)

    def jacobian(self, x: Array) -> Array:
        return np.asarray(self.costs.toarray())

    def cost_units(self) -> Array:
        """Each objective's largest coefficient (k,) on a variable that can move, or else 1.

        It is lowered where a huge penalty would push the ordinary ones below a solver's tolerance.
        """
        sizes = np.abs(self.costs.toarray()) * (self.region.lower < self.region.upper)
        largest, smallest = sizes.max(axis=1), np.where(sizes > 0, sizes, np.inf).min(axis=1)
        return np.where(largest > 0, np.clip(1e3 * smallest, largest / 1e7, largest), 1.0)

    def value_steps(self) -> Array:
        """For each objective (k,), a number that divides all differences of its values, or 0."""
        movable = self.region.lower < self.region.upper
        steps = np.zeros(self.costs.shape[0])
        for i, row in enumerate(self.costs.toarray() * movable):
            if row[~self.region.integer].any() or np.abs(row).max() > 1e12:
                continue
            for scale in (1, 10, 100, 1000):
                scaled = row[row != 0] * scale
                if np.allclose(scaled, scaled.round(), rtol=1e-13, atol=0):
                    steps[i] = np.gcd.reduce(scaled.round().astype(np.int64)) / scale
                    break
        return steps

    def to_data(self) -> dict[str, Any]:
        return {
            "type": "linear",
            "costs": matrix_to_data(self.costs),
            "constants": self.constants.tolist(),
            "region": self.region.to_data(),
        }
