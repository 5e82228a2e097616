"""A cvxpy model as it stands now, safe from later changes to its parameters and arrays."""

import copy
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom

from solvers.statements.lowering import box_of


class Snapshot:
    """Copies expressions and constraints. A part that several of them share stays shared."""

    def __init__(self) -> None:
        self._copies: dict[int, tuple[Any, Any]] = {}  # holding an original keeps its id unique

    def __call__(self, node: Any) -> Any:
        if id(node) not in self._copies:
            self._copies[id(node)] = node, self._copy(node)
        return self._copies[id(node)][1]

    def _copy(self, node: Any) -> Any:
        if isinstance(node, cp.Variable):
            return _variable(node)
        if isinstance(node, cp.Parameter):
            constant = cp.Constant(copy.deepcopy(node.value))
            return cp.psd_wrap(constant) if node.attributes["PSD"] else constant
        if isinstance(node, cp.Constant):
            return cp.Constant(node.value.copy()) if node.ndim else node
        if not isinstance(node, Atom | cp.Constraint):
            return node
        arguments, data = [self(argument) for argument in node.args], node.get_data() or []
        if type(node) is cp.sum_largest and not isinstance(node.k, int):
            return _sum_largest(*arguments, *data)
        if not any(isinstance(part, cp.Expression) and part.parameters() for part in data):
            return node.copy(arguments)
        # Such as the exponent of a power.
        data = [part.value if isinstance(part, cp.Expression) else part for part in data]
        return type(node)(*arguments, *data)


def _variable(variable: Any) -> Any:
    """The variable itself, unless its bounds may change or cvxpy would hold it as sparse."""
    attributes = {n: v for n, v in variable.attributes.items() if v is not None and v is not False}
    is_diagonal = attributes.pop("diag", False)
    if not is_diagonal and not any(
        isinstance(end, cp.Expression) for end in attributes.get("bounds", ())
    ):
        return variable
    free = np.eye(variable.shape[0]) if is_diagonal else 1
    ends = [np.where(free, end.reshape(variable.shape), 0.0) for end in box_of(variable)[:2]]
    return cp.Variable(variable.shape, variable.name(), **attributes | {"bounds": ends})


def _sum_largest(values: Any, count: float, *others: Any) -> Any:
    """As `cvar` uses it. cvxpy fails on a fractional count once the variables hold values."""
    whole, rest = divmod(count, 1)
    shares = {int(whole): 1 - rest, int(whole) + 1: rest}
    return sum(s * cp.sum_largest(values, n, *others) for n, s in shares.items() if n and s)
