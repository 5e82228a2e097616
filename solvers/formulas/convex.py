"""Expression trees as cvxpy expressions, where that keeps their meaning."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from solvers.formulas.expression import CONVEX_OR_CONCAVE, Expression, Operation
from solvers.statements.conic_form import ConicForm, conic_variable
from solvers.statements.region import Region, matrix_from_rows

_FINEST = 1000  # cvxpy writes an exponent as a ratio of whole numbers up to about this


class _NotConvexError(Exception):
    pass


def conic_form(
    objectives: Sequence[Expression], constraints: Sequence[Expression], region: Region
) -> ConicForm | None:
    """Maximise `objectives` subject to `constraints` ≤ 0; None if that is not provably convex."""
    translator = _Translator(region)
    try:
        gains = [translator.scalar(objective) for objective in objectives]
        limits = [translator.scalar(constraint) for constraint in constraints]
    except _NotConvexError:
        return None
    if not (all(f.is_concave() for f in gains) and all(g.is_convex() for g in limits)):
        return None
    return ConicForm(translator.x, cp.hstack(gains), [g <= 0 for g in limits])


class _Translator:
    def __init__(self, region: Region) -> None:
        self.region = region
        self.x = conic_variable(region)

    def scalar(self, expression: Expression) -> Any:
        # cvxpy compiles one vector atom far faster than thousands of scalar ones.
        alike = defaultdict[tuple[str, float, bool, int], list[tuple[float, Expression]]](list)
        parts = [
            self.affine([expression])[0] if expression.linear else cp.Constant(expression.constant)
        ]
        for weight, operation in expression.terms:
            if operation.name in ("min", "max"):
                arguments = cp.hstack([self.scalar(a) for a in operation.arguments])
                parts.append(weight * getattr(cp, operation.name)(arguments))
            else:
                name, argument, exponent = _as_unary(operation)
                shape = len(parts) + len(alike) if argument.terms else -1
                alike[name, exponent, weight > 0, shape].append((weight, argument))
        for (name, exponent, _, _), members in alike.items():
            weights, arguments = zip(*members, strict=True)
            parts.append(np.array(weights) @ self.unary(name, exponent, arguments))
        return cp.sum(cp.hstack(parts))

    def affine(self, expressions: Sequence[Expression]) -> Any:
        matrix = matrix_from_rows([e.linear for e in expressions], len(self.region.lower))
        return matrix @ self.x + np.array([e.constant for e in expressions])

    def unary(self, name: str, exponent: float, arguments: Sequence[Expression]) -> Any:
        is_affine = not arguments[0].terms
        inner = self.affine(arguments) if is_affine else cp.hstack([self.scalar(arguments[0])])
        if name != "^":
            return getattr(cp, name)(inner)
        if not 1 / _FINEST <= abs(exponent) <= _FINEST:
            raise _NotConvexError
        if exponent > 0 and exponent % 2 == 0:
            return cp.power(cp.abs(inner), exponent) if exponent > 2 else cp.square(inner)
        # cvxpy reads x^3 and 1/x as defined for x ≥ 0 only, which would add a constraint.
        nonnegative = all(map(self.is_nonnegative, arguments)) if is_affine else inner.is_nonneg()
        if exponent == round(exponent) and not nonnegative:
            raise _NotConvexError
        return cp.power(inner, exponent)

    def is_nonnegative(self, affine: Expression) -> bool:
        least = affine.constant + sum(
            weight * (self.region.lower if weight > 0 else self.region.upper)[i]
            for i, weight in affine.linear.items()
            if weight
        )
        return bool(least >= 0)


def _as_unary(operation: Operation) -> tuple[str, Expression, float]:
    """The function's name, its one argument and, for a power, the exponent."""
    first, last = operation.arguments[0], operation.arguments[-1]
    if operation.name == "^" and first.is_constant and first.constant > 0:
        return "exp", Expression().add(last, float(np.log(first.constant))), 0.0
    if not (last.is_constant if operation.name == "^" else operation.name in CONVEX_OR_CONCAVE):
        raise _NotConvexError
    return operation.name, first, last.constant if operation.name == "^" else 0.0
