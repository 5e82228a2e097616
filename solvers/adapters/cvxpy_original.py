"""A cvxpy model as the user wrote it, for checking what is made of it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from solvers.adapters.cvxpy_constraints import excess
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.statements.lowering import dense


@contextmanager
def holding(variables: Sequence[Any], x: Array) -> Iterator[None]:
    """For a while, the `variables` have the values `x` (n,), each flattened row by row."""
    before = [variable.value for variable in variables]
    ends = np.cumsum([variable.size for variable in variables])
    for variable, part in zip(variables, np.split(x, ends[:-1]), strict=True):
        variable.save_value(part.reshape(variable.shape))
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        for variable, value in zip(variables, before, strict=True):
            variable.save_value(value)


class CvxpyOriginal:
    library = "cvxpy"

    def __init__(
        self, variables: Sequence[Any], objectives: Sequence[Any], constraints: Mapping[str, Any]
    ) -> None:
        self.variables = variables
        self.objectives = objectives
        self.constraints = constraints
        self.constraint_names = list(constraints)

    def values(self, x: Array) -> tuple[Array, Array]:
        with holding(self.variables, x):
            z = [dense(objective.value).item() for objective in self.objectives]
            worst = [excess(c).max(initial=-np.inf) for c in self.constraints.values()]
        return np.array(z), np.array(worst)


def check_copy(name: str, verbatim: Any, rebuilt: Any) -> None:
    """Refuse an expression whose copy differs from it, at the values that the variables hold."""
    try:
        theirs = dense(verbatim.value)
    except (ValueError, ArithmeticError):
        return  # the point is outside its domain
    ours = dense(rebuilt.value)
    slack = 1e-9 * np.abs(theirs[np.isfinite(theirs)]).max(initial=1)
    if theirs.size != ours.size or not np.allclose(
        theirs.ravel(), ours.ravel(), rtol=0, atol=slack, equal_nan=True
    ):
        raise PrefnetError(f"prefnet cannot read {quote(name)}: cvxpy's copy of it differs.")
