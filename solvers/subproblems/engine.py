"""The one call to cvxpy's `solve`: the choice of solver, its tolerances and its statuses."""

import warnings
from typing import Any, Literal

import cvxpy as cp

from solvers.errors import SolverError, TimeLimitError, import_extra

Status = Literal["optimal", "cut short", "infeasible", "unbounded", "infeasible or unbounded"]

_HIGHS_INTEGER = {
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": 1e-8,
}
# Clarabel sometimes stalls on a feasible set with no interior; shorter steps get it through.
_CLARABEL_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.8, "max_iter": 500},
    {"static_regularization_constant": 1e-7, "equilibrate_enable": False},
    {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "tol_feas": 1e-7, "max_step_fraction": 0.5},
)
_STATUSES: dict[str, Status] = {
    cp.OPTIMAL: "optimal",
    cp.OPTIMAL_INACCURATE: "optimal",
    cp.INFEASIBLE: "infeasible",
    cp.INFEASIBLE_INACCURATE: "infeasible",
    cp.UNBOUNDED: "unbounded",
    cp.UNBOUNDED_INACCURATE: "unbounded",
    "infeasible_or_unbounded": "infeasible or unbounded",
}


def run(program: Any, *, linear: bool, time_limit: float | None = None) -> Status:
    """Solve a cvxpy problem. Its variables hold a solution if it is "optimal" or "cut short"."""
    solver, attempts = _solver_for(program, linear, time_limit)
    cause = ""
    for options in attempts:
        is_last = options is attempts[-1]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                # A warm start would make a resumed study differ from an unbroken one.
                program.solve(solver=solver, warm_start=False, **options)
        except (cp.SolverError, ValueError) as error:
            cause = str(error).split(". ")[0]
            continue
        if time_limit is not None and _ran_out_of_time(program, solver):
            if _has_solution(program, solver):
                return "cut short"
            break
        if program.status in _STATUSES and (is_last or "inaccurate" not in program.status):
            return _STATUSES[program.status]
        cause = f"its status is {program.status}"
    if time_limit is not None:
        raise TimeLimitError(
            f"{solver} found no solution within the time limit of {time_limit:g} s. "
            "Try a longer limit."
        )
    raise SolverError(
        f"The solver {solver} failed ({cause}). Coefficients of very different sizes often "
        "cause this; rescaling the variables may help."
    )


def _solver_for(
    program: Any, linear: bool, time_limit: float | None
) -> tuple[str, list[dict[str, Any]]]:
    limit = {} if time_limit is None else {"time_limit": time_limit}
    if linear and program.is_mixed_integer():
        return cp.HIGHS, [_HIGHS_INTEGER | limit, {"presolve": "off"} | _HIGHS_INTEGER | limit]
    if linear:
        return cp.HIGHS, [{"presolve": "off"} | limit, dict(limit)]
    if not program.is_mixed_integer():
        return cp.CLARABEL, [options | limit for options in _CLARABEL_ATTEMPTS]
    import_extra("pyscipopt", "scip", "A nonlinear problem with integer variables")
    settings = {"limits/gap": 0.0} | ({} if time_limit is None else {"limits/time": time_limit})
    return cp.SCIP, [{"scip_params": settings}]


def _ran_out_of_time(program: Any, solver: str) -> bool:
    if solver == cp.SCIP:
        return bool(program.solver_stats.extra_stats["scip_status"] == "timelimit")
    return bool(program.status == cp.USER_LIMIT)


def _has_solution(program: Any, solver: str) -> bool:
    if solver == cp.HIGHS:
        feasible = 2  # HiGHS's kSolutionStatusFeasible
        return bool(program.solver_stats.extra_stats.primal_solution_status == feasible)
    return bool(solver == cp.SCIP and program.status in cp.settings.SOLUTION_PRESENT)
