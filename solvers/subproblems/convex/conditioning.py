"""Restating a convex program in units in which an interior-point solver is accurate.

cvxpy writes x² or √x as a cone that also holds the constant 1, so precision is lost when x is far
from 1, and no scaling inside the solver can repair that. Here each objective is solved roughly, to
see how large things are at the optima, and variables and cones are divided by those sizes.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms import QuadForm, quad_over_lin
from cvxpy.atoms.elementwise.power import Power
from cvxpy.constraints import Equality, Inequality

from solvers.checks import Array
from solvers.errors import SolverError
from solvers.statements.conic_form import ConicForm
from solvers.statements.lowering import dense
from solvers.subproblems.status import Status

Sample = dict[int, Array]  # each variable's value, by its id

# A flat optimum is located only to the root of the solver's tolerance, so goals are scaled up.
SHARPNESS = 100.0
_GUESSES = (1.0, 1e3, 1e6, 1e9)  # sizes of the variables to try until the solver gets anywhere
_MOST_ROUNDS = 4
_HARMLESS = 30.0  # sizes within this factor of 1 are left alone


class Conditioned(NamedTuple):
    form: ConicForm
    spans: Array  # (k,): the objectives' rough ranges
    visited: Array  # (j, n): the x of every rough optimum
    sizes: Array  # (n,): the unit of each variable


def conditioned(form: ConicForm, run: Callable[[Any], Status]) -> Conditioned:
    """The same program with well-sized parts. `form` must hold all of its constraints."""
    parts = (form.x, form.objectives, *form.constraints)
    variables = list({v.id: v for part in parts for v in part.variables()}.values())
    samples: list[Sample] = []
    visited: list[Sample] = []
    for guess in _GUESSES:
        rough = [{v.id: np.full(v.shape, guess) for v in variables}] if guess > 1 else []
        found = _Units(variables, rough).optima(form, run)
        samples, visited = max(samples, found, key=len), visited + found
        if len(samples) == form.objectives.size:
            break
    units = _Units(variables, samples)
    for _ in range(_MOST_ROUNDS):
        units.restate(form)
        if not units.changes_anything:
            break
        previous, found = units, units.optima(form, run)
        visited += found
        units = _Units(variables, found) if len(found) >= len(units.samples) else units
        changes = (np.log10(units.sizes[i] / previous.sizes[i]) for i in units.sizes)
        if all(np.allclose(change, 0, atol=0.5) for change in changes):
            break
    points = _Units(variables, visited).values(form.x)
    sizes = _Units(variables, [units.sizes]).values(form.x)[0]
    return Conditioned(units.restate(form), units.spans(form.objectives), points, sizes)


def ballast(form: ConicForm) -> Any:
    """A negligible cost on the variables. One that nothing holds would drift far and spoil all."""
    loose = [
        v for v in form.x.variables() if not (v.attributes["integer"] or v.attributes["boolean"])
    ]
    return 0 * cp.sum(form.x) - sum(1e-7 / v.size * cp.sum(cp.abs(v)) for v in loose)


def _significant(size: Array) -> Array:
    is_far = np.isfinite(size) & ((size > _HARMLESS) | ((size < 1 / _HARMLESS) & (size > 1e-7)))
    return np.where(is_far, size, 1.0)


class _Units:
    """The sizes that things have at `samples`, and the program restated in them."""

    def __init__(self, variables: list[Any], samples: list[Sample]) -> None:
        self.variables, self.samples, self.changes_anything = variables, samples, False
        self.sizes = {v.id: self._size(v) for v in variables}
        self.stand_ins = {v.id: self._stand_in(v) for v in variables}

    def optima(self, form: ConicForm, run: Callable[[Any], Status]) -> list[Sample]:
        """The optimum of each objective that the solver can find in these units."""
        restated, found = self.restate(form), []
        weights = cp.Parameter(form.objectives.size, nonneg=True)
        goal = weights @ restated.objectives + ballast(restated)
        program = cp.Problem(cp.Maximize(goal), restated.constraints)
        for weights.value in np.diag(SHARPNESS / self.spans(form.objectives)):
            with contextlib.suppress(SolverError):
                if run(program) in ("optimal", "inaccurate"):
                    found.append({i: np.array(v.value) for i, v in self.stand_ins.items()})
        return found

    def spans(self, objectives: Any) -> Array:
        """How much each objective (k,) varies among the samples; if it does not, its size or 1."""
        values = self.values(objectives)
        spread, size = np.ptp(values, axis=0), np.abs(values).max(axis=0)
        return np.asarray(np.where(spread > 1e-6 * size + 1e-8, spread, size.clip(1)))

    def restate(self, form: ConicForm) -> ConicForm:
        x, objectives = self._node(form.x), self._node(form.objectives)
        return ConicForm(x, objectives, [self._constraint(c) for c in form.constraints])

    def values(self, expression: Any) -> Array:
        """The values (samples, ...) of `expression`; 0 where it has none."""
        before, values = [v.value for v in self.variables], [np.zeros(expression.shape)]
        with np.errstate(all="ignore"):
            for sample in self.samples:
                for variable in self.variables:
                    variable.save_value(sample[variable.id])
                values.append(np.reshape(dense(expression.value), expression.shape))
        for variable, value in zip(self.variables, before, strict=True):
            variable.save_value(value)
        table = np.array(values[bool(self.samples) :])
        return np.where(np.isfinite(table), table, 0.0)

    def _size(self, expression: Any, *, middle: bool = False) -> Array:
        """Each entry's largest size, or with `middle` the geometric mean of its extremes."""
        values = np.abs(self.values(expression))
        size = values.max(axis=0)
        if middle:
            size = np.sqrt(size * np.maximum(values.min(axis=0), 1e-6 * size))
        # An entry that is near 0 at every optimum may still be used in between.
        size = _significant(np.where(size < 1e-6 * size.max(), size.max(), size))
        self.changes_anything |= bool((size != 1).any())
        return size

    def _stand_in(self, variable: Any) -> Any:
        attributes = {
            n: v for n, v in variable.attributes.items() if v is not None and v is not False
        }
        if not attributes.keys() <= {"nonneg", "nonpos", "bounds"}:
            return variable
        size = self.sizes[variable.id]
        if "bounds" in attributes:
            attributes["bounds"] = [None if b is None else b / size for b in attributes["bounds"]]
        return cp.multiply(size, cp.Variable(variable.shape, **attributes))

    def _constraint(self, constraint: Any) -> Any:
        sides = [self._node(side) for side in constraint.args]
        if not isinstance(constraint, Equality | Inequality):
            return constraint.copy(sides)
        size = np.maximum(*(self._size(side) for side in constraint.args))
        left, right = (cp.multiply(1 / size, side) for side in sides)
        return left == right if isinstance(constraint, Equality) else left <= right

    def _node(self, node: Any) -> Any:
        if isinstance(node, cp.Variable):
            return self.stand_ins[node.id]
        if node.is_constant():
            return node
        inner, *others = (self._node(argument) for argument in node.args)
        if isinstance(node, Power):
            power = float(node.p.value)
            size = self._size(node.args[0], middle=power < 0)
            return cp.multiply(size**power, node.copy([cp.multiply(1 / size, inner), *others]))
        if type(node) in (cp.log, cp.log1p):
            shift = float(type(node) is cp.log1p)
            size = self._size(node.args[0] + shift, middle=True)
            return cp.log(cp.multiply(1 / size, inner + shift)) + np.log(size)
        if isinstance(node, cp.exp):
            size = self._size(node)
            return cp.multiply(size, cp.exp(inner - np.log(size)))
        if isinstance(node, QuadForm | quad_over_lin) and node.is_scalar():
            value, below = self._size(node).item(), 1.0
            if isinstance(node, quad_over_lin):
                below = self._size(node.args[1]).item()
                others = [others[0] / below]
            return value * node.copy([inner / (value * below) ** 0.5, *others])
        return node.copy([inner, *others])
