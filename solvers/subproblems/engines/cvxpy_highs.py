"""HiGHS as a cvxpy solver. cvxpy's own link to it hides Ctrl-C and the search's progress."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.highs_conif import HIGHS
from scipy import sparse

from solvers.statements.region import Region
from solvers.subproblems.engines import highs


class Highs(HIGHS):  # type: ignore[misc]
    """A solved problem's `solver_stats.extra_stats` is the `HighsResult`."""

    def name(self) -> str:
        return "HiGHS that can be interrupted"

    def solve_via_data(
        self, data: dict[str, Any], warm_start: bool, verbose: bool, options: Any, cache: Any = None
    ) -> highs.HighsResult:
        return highs.maximize(-data["c"], region_of(data), **options)

    def invert(self, answer: highs.HighsResult, inverse_data: Any) -> Any:
        about = {cp.settings.EXTRA_STATS: answer}
        if answer.x is None:
            return failure_solution(cp.INFEASIBLE, about)
        return Solution(cp.OPTIMAL, 0.0, {inverse_data[self.VAR_ID]: answer.x}, {}, about)


def region_of(data: dict[str, Any]) -> Region:
    """The linear rows, bounds and integrality. cvxpy's rows are b − A x in cones."""
    size, cones = len(data["c"]), data["dims"]
    binary, whole = (np.isin(np.arange(size), list(data[f"{n}_vars_idx"])) for n in ("bool", "int"))
    lower, upper = (
        np.full(size, end) if data[name] is None else data[name]
        for name, end in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
    )
    lower = np.where(binary, lower.clip(0), lower)
    upper = np.where(binary, upper.clip(max=1), upper)
    count = cones.zero + cones.nonneg
    limits = data["b"][:count]
    floors = np.where(np.arange(count) < cones.zero, limits, -np.inf)
    return Region.box(lower, upper, binary | whole).with_rows(
        sparse.csr_array(data["A"])[:count], floors, limits, [""] * count
    )
