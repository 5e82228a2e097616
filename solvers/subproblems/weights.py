"""Small linear programs over the weights that a person's answers allow."""

from typing import Any

import cvxpy as cp
import numpy as np

from solvers.checks import Array
from solvers.subproblems.base import Subproblems
from solvers.subproblems.engines import engine

EPSILON = 1e-4  # the least weight, and the least worth of a trade that was accepted
_ROW_BLOCK = 32


class WeightPrograms:
    """Weights w (k,) sum to 1. Each row r of `restrictions` (j, k) must have w · r ≥ a margin."""

    def __init__(self, subproblems: Subproblems) -> None:
        self.subproblems = subproblems
        self._compiled: dict[tuple[int, bool], Any] = {}

    def best_worth(
        self, trade: Array, restrictions: Array, margin: float = EPSILON
    ) -> float | None:
        """The largest w · `trade` with w ≥ ε, or None if no weights fit."""
        weights = self._solve(restrictions, trade / np.abs(trade).max(), margin)
        return None if weights is None else float(weights @ trade)

    def most_interior(self, restrictions: Array) -> Array | None:
        """The weights with the largest common margin on restrictions and weights."""
        weights = self._solve(restrictions, None, 0.0)
        if weights is None or np.r_[weights, restrictions @ weights].min() <= 0:
            return None
        return weights

    def _solve(self, restrictions: Array, goal: Array | None, margin: float) -> Array | None:
        k = self.subproblems.count
        # Rows of ones hold for any weights, and keep the number of compiled shapes small.
        rows = np.r_[restrictions, np.ones((_ROW_BLOCK - len(restrictions) % _ROW_BLOCK, k))]
        key = (len(rows), goal is None)
        if key not in self._compiled:
            self._compiled[key] = _build(k, *key)
        program = self._compiled[key]
        values = {"rows": rows, "goal": goal, "margin": margin}
        for name, parameter in program.param_dict.items():
            parameter.value = values[name]
        self.subproblems.solves += 1
        if engine.run(program, linear=True) != "optimal":
            return None
        return np.array(program.var_dict["w"].value)


def _build(k: int, count: int, is_interior: bool) -> Any:
    w, rows = cp.Variable(k, name="w"), cp.Parameter((count, k), name="rows")
    if is_interior:
        goal = least = margin = cp.Variable()
    else:
        goal, least, margin = cp.Parameter(k, name="goal") @ w, EPSILON, cp.Parameter(name="margin")
    return cp.Problem(cp.Maximize(goal), [cp.sum(w) == 1, w >= least, rows @ w >= margin])
