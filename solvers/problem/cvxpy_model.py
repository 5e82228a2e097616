"""A user's own cvxpy model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality
from scipy import sparse

from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.problem.conic_form import ConicForm
from solvers.problem.program import Linear, Program
from solvers.problem.region import Region
from solvers.problem.stored import Sampled, StoredRegion

_PLAIN_ATTRIBUTES = {"nonneg", "nonpos", "boolean", "integer", "bounds"}


class CvxpyModel(Program):
    """x lists the variables in the order they were created, each flattened row by row."""

    def __init__(self, objectives: Mapping[str, Any], constraints: Mapping[str, Any]) -> None:
        _check(objectives, constraints)
        self.objectives = [goal.args[0] for goal in objectives.values()]
        items = [*self.objectives, *constraints.values()]
        found = {v.id: v for item in items for v in item.variables()}
        self.variables = [found[key] for key in sorted(found)]
        if not self.variables:
            raise PrefnetError("The cvxpy model has no variables.")
        self.has_plain_variables = all(
            value is None or value is False or name in _PLAIN_ATTRIBUTES
            for v in self.variables
            for name, value in v.attributes.items()
        )
        self.region = Region.box(*map(np.concatenate, zip(*map(_box, self.variables), strict=True)))
        self.others, names, equalities = [], [], []
        for name, constraint in constraints.items():
            is_row = isinstance(constraint, Equality | Inequality) and constraint.expr.is_affine()
            if is_row and self.has_plain_variables:
                self._add_rows(name, constraint)
            else:
                self.others.append(constraint)
                names.append(name)
                equalities += [isinstance(constraint, Equality)] * constraint.size
        self.nonlinear_names, self.nonlinear_equalities = tuple(names), tuple(equalities)

    def variable_names(self) -> list[str]:
        names: list[str] = []
        for number, variable in enumerate(self.variables, 1):
            # cvxpy's own names hold a counter that differs from run to run.
            stem = variable.name()
            if stem == f"var{variable.id}" or stem in (
                v.name() for v in self.variables[: number - 1]
            ):
                stem = f"v{number}"
            places = np.ndindex(variable.shape)
            names += [f"{stem}[{','.join(map(str, p))}]" if p else stem for p in places]
        return names

    @cached_property
    def linear(self) -> Linear | None:
        if self.others or not self.has_plain_variables:
            return None
        if not all(objective.is_affine() for objective in self.objectives):
            return None
        zero = np.zeros(len(self.region.lower))
        costs = self._gradients(self.objectives, zero)
        return Linear(costs, self.objective_values(zero), self.region)

    @property
    def is_polyhedral(self) -> bool:
        return self.has_plain_variables and not self.others

    @property
    def is_smooth(self) -> bool:
        kinked = {"abs", "max", "maximum", "min", "minimum", "norm1", "norm_inf", "sum_largest"}
        return not any(atom.__name__ in kinked for f in self.objectives for atom in f.atoms())

    def conic(self, signs: Array) -> ConicForm | None:
        gains = [s * cp.sum(f) for s, f in zip(signs, self.objectives, strict=True)]
        if all(f.is_concave() for f in gains) and all(g.is_dcp() for g in self.others):
            x = cp.hstack([cp.vec(variable, order="C") for variable in self.variables])
            return ConicForm(x, cp.hstack(gains), self.others)
        if not self.has_plain_variables or not all(
            isinstance(g, Equality | Inequality) for g in self.others
        ):
            raise PrefnetError(
                "A nonconvex cvxpy model may use only plain variables and <=, >= or == constraints."
            )
        return None

    def objective_variables(self) -> Array:
        used = {v.id for objective in self.objectives for v in objective.variables()}
        return np.concatenate([np.full(v.size, v.id in used) for v in self.variables])

    def objective_values(self, x: Array) -> Array:
        return self._values(self.objectives, x)

    def constraint_values(self, x: Array) -> Array:
        return self._values([g.expr for g in self.others], x)

    def holds_at(self, x: Array) -> bool:
        with self._at(x):
            return self.has_plain_variables and all(g.value(1e-6) for g in self.others)

    def jacobian(self, x: Array) -> Array:
        expressions = self.objectives + [g.expr for g in self.others]
        return np.asarray(self._gradients(expressions, x).toarray())

    def stored(self) -> Sampled:
        probe = 0.1 + np.modf(np.arange(1, len(self.region.lower) + 1) * 0.6180339887)[0]
        parts = self.objectives + [side for g in self.others for side in g.args]
        samples = [f"{value:.8g}" for value in self._values(parts, probe)]
        return Sampled(StoredRegion.of(self.region), samples)

    def _add_rows(self, name: str, constraint: Any) -> None:
        zero = np.zeros(len(self.region.lower))
        limits = -self._values([constraint.expr], zero)
        floor = limits if isinstance(constraint, Equality) else np.full(len(limits), -np.inf)
        matrix = self._gradients([constraint.expr], zero)
        self.region = self.region.with_rows(matrix, floor, limits, [name] * len(limits))

    @contextmanager
    def _at(self, x: Array) -> Iterator[None]:
        before = [variable.value for variable in self.variables]
        ends = np.cumsum([variable.size for variable in self.variables])
        for variable, part in zip(self.variables, np.split(x, ends[:-1]), strict=True):
            variable.save_value(part.reshape(variable.shape))
        try:
            with np.errstate(all="ignore"):
                yield
        finally:
            for variable, value in zip(self.variables, before, strict=True):
                variable.save_value(value)

    def _values(self, expressions: Sequence[Any], x: Array) -> Array:
        with self._at(x):
            return np.concatenate([[], *(np.ravel(e.value, order="F") for e in expressions)])

    def _gradients(self, expressions: Sequence[Any], x: Array) -> Any:
        rows = []
        with self._at(x):
            for expression in expressions:
                gradient, blocks = expression.grad, []
                for variable in self.variables:
                    block = gradient.get(variable)
                    shape = (variable.size, expression.size)
                    if not sparse.issparse(block):
                        block = shape if block is None else np.reshape(block, shape)
                    # cvxpy flattens column by column.
                    order = np.arange(variable.size).reshape(variable.shape, order="F").ravel()
                    blocks.append(sparse.csr_array(block, dtype=float)[order].T)
                rows.append(sparse.hstack(blocks))
        return sparse.csr_array(sparse.vstack(rows))


def _box(variable: Any) -> tuple[Array, Array, Array]:
    """Lower bounds, upper bounds and integrality, flattened."""
    attributes = variable.attributes
    lower, upper = np.full(variable.shape, -np.inf), np.full(variable.shape, np.inf)
    for limit, given in zip((lower, upper), attributes.get("bounds") or (), strict=False):
        if given is not None:
            limit[...] = getattr(given, "value", given)
    masks = {}
    for name in ("boolean", "integer"):
        masks[name] = np.full(variable.shape, attributes[name] is True)
        if not isinstance(attributes[name], bool):
            masks[name][tuple(attributes[name])] = True
    lower = np.where(masks["boolean"] | variable.is_nonneg(), np.maximum(lower, 0), lower)
    upper = np.where(masks["boolean"], np.minimum(upper, 1), upper)
    upper = np.minimum(upper, 0) if variable.is_nonpos() else upper
    return np.ravel(lower), np.ravel(upper), np.ravel(masks["boolean"] | masks["integer"])


def _check(objectives: Mapping[str, Any], constraints: Mapping[str, Any]) -> None:
    for name, goal in objectives.items():
        if not isinstance(goal, cp.Maximize | cp.Minimize):
            raise PrefnetError(f"Objective {quote(name)} must be cp.Maximize or cp.Minimize.")
    for name, constraint in constraints.items():
        if not isinstance(constraint, cp.Constraint):
            raise PrefnetError(f"Constraint {quote(name)} is not a cvxpy constraint.")
    for name, item in (*objectives.items(), *constraints.items()):
        for leaf in item.constants() + item.parameters():
            if leaf.value is None:
                raise PrefnetError(f"Parameter {quote(leaf.name())} in {quote(name)} has no value.")
            values = leaf.value.data if sparse.issparse(leaf.value) else leaf.value
            checks.numbers(values, f"In {quote(name)}, a constant")
