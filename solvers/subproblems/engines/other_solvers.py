"""A cvxpy solver of the user's choice, in place of the built-in ones."""

from typing import Any

from solvers.errors import PrefnetError, quote, suggest


def checked_solver(name: Any) -> str | None:
    """The name as cvxpy has it."""
    if name is None:
        return None
    import cvxpy as cp

    installed = cp.installed_solvers()
    if str(name).upper() not in installed:
        raise PrefnetError(f"The solver {quote(name)} is not installed. {suggest(name, installed)}")
    return str(name).upper()


def options_for(name: str, seconds: float | None, nodes: int | None = None) -> dict[str, Any]:
    """Options for no gap and for those limits, in the solver's own words."""

    def named(gap: str, time: str, size: str) -> dict[str, Any]:
        values = {gap: 0.0, time: seconds, size: nodes}
        return {key: value for key, value in values.items() if value is not None}

    if name == "SCIP":
        return named("limits/gap", "limits/time", "limits/nodes")
    if name == "GUROBI":
        return named("MIPGap", "TimeLimit", "NodeLimit")
    if name == "CPLEX":
        return {"cplex_params": named("mip.tolerances.mipgap", "timelimit", "mip.limits.nodes")}
    if name == "HIGHS":
        return named("mip_rel_gap", "time_limit", "mip_max_nodes")
    if seconds is not None:
        raise PrefnetError(f"prefnet does not know how to give {quote(name)} a time limit.")
    return {}
