"""Many formulas at once: their values, and their gradients by reverse-mode differentiation.

Operations that do not wait for each other form a layer, which takes a few calls of NumPy however
many they are. So a model with an equation for each neuron costs little more than its network.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from solvers.checks import Array
from solvers.formulas.expression import BINARY, Expression, Operation

_COPY = "positive"  # NumPy's name for the operation that gives a definition a slot
_MOST_NUMBERS = 2**22  # that are held at once
# From an operation's value and its arguments to its slope along each of them.
_SLOPES: dict[str, Callable[..., tuple[Any, ...]]] = {
    _COPY: lambda value, a: (np.ones_like(a),),
    "*": lambda value, a, b: (b, a),
    "^": lambda value, a, b: (_times(b, a ** (b - 1)), _times(value, np.log(a))),
    "min": lambda value, a, b: (np.heaviside(b - a, 0.5), np.heaviside(a - b, 0.5)),
    "max": lambda value, a, b: (np.heaviside(a - b, 0.5), np.heaviside(b - a, 0.5)),
    "abs": lambda value, a: (np.sign(a),),
    "sqrt": lambda value, a: (0.5 / value,),
    "exp": lambda value, a: (value,),
    "log": lambda value, a: (1 / a,),
    "sin": lambda value, a: (np.cos(a),),
    "cos": lambda value, a: (-np.sin(a),),
    "tan": lambda value, a: (1 + value**2,),
    "asin": lambda value, a: ((1 - a**2) ** -0.5,),
    "acos": lambda value, a: (-((1 - a**2) ** -0.5),),
    "atan": lambda value, a: (1 / (1 + a**2),),
    "sinh": lambda value, a: (np.cosh(a),),
    "cosh": lambda value, a: (np.sinh(a),),
    "tanh": lambda value, a: (1 - value**2,),
    "asinh": lambda value, a: ((a**2 + 1) ** -0.5,),
    "acosh": lambda value, a: ((a**2 - 1) ** -0.5,),
    "atanh": lambda value, a: (1 / (1 - a**2),),
}


class _Sum(NamedTuple):
    constant: float
    weights: dict[int, float]  # by slot


class _Sums:
    """A layer's weighted sums. They are sparse, so an infinite slot spoils only its users."""

    def __init__(self, sums: Sequence[_Sum]) -> None:
        slots = np.array([slot for own in sums for slot in own.weights], dtype=int)
        self.slots, columns = np.unique(slots, return_inverse=True)
        weights = np.array([w for own in sums for w in own.weights.values()], dtype=float)
        starts = np.cumsum([0, *(len(own.weights) for own in sums)])
        self.matrix = sparse.csr_array((weights, columns, starts), (len(sums), len(self.slots)))
        self.transposed = self.matrix.T
        self.constants = np.array([own.constant for own in sums])[:, None]

    def __call__(self, values: Array) -> Array:
        return np.asarray(self.matrix @ values[self.slots] + self.constants)


class _Layer(NamedTuple):
    """Operations of one kind. `arguments` has all their first ones, and then any second ones."""

    name: str
    slots: Array
    arguments: _Sums


class Tape:
    """`formulas` of `size` variables, and of `definitions`, each of which may use those before it.

    A *slot* holds a variable, or the value of an operation.
    """

    def __init__(
        self, size: int, definitions: Mapping[int, Expression], formulas: Sequence[Expression]
    ) -> None:
        self.size = size
        self._depths = [0] * size
        self._defined: dict[int, int] = {}
        self._steps: dict[tuple[int, str], dict[int, list[_Sum]]] = defaultdict(dict)
        for index, formula in definitions.items():
            self._defined[index] = self._slot_for(_COPY, [self._sum(formula)])
        self.outputs = _Sums(list(map(self._sum, formulas)))
        self.layers = []
        for (_, name), steps in sorted(self._steps.items()):
            arguments = itertools.chain(*zip(*steps.values(), strict=True))
            self.layers.append(_Layer(name, np.array([*steps]), _Sums([*arguments])))

    def _sum(self, formula: Expression) -> _Sum:
        weights = {self._defined.get(i, i): w for i, w in formula.linear.items() if w}
        weights |= {self._operation(operation): weight for weight, operation in formula.terms}
        return _Sum(formula.constant, weights)

    def _operation(self, operation: Operation) -> int:
        """More than two arguments are taken in pairs."""
        sums = list(map(self._sum, operation.arguments))
        if operation.name in BINARY and len(sums) == 1:
            return self._slot_for(_COPY, sums)
        while len(sums) > 2:
            sums = [*sums[2:], _Sum(0.0, {self._slot_for(operation.name, sums[:2]): 1.0})]
        return self._slot_for(operation.name, sums)

    def _slot_for(self, name: str, arguments: list[_Sum]) -> int:
        depth = 1 + max((self._depths[i] for own in arguments for i in own.weights), default=0)
        self._steps[depth, name][len(self._depths)] = arguments
        self._depths.append(depth)
        return len(self._depths) - 1

    def values(self, points: Array) -> Array:
        """The formulas' values (j, formulas) at `points` (j, n)."""
        width = max(1, _MOST_NUMBERS // len(self._depths))
        blocks = [points[start : start + width] for start in range(0, len(points) or 1, width)]
        with np.errstate(all="ignore"):
            return np.concatenate([self.outputs(self._forward(own)[0]).T for own in blocks])

    def _forward(self, points: Array) -> tuple[Array, list[Array]]:
        """All slots (slots, j), and each layer's arguments (arity, operations, j)."""
        values, met = np.empty((len(self._depths), len(points))), []
        values[: self.size] = points.T
        for name, slots, arguments in self.layers:
            met.append(arguments(values).reshape(1 + (name in BINARY), len(slots), len(points)))
            values[slots] = (BINARY.get(name) or getattr(np, name))(*met[-1])
        return values, met

    def jacobian(self, x: Array) -> Array:
        """The Jacobian (formulas, n) at `x` (n,)."""
        adjoints = np.zeros((len(self._depths), len(self.outputs.constants)))
        adjoints[self.outputs.slots] = self.outputs.transposed.toarray()
        with np.errstate(all="ignore"):
            values, met = self._forward(x[None])
            for (name, slots, arguments), given in zip(self.layers[::-1], met[::-1], strict=True):
                slopes = _SLOPES[name](values[slots], *given)
                passed = np.concatenate([_times(adjoints[slots], slope) for slope in slopes])
                adjoints[arguments.slots] += arguments.transposed @ passed
        return adjoints[: self.size].T


def _times(factors: Array, others: Array) -> Array:
    """Multiply, with 0 times infinity giving 0."""
    return np.where(factors == 0, 0.0, factors * others)
