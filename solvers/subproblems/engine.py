"""The one call to cvxpy's `solve`: the choice of solver, its tolerances and its statuses."""

import time
import warnings
from functools import cache
from typing import Any

import cvxpy as cp

from solvers.errors import import_extra
from solvers.subproblems.status import Status, failure, timeout

# Clarabel sometimes stalls on a feasible set with no interior; shorter steps get it through.
_CLARABEL_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.8, "max_iter": 500},
    {"static_regularization_constant": 1e-7, "equilibrate_enable": False},
    {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "tol_feas": 1e-7, "max_step_fraction": 0.5},
)
_STATUSES: dict[str, Status] = {
    cp.OPTIMAL: "optimal",
    cp.OPTIMAL_INACCURATE: "inaccurate",
    cp.INFEASIBLE: "infeasible",
    cp.INFEASIBLE_INACCURATE: "infeasible",
    cp.UNBOUNDED: "unbounded",
    cp.UNBOUNDED_INACCURATE: "unbounded",
    "infeasible_or_unbounded": "infeasible or unbounded",
}


def run(program: Any, *, linear: bool, time_limit: float | None = None) -> Status:
    """Solve a cvxpy problem. Its variables hold a solution unless it is infeasible or unbounded."""
    name, solver, attempts = _solver_for(program, linear, time_limit)
    cause = ""
    for options in attempts:
        is_last, start = options is attempts[-1], time.monotonic()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                # A warm start would make a resumed study differ from an unbroken one.
                program.solve(solver=solver, warm_start=False, **options)
        except TimeoutError:
            raise timeout(name, time_limit) from None
        except (cp.SolverError, ValueError) as error:
            cause = str(error).split(". ")[0]
            continue
        if name == "SCIP" and program.solver_stats.extra_stats["scip_status"] == "timelimit":
            return "cut short"
        # That status also stands for a limit on iterations.
        if program.status == cp.USER_LIMIT and time.monotonic() - start >= (time_limit or 1e30):
            raise timeout(name, time_limit)
        if program.status in _STATUSES and (is_last or "inaccurate" not in program.status):
            return _STATUSES[program.status]
        cause = f"its status is {program.status}"
    raise failure(name, cause)


def _solver_for(
    program: Any, linear: bool, time_limit: float | None
) -> tuple[str, Any, list[dict[str, Any]]]:
    limit = {} if time_limit is None else {"time_limit": time_limit}
    if linear:
        return "HiGHS", cp.HIGHS, [{"presolve": "off"} | limit, dict(limit)]
    if not program.is_mixed_integer():
        return "Clarabel", cp.CLARABEL, [options | limit for options in _CLARABEL_ATTEMPTS]
    import_extra("pyscipopt", "scip", "A nonlinear problem with integer variables")
    return "SCIP", _scip(), [{} if time_limit is None else {"limits/time": time_limit}]


@cache
def _scip() -> Any:
    """One instance, since cvxpy compiles a problem again for a solver that it has not seen."""
    from solvers.subproblems.scip import Scip

    return Scip()
