"""Pyomo's expressions as a linear part and a formula. Shared and deep parts become definitions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn

from solvers.adapters.pyomo_graph import Graph
from solvers.errors import PrefnetError, listing, quote
from solvers.formulas.expression import FUNCTIONS
from solvers.formulas.parser import in_formula

_OPERATORS = {"prod": "*", "mon": "*", "div": "/", "pow": "^", "sum": "+"}
_LARGEST_REPEATED = 12  # nodes; a shared part that is larger is read once
_DEEPEST = 20  # well within the nesting that formulas allow


class AffineForm(NamedTuple):
    """`constant` + `linear` + `rest`. In `linear`, definitions are numbered after the variables."""

    constant: float
    linear: dict[int, float]
    rest: Any


class Forms:
    """`owners` names, for each slot of the `graph`, the first objective or constraint to use it."""

    def __init__(
        self, graph: Graph, roots: Sequence[int], variables: Sequence[Any], owners: Sequence[str]
    ) -> None:
        self.size = len(variables)
        self.names = [variable.name for variable in variables]
        self.definitions: list[tuple[str, AffineForm]] = []  # each with its owner
        self._places = {id(variable): place for place, variable in enumerate(variables)}
        self._prefix = "#"
        while any(name.startswith(self._prefix) for name in self.names):
            self._prefix += "#"
        self._pieces = self._cut(graph, roots, owners)

    def _cut(self, graph: Graph, roots: Sequence[int], owners: Sequence[str]) -> list[Any]:
        """Each slot's expression, with a stand-in variable for each definition."""
        uses = Counter(slot for step in graph.steps for slot in step.arguments)
        uses.update(roots)
        pieces = list(graph.nodes)
        sizes = [1] * len(pieces)
        depths = [0] * len(pieces)
        for operation, arguments, slot in graph.steps:
            parts = [pieces[i] for i in arguments]
            if any(new is not old for new, old in zip(parts, operation.args, strict=True)):
                pieces[slot] = _with_arguments(operation, parts)
            size = 1 + sum(sizes[i] for i in arguments)
            depth = 1 + max((depths[i] for i in arguments), default=0)
            is_repeated = uses[slot] > 1 and size > _LARGEST_REPEATED
            if (is_repeated or depth >= _DEEPEST) and operation.is_numeric_type():
                pieces[slot] = self._define(owners[slot], pieces[slot])
            else:
                sizes[slot] = size
                depths[slot] = depth
        return pieces

    def _define(self, owner: str, expression: Any) -> Any:
        form = self._read(owner, expression)
        if not form.linear and form.rest is None:
            return form.constant
        stand_in = pyo.Var()
        stand_in.construct()
        self._places[id(stand_in)] = len(self.names)
        self.names.append(f"{self._prefix}{len(self.definitions) + 1}")
        self.definitions.append((owner, form))
        return stand_in

    def form(self, name: str, slot: int) -> AffineForm:
        return self._read(name, self._pieces[slot])

    def is_linear(self, form: AffineForm) -> bool:
        return form.rest is None and all(place < self.size for place in form.linear)

    def _read(self, name: str, expression: Any) -> AffineForm:
        """Read an expression, filling in parameters, fixed variables and linear definitions."""
        try:
            read = generate_standard_repn(expression, quadratic=False)
            constant = float(read.constant)
            weights = list(map(float, read.linear_coefs))
        except (ValueError, TypeError, ArithmeticError) as error:
            raise unreadable(name, error) from None
        linear: dict[int, float] = {}
        for variable, weight in zip(read.linear_vars, weights, strict=True):
            place = self._places[id(variable)]
            entries: Mapping[int, float] = {place: 1.0}
            if place >= self.size and self.is_linear(inner := self._definition(place)):
                constant += weight * inner.constant
                entries = inner.linear
            for column, entry in entries.items():
                linear[column] = linear.get(column, 0.0) + weight * entry
        return AffineForm(constant, linear, read.nonlinear_expr)

    def _definition(self, place: int) -> AffineForm:
        return self.definitions[place - self.size][1]

    def definition_texts(self) -> dict[str, str]:
        texts = (self.text(owner, form) for owner, form in self.definitions)
        return dict(zip(self.names[self.size :], texts, strict=True))

    def text(self, name: str, form: AffineForm) -> str:
        terms = [f"{weight!r}*{in_formula(self.names[i])}" for i, weight in form.linear.items()]
        rest = [] if form.rest is None else [self._formula(name, form.rest)]
        return " + ".join([repr(form.constant), *terms, *rest])

    def _formula(self, name: str, node: Any) -> str:
        if _is_constant(node):
            try:
                return f"({float(pyo.value(node))!r})"
            except (ValueError, TypeError, ArithmeticError) as error:
                raise unreadable(name, error) from None
        if node.is_variable_type():
            return in_formula(self.names[self._places[id(node)]])
        operation = node.getname().lower()
        is_external = "External" in type(node).__name__  # whatever it is called
        if is_external or operation not in (*_OPERATORS, *FUNCTIONS, "neg", "log10"):
            raise PrefnetError(
                f"{quote(name)} uses {quote(operation)}, which formulas do not have. They have "
                f"{listing(FUNCTIONS, 30)}; for anything else, use Problem.from_simulator."
            )
        parts = [self._formula(name, argument) for argument in node.args]
        if operation in _OPERATORS:
            return f"({_OPERATORS[operation].join(parts)})"
        return f"(-{parts[0]})" if operation == "neg" else f"{operation}({', '.join(parts)})"


def _is_constant(node: Any) -> bool:
    """Pyomo calls 0 * x fixed too, and then cannot evaluate it."""
    if not hasattr(node, "is_fixed"):
        return True
    return bool(node.is_fixed()) and not any(True for _ in identify_variables(node, False))


def _with_arguments(operation: Any, arguments: list[Any]) -> Any:
    if operation.getname() == "sum":
        return pyo.quicksum(arguments)  # a linear sum may hold only plain terms
    return operation.create_node_with_local_data(tuple(arguments))


def unreadable(name: str, error: Exception) -> PrefnetError:
    return PrefnetError(f"{quote(name)} cannot be read: {error}".splitlines()[0])
