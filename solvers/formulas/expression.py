"""Formulas as trees, and their value under NumPy or torch."""

from __future__ import annotations

import functools
import operator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

CONVEX_OR_CONCAVE = ("sqrt", "exp", "log", "abs", "min", "max")
_WAVES = ("sin", "cos", "tan", "asin", "acos", "atan")  # in radians
FUNCTIONS = (*CONVEX_OR_CONCAVE, *_WAVES, "sinh", "cosh", "tanh", "asinh", "acosh", "atanh")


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


def evaluate(expression: Expression, x: Any, library: Any = np) -> Any:
    """The value (...) at `x` (..., n), computed with `library`: numpy or torch."""
    parts = [
        _scaled(weight, _apply(operation, x, library)) for weight, operation in expression.terms
    ]
    if len(expression.linear) > 2:
        coefficients = library.asarray(list(expression.linear.values()), dtype=x.dtype)
        parts.append(x[..., list(expression.linear)] @ coefficients)
    else:
        parts.extend(_scaled(weight, x[..., i]) for i, weight in expression.linear.items())
    if not parts:
        return x[..., 0] * 0.0 + expression.constant
    total = functools.reduce(operator.add, parts)
    return total + expression.constant if expression.constant else total


def _scaled(weight: float, value: Any) -> Any:
    return value if weight == 1 else weight * value


def _apply(operation: Operation, x: Any, library: Any) -> Any:
    name, arguments = operation.name, operation.arguments
    if name == "^" and arguments[1].is_constant:
        return evaluate(arguments[0], x, library) ** arguments[1].constant
    values = [evaluate(argument, x, library) for argument in arguments]
    binary = {"*": operator.mul, "^": operator.pow, "min": library.minimum, "max": library.maximum}
    if name in binary:
        return functools.reduce(binary[name], values)
    return getattr(library, name)(values[0])
