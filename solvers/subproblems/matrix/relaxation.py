"""Many quick solves of a linear program without its integrality, over boxes of its objectives."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from solvers.checks import Array
from solvers.subproblems.engines.highs import HighsResult, WarmSolver
from solvers.subproblems.matrix.matrix_solver import MatrixSolver, Normalization


class Relaxation:
    """Each solve starts from the last one's basis, and so takes only a few pivots."""

    def __init__(self, solver: MatrixSolver) -> None:
        self.sizes, self.units = solver.sizes, solver.cost_units
        region, costs, _ = solver.form
        region = replace(region, integer=np.zeros_like(region.integer))
        # Each objective gets a variable of its own, so that a box is only bounds.
        k, costs = len(self.units), sparse.diags_array(1 / self.units) @ costs
        region = region.with_columns(np.full(k, -np.inf), np.full(k, np.inf))
        links = sparse.hstack([costs, -sparse.eye_array(k)], format="csr")
        self._solver = WarmSolver(region.with_rows(links, np.zeros(k), np.zeros(k), [""] * k), k)

    def maximize(
        self,
        weights: Array,
        lower: Array,
        upper: Array,
        frame: Normalization,
        seconds: float | None,
    ) -> HighsResult:
        """`weights` · u, for u from `lower` to `upper` (k,). A solution's x is followed by u."""
        slopes = frame.slopes * self.units
        ends = (lower - frame.shifts) / slopes, (upper - frame.shifts) / slopes
        costs = weights * slopes
        costs *= 100 / (np.abs(costs).max() or 1.0)  # well above the dual tolerance
        answer = self._solver.maximize(costs, np.minimum(*ends), np.maximum(*ends), seconds)
        if answer.x is None:
            return answer
        x, y = answer.x[: len(self.sizes)], answer.x[len(self.sizes) :]
        return HighsResult("optimal", np.concatenate([self.sizes * x, slopes * y + frame.shifts]))
