"""A Pyomo model's expressions as one graph, in which a shared part stands once.

Pyomo's own walks expand such a part wherever it is used, which takes exponential time in a model
whose every step uses the last one twice.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from solvers.checks import Array
from solvers.errors import PrefnetError, quote


class GraphNode(NamedTuple):
    """One of Pyomo's operations. Its arguments and its result are slots of the graph."""

    operation: Any
    arguments: list[int]
    result: int


class Graph:
    """`nodes` has what fills each slot. A step comes after those that it needs."""

    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.constants: list[Any] = []  # for each slot; parameters count as they are now
        self.variables: list[int] = []
        self.steps: list[GraphNode] = []
        self._slots: dict[int, int] = {}

    def add(self, root: Any) -> int:
        """The slot of an expression. It uses no recursion, since expressions may be deep."""
        root = _unnamed(root)
        waiting: list[tuple[Any, list[Any] | None]] = [(root, None)]
        while waiting:
            node, arguments = waiting.pop()
            if id(node) in self._slots:
                continue
            if arguments is not None:
                slots = [self._slots[id(argument)] for argument in arguments]
                self.steps.append(GraphNode(node, slots, self._fill(node)))
            elif not hasattr(node, "is_expression_type"):
                self._fill(node, node)
            elif node.is_expression_type():
                arguments = [_unnamed(argument) for argument in node.args]
                waiting.append((node, arguments))
                waiting += [(argument, None) for argument in reversed(arguments)]
            elif node.is_variable_type():
                self.variables.append(self._fill(node))
            else:
                self._fill(node, value_of(node))
        return self._slots[id(root)]

    def _fill(self, node: Any, constant: Any = None) -> int:
        self._slots[id(node)] = len(self.nodes)
        self.nodes.append(node)
        self.constants.append(constant)
        return len(self.nodes) - 1

    def evaluate(self, values: Sequence[float]) -> list[Any]:
        """Every slot's value by Pyomo's own operations, given those of `variables`."""
        slots = list(self.constants)
        for slot, value in zip(self.variables, values, strict=True):
            slots[slot] = value
        for operation, arguments, result in self.steps:
            try:
                value = operation._apply_operation([slots[i] for i in arguments])
            except (ValueError, ArithmeticError):
                value = math.nan
            slots[result] = math.nan if isinstance(value, complex) else value
        return slots


@dataclass(frozen=True, eq=False)
class PyomoOriginal:
    graph: Graph
    places: list[int]  # in x, of the graph's variables
    objectives: list[int]  # slots
    bodies: list[int]
    lower: Array
    upper: Array
    constraint_names: Sequence[str]
    library: str = "Pyomo"

    def values(self, x: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            slots = self.graph.evaluate(x[self.places].tolist())
            bodies = np.array([slots[i] for i in self.bodies], dtype=float)
            excess = np.maximum(self.lower - bodies, bodies - self.upper)
        return np.array([slots[i] for i in self.objectives], dtype=float), excess


def value_of(parameter: Any) -> Any:
    found = pyo.value(parameter, exception=False)
    if found is None:
        raise ValueError(f"{quote(parameter)} has no value.")
    return found


def _unnamed(node: Any) -> Any:
    while hasattr(node, "is_named_expression_type") and node.is_named_expression_type():
        if node.expr is None:
            raise PrefnetError(f"The expression {quote(node.name)} is empty.")
        node = node.expr
    return node
