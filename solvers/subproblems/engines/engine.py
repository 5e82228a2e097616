"""The one call to cvxpy's `solve`: the choice of solver, its tolerances and its statuses."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC, SOLVER_MAP_QP

from solvers.checks import Array
from solvers.errors import PrefnetError, TimeLimitError, import_extra, listing
from solvers.global_state import SharedContext, caught_warnings
from solvers.statements.conic_form import conic_rows, conic_variable
from solvers.statements.region import Region
from solvers.subproblems import watch
from solvers.subproblems.engines.cvxpy_highs import Highs
from solvers.subproblems.engines.highs import HighsResult
from solvers.subproblems.engines.other_solvers import options_for
from solvers.subproblems.status import Status, failure, timeout

# Clarabel sometimes stalls on a feasible set with no interior; shorter steps get it through.
_CLARABEL_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"max_step_fraction": 0.8, "max_iter": 500},
    {"static_regularization_constant": 1e-7, "equilibrate_enable": False},
    {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "tol_feas": 1e-7, "max_step_fraction": 0.5},
)
# What needs semidefinite or power cones, which few solvers combine with integers.
_OF_RARE_CONES = {
    *("PSD", "MatrixFrac", "lambda_max", "lambda_sum_largest", "log_det", "normNuc", "sigma_max"),
    *("tr_inv", "von_neumann_entr", "PowCone3D", "PowConeND", "GeoMean", "Pnorm", "Power"),
}
_STATUSES: dict[str, Status] = {
    cp.OPTIMAL: "optimal",
    cp.OPTIMAL_INACCURATE: "inaccurate",
    cp.INFEASIBLE: "infeasible",
    cp.INFEASIBLE_INACCURATE: "infeasible",
    cp.UNBOUNDED: "unbounded",
    cp.UNBOUNDED_INACCURATE: "unbounded",
    "infeasible_or_unbounded": "infeasible or unbounded",
}
_unbounding: dict[str, SharedContext[None]] = {}  # by solver


def run(
    program: Any,
    *,
    linear: bool,
    time_limit: float | None = None,
    solver: str | None = None,
    nodes: int | None = None,
) -> Status:
    """Solve a cvxpy problem. Its variables hold a solution unless it is infeasible or unbounded.

    With `nodes`, which only a named `solver` heeds, it may also be "unproved" without one.
    """
    name, attempts = _attempts(program, linear, time_limit, solver, nodes)
    cause = ""
    for options in attempts:
        is_last, start = options is attempts[-1], time.monotonic()
        for variable in program.variables():
            variable.save_value(None)  # cvxpy fails to compile `sum_largest` from some values
        try:
            with caught_warnings(), _for_compiling(name, linear):
                solve(program, _scip() if name == "SCIP" else name, **options)
            status = program.status
        except (cp.SolverError, ValueError) as error:
            status, cause = cp.SOLVER_ERROR, str(error).split(". ")[0]
            if "cannot solve" in cause or "not MIP-capable" in cause:
                raise _unfit(name, program) from None
        if status == cp.INFEASIBLE_INACCURATE and program.is_mixed_integer():
            # cvxpy's word for a Gurobi solve that hit a limit before it had any solution.
            status, cause = cp.SOLVER_ERROR, "it stopped without a solution"
        is_early = status in (cp.USER_LIMIT, cp.OPTIMAL_INACCURATE, cp.SOLVER_ERROR)
        has_solution = status != cp.SOLVER_ERROR and program.is_mixed_integer()
        if is_early and time.monotonic() - start >= (time_limit or np.inf):
            if has_solution:
                return "cut short"
            raise timeout(name, time_limit)
        if is_early and nodes is not None:
            if not has_solution:
                for variable in program.variables():
                    variable.save_value(None)
            return "unproved"
        if status in _STATUSES and (is_last or "inaccurate" not in status):
            return _STATUSES[status]
        cause = cause if status == cp.SOLVER_ERROR else f"its status is {status}"
    raise failure(name, cause)


def solve(program: Any, solver: Any, **options: Any) -> None:
    try:
        # A warm start would make a resumed study differ from an unbroken one.
        program.solve(solver, warm_start=False, **options)
    except BaseException as error:
        # Clarabel's own assertions arrive as a class that cannot be imported, and is no Exception.
        if type(error).__name__ != "PanicException":
            raise
        raise cp.SolverError(str(error)) from None


def _for_compiling(name: str, linear: bool) -> AbstractContextManager[None]:
    if linear:
        return nullcontext()
    return _unbounding.setdefault(name, SharedContext(partial(_without_derived_bounds, name)))


@contextmanager
def _without_derived_bounds(name: str) -> Iterator[None]:
    """cvxpy bounds the variables that it adds, for solvers that take bounds.

    Version 1.9 takes 0 × ∞ for 0 there, and so can fix `exp(A @ x / 2)` at 1.
    """
    tables = (SOLVER_MAP_CONIC, SOLVER_MAP_QP)
    links = [table[name] for table in tables if name in table and table[name].BOUNDED_VARIABLES]
    for link in links:
        link.BOUNDED_VARIABLES = False
    try:
        yield
    finally:
        for link in links:
            link.BOUNDED_VARIABLES = True


def _unfit(name: str, program: Any) -> PrefnetError:
    used = [*program.atoms(), *map(type, program.constraints)]
    parts = list(dict.fromkeys(part.__name__ for part in used if part.__name__ in _OF_RARE_CONES))
    if any(v.attributes["PSD"] or v.attributes["NSD"] for v in program.variables()):
        parts.append("a semidefinite variable")
    if not (parts and program.is_mixed_integer()):
        return PrefnetError(f"The solver {name} cannot solve this kind of problem.")
    return PrefnetError(
        f"With integer variables, the solver {name} cannot solve a problem with {listing(parts)}."
    )


def maximize(solver: str, costs: Array, region: Region, **options: Any) -> HighsResult:
    """Maximise as `highs.maximize` does, through cvxpy.

    Of the options, other solvers heed only the limits.
    """
    x = conic_variable(region)
    program = cp.Problem(cp.Maximize(costs @ x), conic_rows(region, x))
    if solver.upper() == cp.HIGHS:
        solve(program, Highs(), **options)
        answer: HighsResult = program.solver_stats.extra_stats
        return HighsResult(answer.status, x.value, answer.cause, answer.gap)
    nodes = options.get("mip_max_nodes") if region.integer.any() else None
    watch.current().solves += bool(region.integer.any())
    try:
        status = run(
            program, linear=True, time_limit=options.get("time_limit"), solver=solver, nodes=nodes
        )
    except TimeLimitError:
        return HighsResult("cut short")
    has_none = "infeasible" in status or "unbounded" in status or x.value is None
    return HighsResult(status, None if has_none else np.array(x.value), gap=gap_of(program, status))


def gap_of(program: Any, status: Status) -> float:
    """By how much the optimum of a solved problem may be better than its solution."""
    if status not in ("cut short", "unproved"):
        return 0.0
    about = program.solver_stats and program.solver_stats.extra_stats
    return float(about.get("gap", np.inf)) if isinstance(about, dict) else np.inf


def _attempts(
    program: Any, linear: bool, time_limit: float | None, solver: str | None, nodes: int | None
) -> tuple[str, list[dict[str, Any]]]:
    limit = {} if time_limit is None else {"time_limit": time_limit}
    if solver is None and linear:
        return cp.HIGHS, [{"presolve": "off"} | limit, dict(limit)]
    if solver is None and program.is_mixed_integer():
        import_extra("pyscipopt", "scip", "A nonlinear problem with integer variables")
        solver = cp.SCIP
    if solver in (None, cp.CLARABEL):
        return cp.CLARABEL, [options | limit for options in _CLARABEL_ATTEMPTS]
    assert solver is not None
    return solver, [options_for(solver, time_limit, nodes)]


@cache
def _scip() -> Any:
    """One instance, since cvxpy compiles a problem again for a solver that it has not seen."""
    from solvers.subproblems.engines.scip import Scip

    return Scip()
