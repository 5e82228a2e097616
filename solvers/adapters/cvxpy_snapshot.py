"""A cvxpy model as it stands now, safe from later changes to its parameters and arrays."""

import copy
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom

from solvers.errors import PrefnetError
from solvers.statements.lowering import box_of

_ATTRIBUTES = {
    *("nonneg", "nonpos", "pos", "neg", "bounds", "boolean", "integer"),
    *("symmetric", "diag", "PSD", "NSD", "sparsity"),
}
# These hold a model of their own beside their arguments.
_ADVICE = {
    "perspective": "State it with quad_over_lin, rel_entr or a cone",
    "SuppFuncAtom": "State the support function through its dual",
    "indicator": "Give its constraints as constraints",
    "PartialProblem": "Give its variables and constraints as part of the model",
}


class Snapshot:
    """Copies expressions and constraints in two ways, over the same new variables.

    A `rebuilt` copy is made by cvxpy's constructors, and is what solvers get. A `verbatim` one has
    the user's objects' very attributes, and is only evaluated. Shared parts stay shared.
    """

    def __init__(self) -> None:
        self._rebuilt: dict[int, tuple[Any, Any]] = {}  # holding an original keeps its id unique
        self._verbatim: dict[int, Any] = {}

    def rebuilt(self, node: Any) -> Any:
        if id(node) not in self._rebuilt:
            is_leaf = isinstance(node, cp.Variable | cp.Parameter | cp.Constant)
            twin = _leaf(node) if is_leaf else self._branch(node)
            # Its arguments are copied by now, so this does not recurse far.
            verbatim = twin if is_leaf else copy.deepcopy(node, self._verbatim)
            if isinstance(node, cp.upper_tri):
                # Its value lacks the axis that its shape has, and would be broadcast wrongly.
                twin, verbatim = (cp.reshape(e, node.shape, order="F") for e in (twin, verbatim))
            self._rebuilt[id(node)] = node, twin
            self._verbatim[id(node)] = verbatim
        return self._rebuilt[id(node)][1]

    def verbatim(self, node: Any) -> Any:
        self.rebuilt(node)
        return self._verbatim[id(node)]

    def _branch(self, node: Any) -> Any:
        kind = type(node).__name__
        if kind in _ADVICE or not isinstance(node, Atom | cp.Constraint):
            raise _unreadable(kind)
        arguments = [self.rebuilt(argument) for argument in node.args]
        try:
            twin = _rebuild(node, arguments)
        except (TypeError, ValueError, AssertionError):
            raise _unreadable(kind) from None
        if twin.shape == node.shape:
            return twin
        if not getattr(node, "keepdims", False) or twin.size != node.size:
            raise _unreadable(kind)
        # cvxpy's copies of some norms forget `keepdims`, and it makes more copies as it solves.
        return cp.reshape(twin, node.shape, order="F")


def _unreadable(kind: str) -> PrefnetError:
    advice = _ADVICE.get(kind, "State it with cvxpy's other atoms")
    return PrefnetError(f"uses {kind}, which prefnet cannot read. {advice}.")


def _rebuild(node: Any, arguments: list[Any]) -> Any:
    data = node.get_data() or []
    if type(node) is cp.sum_largest and not isinstance(node.k, int):
        return _sum_largest(*arguments, *data)
    if not any(isinstance(part, cp.Expression) and part.parameters() for part in data):
        return node.copy(arguments)
    # Such as the exponent of a power.
    data = [copy.deepcopy(part.value) if isinstance(part, cp.Expression) else part for part in data]
    return type(node)(*arguments, *data)


def _leaf(leaf: Any) -> Any:
    if isinstance(leaf, cp.Variable):
        return _variable(leaf)
    if isinstance(leaf, cp.Constant) and not leaf.ndim:
        return leaf
    constant = cp.Constant(copy.deepcopy(leaf.value))
    is_declared = isinstance(leaf, cp.Parameter) and leaf.attributes["PSD"]
    return cp.psd_wrap(constant) if is_declared else constant


def _variable(variable: Any) -> Any:
    attributes = {n: v for n, v in variable.attributes.items() if v is not None and v is not False}
    for name in attributes.keys() - _ATTRIBUTES:
        raise PrefnetError(f"has a variable with {name}=, which prefnet cannot read.")
    # cvxpy would hold a diagonal variable as sparse.
    is_diagonal = attributes.pop("diag", False)
    if is_diagonal or any(isinstance(end, cp.Expression) for end in attributes.get("bounds", ())):
        is_free = np.eye(variable.shape[0]) if is_diagonal else True
        ends = box_of(variable)[:2]
        attributes["bounds"] = [np.where(is_free, end.reshape(variable.shape), 0.0) for end in ends]
    return cp.Variable(variable.shape, variable.name(), **copy.deepcopy(attributes))


def _sum_largest(values: Any, count: float, *others: Any) -> Any:
    """The sum of the `count` largest values, as `cvar` uses it."""
    whole, rest = divmod(count, 1)
    shares = {int(whole): 1 - rest, int(whole) + 1: rest}
    return sum(s * cp.sum_largest(values, n, *others) for n, s in shares.items() if n and s)
