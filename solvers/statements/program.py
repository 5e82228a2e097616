"""What the subproblem layer needs from a mathematical program, and the linear one."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from solvers.checks import Array
from solvers.statements.conic_form import ConicForm
from solvers.statements.region import Region
from solvers.statements.statement import Statement
from solvers.statements.stored import StoredLinear, StoredMatrix, StoredRegion


class Program(Statement):
    """k objectives over a linear `region`, cut further by q nonlinear constraints g(x) ≤ 0."""

    region: Region
    enumerable = 20_000  # the most points at which it is quick to evaluate
    nonlinear_names: tuple[str, ...] = ()
    nonlinear_equalities: tuple[bool, ...] = ()  # where g(x) = 0 instead

    @property
    def has_integers(self) -> bool:
        return bool(self.region.integer.any())

    @property
    def is_discrete(self) -> bool:
        return bool(self.region.is_discrete[self.objective_variables()].all())

    @property
    def size(self) -> dict[str, int]:
        rows = len(self.region.row_names) + len(self.nonlinear_names)
        return {"variables": len(self.region.lower), "constraints": rows}

    def is_convex(self, signs: Array, variables: Sequence[str]) -> bool:
        self.region.check_bounds(variables)
        return self.linear is not None or self.conic(signs) is not None

    def kind(self, is_convex: bool) -> str:
        shape = "linear" if self.linear else "convex" if is_convex else "nonconvex"
        if not self.has_integers:
            return shape
        return f"{'integer' if self.region.is_discrete.all() else 'mixed-integer'} {shape}"

    @property
    def linear(self) -> LinearProgram | None:
        """The same program as matrices, if it is linear."""
        return None

    @property
    def is_polyhedral(self) -> bool:
        """Whether the region is the whole feasible set."""
        return not self.nonlinear_names

    @property
    def is_smooth(self) -> bool:
        """False if an objective is known to have kinks."""
        return True

    @property
    def has_gradients(self) -> bool:
        """Whether `jacobian` and g describe all of it, as a local search needs."""
        return True

    def conic(self, signs: Array) -> ConicForm | None:
        """The program that maximises `signs` times the objectives, if cvxpy finds it convex."""
        return None

    def piecewise_linear(self, signs: Array) -> LinearProgram | None:
        """A convex program as matrices over x and further variables, if it has no curves."""
        if self.linear:
            return self.linear
        from solvers.statements.lowering import lowered

        form = self.conic(signs)
        if not (parts := form and lowered(form, self.region, self.nonlinear_names)):
            return None
        costs, constants, region = parts
        return LinearProgram(costs * signs[:, None], signs * constants, region)

    def objective_variables(self) -> Array:
        """Which variables (n,) the objectives may depend on."""
        return np.ones(len(self.region.lower), dtype=bool)

    @abstractmethod
    def objective_values(self, x: Array) -> Array:
        """The objectives (k,) at `x` (n,); NaN outside their domain."""

    def constraint_values(self, x: Array) -> Array:
        """g (q,) at `x` (n,)."""
        return np.empty(0)

    def values_at(self, points: Array) -> tuple[Array, Array]:
        """The objectives (j, k) and g (j, q) at `points` (j, n)."""
        z = np.array([self.objective_values(x) for x in points])
        return z, np.array([self.constraint_values(x) for x in points])

    def constraint_name(self, entry: int) -> str:
        """The name of the constraint to which an entry of g belongs."""
        return self.nonlinear_names[entry]

    def holds_at(self, x: Array) -> bool:
        """Whether `x` satisfies the nonlinear constraints of a convex program."""
        return bool((self.constraint_values(x) <= 1e-6).all())

    @abstractmethod
    def jacobian(self, x: Array) -> Array:
        """Gradients (k + q, n) of the objectives and then of g."""


class LinearProgram(Program):
    """The objectives are `costs` x + `constants`, with `costs` sparse (k, n)."""

    def __init__(self, costs: Any, constants: Array, region: Region) -> None:
        self.costs = sparse.csr_array(costs)
        self.constants = constants
        self.region = region

    @property
    def linear(self) -> LinearProgram:
        return self

    def objective_variables(self) -> Array:
        return np.asarray(abs(self.costs).sum(axis=0) > 0)

    def objective_values(self, x: Array) -> Array:
        return np.asarray(self.costs @ x + self.constants)

    def values_at(self, points: Array) -> tuple[Array, Array]:
        return points @ self.costs.T + self.constants, points[:, :0]

    def jacobian(self, x: Array) -> Array:
        return np.asarray(self.costs.toarray())

    def value_steps(self) -> Array:
        """For each objective (k,), a number that divides all differences of its values, or 0."""
        movable = self.region.lower < self.region.upper
        steps = np.zeros(self.costs.shape[0])
        for i in range(len(steps)):
            entries = self.costs[[i]]
            row = entries.data * movable[entries.indices]
            if row[~self.region.integer[entries.indices]].any() or (np.abs(row) > 1e12).any():
                continue
            for scale in (1, 10, 100, 1000):
                scaled = row[row != 0] * scale
                if np.allclose(scaled, scaled.round(), rtol=1e-13, atol=0):
                    steps[i] = np.gcd.reduce(scaled.round().astype(np.int64)) / scale
                    break
        return steps

    def stored(self) -> StoredLinear:
        costs = StoredMatrix.of(self.costs)
        return StoredLinear(costs, self.constants, StoredRegion.of(self.region))
