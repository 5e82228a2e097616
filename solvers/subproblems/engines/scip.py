"""SCIP as a cvxpy solver. cvxpy's own link to it has no logarithms, and hides Ctrl-C."""

from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.scip_conif import SCIP, STATUS_MAP
from scipy import sparse

from solvers.errors import PrefnetError, import_extra
from solvers.subproblems.engines.cvxpy_highs import region_of
from solvers.subproblems.numerics.ladders import laddered
from solvers.subproblems.numerics.scaling import in_units
from solvers.subproblems.numerics.tightening import tightened

_SETTINGS = {"numerics/feastol": 1e-7}
_KEEP_LADDERS = {"presolving/donotaggr": True, "presolving/donotmultaggr": True}


class Scip(SCIP):  # type: ignore[misc]
    SUPPORTED_CONSTRAINTS = MI_SUPPORTED_CONSTRAINTS = (*SCIP.SUPPORTED_CONSTRAINTS, cp.ExpCone)
    BOUNDED_VARIABLES = False  # see `engine._without_derived_bounds`

    def name(self) -> str:
        return "SCIP with exponential cones"

    def format_constraints(self, problem: Any, exp_cone_order: Any) -> Any:
        return super().format_constraints(problem, [0, 1, 2])

    def solve_via_data(
        self, data: dict[str, Any], warm_start: bool, verbose: bool, options: Any, cache: Any = None
    ) -> dict[str, Any]:
        scip = import_extra("pyscipopt", "scip", "A nonlinear problem with integer variables")
        model, size = scip.Model(), len(data["c"])
        model.hideOutput()
        wide = laddered(in_units(tightened(region_of(data)), np.ones(size)))
        model.setParams(_SETTINGS | (_KEEP_LADDERS if len(wide.lower) > size else {}) | options)
        x = [
            model.addVar(vtype="I" if is_integer else "C", lb=_end(lower), ub=_end(upper))
            for lower, upper, is_integer in zip(wide.lower, wide.upper, wide.integer, strict=True)
        ]
        for row, lower, upper in zip(
            _sums(scip, wide.matrix, x), wide.row_lower, wide.row_upper, strict=True
        ):
            if np.isfinite([lower, upper]).any():
                model.addCons(scip.scip.ExprCons(row, _end(lower), _end(upper)))
        _add_cones(scip, model, x, data)
        model.setObjective(_sums(scip, sparse.csr_array(data["c"][None]), x)[0])
        model.optimize()
        status = model.getStatus()
        if status == "userinterrupt":
            raise KeyboardInterrupt
        found = {"scip_status": status, "solve_time": 0.0, "num_iters": 0}
        if status.endswith("limit") and not model.getNSols():
            return found | {"status": cp.SOLVER_ERROR}
        if model.getNSols():
            best = model.getBestSol()
            found |= {"primal": np.array([best[v] for v in x[:size]]), "value": 0.0}
            is_open = model.isInfinity(abs(model.getDualbound()))
            found["gap"] = np.inf if is_open else model.getPrimalbound() - model.getDualbound()
        return found | {"status": STATUS_MAP.get(status, cp.SOLVER_ERROR)}

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Any:
        inverted = super().invert(solution, inverse_data)
        inverted.attr[cp.settings.EXTRA_STATS] = solution
        return inverted


def _add_cones(scip: Any, model: Any, x: list[Any], data: dict[str, Any]) -> None:
    cones = data["dims"]
    first = cones.zero + cones.nonneg
    matrix, offsets = sparse.csr_array(data["A"])[first:], data["b"][first:]
    # SCIP knows a cone for one only if its entries are plain variables.
    entries = [model.addVar(lb=None) for _ in offsets]
    for entry, row, offset in zip(entries, _sums(scip, matrix, x), offsets, strict=True):
        model.addCons(entry + row == offset)
    start = 0
    for length in cones.soc:
        top, *rest = entries[start : start + length]
        model.chgVarLb(top, 0)
        model.addCons(scip.quicksum(entry * entry for entry in rest) <= top * top)
        start += length
    for place in range(start, len(entries), 3):
        if matrix[[place + 1]].count_nonzero():
            raise PrefnetError(
                "With integer variables, no solver here handles entr, kl_div, rel_entr, xexp or a "
                "general ExpCone. Restate the model with log and exp, or make them continuous."
            )
        scale = float(offsets[place + 1])
        model.addCons(scale * scip.exp(entries[place] / scale) <= entries[place + 2])


def _sums(scip: Any, matrix: Any, x: list[Any]) -> list[Any]:
    """Each row of a CSR `matrix` times x."""
    terms = [value * x[i] for i, value in zip(matrix.indices, matrix.data.tolist(), strict=True)]
    return [scip.quicksum(terms[a:b]) for a, b in pairwise(matrix.indptr)]


def _end(limit: float) -> float | None:
    return float(limit) if np.isfinite(limit) else None
