"""Finding the constraints that make a problem infeasible."""

from collections.abc import Callable, Sequence
from typing import Any

from scipy import sparse

from solvers.errors import InfeasibleError, listing
from solvers.statements.conic_form import ConicForm, conic_rows
from solvers.statements.program import Program
from solvers.statements.region import Region
from solvers.subproblems.conflicts import shrunk
from solvers.subproblems.matrix.matrix_solver import MatrixSolver


def check_rows(region: Region, time_limit: float | None = None) -> None:
    """Raise `InfeasibleError` with a smallest set of rows that cannot hold together, if any."""
    no_costs = sparse.csr_array((1, len(region.lower)))

    def is_feasible(chosen: list[int]) -> bool:
        return MatrixSolver(region.only_rows(chosen), no_costs, time_limit).is_feasible()

    _report(region.row_names, is_feasible)


def check_constraints(program: Program, form: ConicForm, run: Callable[[Any], str]) -> None:
    """Name the rows and nonlinear constraints of a convex program that cannot hold together."""
    _report(program.region.row_names + program.nonlinear_names, conic_test(program, form, run))


def conic_test(
    program: Program, form: ConicForm, run: Callable[[Any], str], always: Sequence[Any] = ()
) -> Callable[[list[int]], bool]:
    """Whether some of its rows and nonlinear constraints can hold, with those that `always` do."""
    import cvxpy as cp

    region = program.region
    rows = len(region.row_names)
    held = [*always, *(c for c in form.objectives.domain if c.is_dcp())]

    def is_feasible(chosen: list[int]) -> bool:
        constraints = conic_rows(region.only_rows([i for i in chosen if i < rows]), form.x)
        constraints += [form.constraints[i - rows] for i in chosen if i >= rows]
        test = cp.Problem(cp.Maximize(0 * cp.sum(form.x)), constraints + held)
        return "infeasible" not in run(test)

    return is_feasible


def _report(names: Sequence[str], is_feasible: Callable[[list[int]], bool]) -> None:
    everything = list(range(len(names)))
    if is_feasible(everything):
        return
    rows = shrunk(everything, is_feasible)[0]
    conflict = list(dict.fromkeys(names[i] for i in rows if names[i]))
    if not conflict:
        raise InfeasibleError(
            "The problem is infeasible: the objectives are undefined within the variables' bounds."
        )
    subject = f"the constraints {listing(conflict)} cannot all hold"
    if len(conflict) == 1:
        subject = f"the constraint {listing(conflict)} cannot hold"
    raise InfeasibleError(
        f"The problem is infeasible: {subject}, given the variables' bounds and types."
    )
