"""How a solve can end, and the errors for the ways that give no solution."""

from typing import Literal

from solvers.errors import SolverError, TimeLimitError

Status = Literal[
    "optimal",
    "inaccurate",  # optimal, but only to a looser tolerance
    "cut short",  # by the time limit
    "unproved",  # stopped by a limit on nodes, or by the person
    "infeasible",
    "unbounded",
    "infeasible or unbounded",
    "failed",
]

INACCURATE = "A solver reached only reduced accuracy, so slightly better solutions may exist."


def failure(solver: str, cause: str) -> SolverError:
    return SolverError(
        f"The solver {solver} failed ({cause}). Coefficients of very different sizes often "
        "cause this; rescaling the variables may help."
    )


def timeout(solver: str, seconds: float | None) -> TimeLimitError:
    return TimeLimitError(
        f"{solver} found no solution within the time limit of {seconds:g} s. Try a longer limit."
    )
