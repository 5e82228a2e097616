"""Formulas as trees, and their value."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from solvers.checks import Array

CONVEX_OR_CONCAVE = ("sqrt", "exp", "log", "abs", "min", "max")
_WAVES = ("sin", "cos", "tan", "asin", "acos", "atan")  # in radians
FUNCTIONS = (*CONVEX_OR_CONCAVE, *_WAVES, "sinh", "cosh", "tanh", "asinh", "acosh", "atanh")
BINARY: dict[str, Any] = {"*": np.multiply, "^": np.power, "min": np.minimum, "max": np.maximum}


@dataclass(frozen=True)
class Operation:
    """One of `FUNCTIONS`, "*" (any number of factors) or "^", applied to its arguments."""

    name: str
    arguments: tuple[Expression, ...]


@dataclass
class Expression:
    """A constant, plus a linear part, plus multiples of nonlinear operations.

    Sums are flat, so a long one needs no recursion and its linear part stays sparse.
    """

    constant: float = 0.0
    linear: dict[int, float] = field(default_factory=dict)
    terms: list[tuple[float, Operation]] = field(default_factory=list)

    @property
    def is_constant(self) -> bool:
        return not self.linear and not self.terms

    def add(self, other: Expression, factor: float = 1.0) -> Expression:
        """Add `factor * other` in place."""
        self.constant += factor * other.constant
        for index, coefficient in other.linear.items():
            self.linear[index] = self.linear.get(index, 0.0) + factor * coefficient
        if factor:
            self.terms.extend((factor * weight, operation) for weight, operation in other.terms)
        return self

    def operations(self) -> set[str]:
        """The names of all operations in the tree."""
        inner = (a.operations() for _, operation in self.terms for a in operation.arguments)
        return {operation.name for _, operation in self.terms}.union(*inner)

    def variables(self) -> set[int]:
        """Indices of the variables that the value depends on."""
        found = {index for index, coefficient in self.linear.items() if coefficient}
        for _, operation in self.terms:
            for argument in operation.arguments:
                found |= argument.variables()
        return found


def evaluate(expression: Expression, x: Array) -> Any:
    """The value (...) at `x` (..., n), term by term. A `Tape` is quicker for many terms."""
    total = np.full(x.shape[:-1], expression.constant)
    for index, weight in expression.linear.items():
        total = total + weight * x[..., index]
    for weight, operation in expression.terms:
        values = [evaluate(argument, x) for argument in operation.arguments]
        if operation.name in BINARY:
            total = total + weight * functools.reduce(BINARY[operation.name], values)
        else:
            total = total + weight * getattr(np, operation.name)(*values)
    return total
