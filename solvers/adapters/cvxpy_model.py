"""A user's own cvxpy model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality
from scipy import sparse

from solvers import checks
from solvers.adapters.cvxpy_constraints import (
    check_class,
    compares,
    excess,
    finite_part,
    for_solvers,
    infinite_limit,
)
from solvers.adapters.cvxpy_original import CvxpyOriginal, check_copy, holding
from solvers.adapters.cvxpy_snapshot import Snapshot
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.statements.conic_form import ConicForm
from solvers.statements.lowering import affine_map, box_of, dense, is_linear, row_by_row, value_of
from solvers.statements.program import LinearProgram, Program
from solvers.statements.region import Region
from solvers.statements.stored import Sampled, StoredProgram, StoredRegion

_PLAIN_ATTRIBUTES = {"nonneg", "nonpos", "boolean", "integer", "bounds"}


class CvxpyModel(Program):
    """x lists the variables in the order they were created, each flattened row by row."""

    def __init__(self, objectives: Mapping[str, Any], constraints: Mapping[str, Any]) -> None:
        _check(objectives, constraints)
        items = [*(goal.args[0] for goal in objectives.values()), *constraints.values()]
        found = {v.id: v for item in items for v in item.variables()}
        if not found:
            raise PrefnetError("The cvxpy model has no variables.")
        given = [found[key] for key in sorted(found)]
        self.variable_names = _entry_names(given)
        goals = {name: goal.args[0] for name, goal in objectives.items()}
        frozen = _frozen([*goals.items(), *constraints.items()], given)
        self.variables = [frozen.rebuilt(variable) for variable in given]
        self.objectives = [frozen.rebuilt(goal) for goal in goals.values()]
        self.original = CvxpyOriginal(
            self.variables,
            [frozen.verbatim(goal) for goal in goals.values()],
            {name: frozen.verbatim(constraint) for name, constraint in constraints.items()},
        )
        self.has_plain_variables = all(
            value is None or value is False or name in _PLAIN_ATTRIBUTES
            for v in self.variables
            for name, value in v.attributes.items()
        )
        self.enumerable = 5000 if self.has_plain_variables else 0
        self.box = Region.box(*map(np.concatenate, zip(*map(box_of, self.variables), strict=True)))
        self.rows: dict[str, Any] = {}
        others: dict[str, Any] = {}
        for name, constraint in constraints.items():
            constraint = finite_part(name, frozen.rebuilt(constraint))
            if constraint is None:
                continue
            is_row = compares(constraint) and is_linear(constraint.expr)
            (self.rows if is_row and self.has_plain_variables else others)[name] = constraint
        self.others, self.nonlinear_names = list(others.values()), tuple(others)
        matrix, offsets = affine_map([row.expr for row in self.rows.values()], self.variables)
        self.region = self._with_rows(matrix, 0.0 - offsets)
        # g has an entry for each entry of a comparison, and one for each cone.
        self._owners = [
            name for name, g in others.items() for _ in range(g.size if compares(g) else 1)
        ]
        self.nonlinear_equalities = tuple(isinstance(others[n], Equality) for n in self._owners)

    @cached_property
    def linear(self) -> LinearProgram | None:
        if self.others or not self.has_plain_variables:
            return None
        if not all(map(is_linear, self.objectives)):
            return None
        return LinearProgram(*affine_map(self.objectives, self.variables), self.region)

    @property
    def has_integers(self) -> bool:
        return super().has_integers or any(isinstance(g, cp.FiniteSet) for g in self.others)

    @property
    def is_polyhedral(self) -> bool:
        return self.has_plain_variables and not self.others

    @property
    def is_smooth(self) -> bool:
        kinked = {"abs", "max", "maximum", "min", "minimum", "norm1", "norm_inf", "sum_largest"}
        return not any(atom.__name__ in kinked for f in self.objectives for atom in f.atoms())

    @property
    def has_gradients(self) -> bool:
        return self.has_plain_variables and all(map(compares, self.others))

    def conic(self, signs: Array) -> ConicForm | None:
        gains = [s * cp.sum(f) for s, f in zip(signs, self.objectives, strict=True)]
        if all(f.is_concave() for f in gains) and all(g.is_dcp() for g in self.others):
            x = cp.hstack([cp.vec(variable, order="C") for variable in self.variables])
            return ConicForm(x, cp.hstack(gains), [for_solvers(g) for g in self.others])
        if not self.has_gradients:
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
        with holding(self.variables, x):
            return np.concatenate([[], *map(_entries_of_g, self.others)])

    def values_at(self, points: Array) -> tuple[Array, Array]:
        """cvxpy gives `inv_pos(-1)` a value, although the point is outside its domain."""
        z, g = super().values_at(points)
        parts = self.objectives + [side for limit in self.others for side in limit.args]
        domain = [edge for part in parts for edge in part.domain]
        for i, x in enumerate(points):
            with holding(self.variables, x):
                if not all(excess(edge).max() <= 1e-12 for edge in domain):
                    z[i] = np.nan
        return z, g

    def constraint_name(self, entry: int) -> str:
        return self._owners[entry]

    def holds_at(self, x: Array) -> bool:
        with holding(self.variables, x):
            return self.has_plain_variables and all(excess(g).max() <= 1e-6 for g in self.others)

    def jacobian(self, x: Array) -> Array:
        expressions = self.objectives + [g.expr for g in self.others]
        return np.concatenate([self._slopes(expression, x) for expression in expressions])

    def stored(self) -> Sampled:
        return self._sampled(self.region)

    def stored_by_earlier_versions(self, signs: Array) -> list[StoredProgram]:
        """Version 1's rows came from gradients at 0, and can differ in the last digit."""
        zero, expressions = np.zeros(len(self.box.lower)), [row.expr for row in self.rows.values()]
        try:
            with holding(self.variables, zero):
                blocks = [self._gradient_matrix(e, e.grad) for e in expressions]
        except (NotImplementedError, TypeError, ValueError):
            return []  # that version could not read such a model
        matrix = sparse.vstack([self.box.matrix, *blocks], format="csr")
        return [self._sampled(self._with_rows(matrix, -self._values(expressions, zero)))]

    def _sampled(self, region: Region) -> Sampled:
        probe = _probe(len(region.lower))
        parts = self.objectives + [side for g in self.others for side in g.args]
        samples = [f"{value:.8g}" for value in self._values(parts, probe)]
        return Sampled(StoredRegion.of(region), samples)

    def _with_rows(self, matrix: Any, limits: Array) -> Region:
        names = [name for name, row in self.rows.items() for _ in range(row.size)]
        is_equal = [isinstance(self.rows[name], Equality) for name in names]
        return self.box.with_rows(matrix, np.where(is_equal, limits, -np.inf), limits, names)

    def _values(self, expressions: Sequence[Any], x: Array) -> Array:
        with holding(self.variables, x):
            return np.concatenate([[], *(np.ravel(e.value, order="F") for e in expressions)])

    def _slopes(self, expression: Any, x: Array) -> Array:
        """An expression's Jacobian, (entries, n)."""
        with holding(self.variables, x), suppress(NotImplementedError, TypeError):
            gradient = expression.grad
            if all(block is not None for block in gradient.values()):
                return np.asarray(self._gradient_matrix(expression, gradient).toarray())
        here, slopes = self._values([expression], x), np.zeros((expression.size, len(x)))
        for i in range(len(x)):
            length = 1e-7 * (abs(x[i]) + min(1, self.box.upper[i] - self.box.lower[i])) or 1e-7
            for step in (length, -length) if x[i] < self.box.upper[i] else (-length, length):
                there = self._values([expression], x + step * (np.arange(len(x)) == i))
                if np.isfinite(there).all():
                    slopes[:, i] = (there - here) / step
                    break
        return slopes

    def _gradient_matrix(self, expression: Any, gradient: dict[Any, Any]) -> Any:
        blocks = []
        for variable in self.variables:
            block, shape = gradient.get(variable), (variable.size, expression.size)
            if not sparse.issparse(block):
                block = shape if block is None else np.reshape(block, shape)
            blocks.append(sparse.csr_array(block, dtype=float)[row_by_row(variable)].T)
        return sparse.hstack(blocks)


def _probe(size: int) -> Array:
    return np.asarray(0.1 + np.modf(np.arange(1, size + 1) * 0.6180339887)[0])


def _frozen(items: Sequence[tuple[str, Any]], variables: Sequence[Any]) -> Snapshot:
    """A snapshot of the named `items`, in which each one's copy has been checked."""
    frozen = Snapshot()
    for name, item in items:
        try:
            frozen.rebuilt(item)
        except PrefnetError as error:
            raise PrefnetError(f"{quote(name)} {error}") from None
    twins = [frozen.rebuilt(variable) for variable in variables]
    with holding(twins, _probe(sum(twin.size for twin in twins))):
        for name, item in items:
            for side in item.args if isinstance(item, cp.Constraint) else [item]:
                check_copy(name, frozen.verbatim(side), frozen.rebuilt(side))
    return frozen


def _entries_of_g(constraint: Any) -> Array:
    if compares(constraint):
        return np.ravel(np.subtract(*map(value_of, constraint.args)), order="F")
    return np.array([excess(constraint).max()])


def _entry_names(variables: Sequence[Any]) -> list[str]:
    names, taken = list[str](), set[str]()
    for number, variable in enumerate(variables, 1):
        # cvxpy's own names hold a counter that differs from run to run.
        is_unnamed = variable.name() == f"var{variable.id}" or variable.name() in taken
        stem = f"v{number}" if is_unnamed else variable.name()
        taken.add(variable.name())
        places = np.ndindex(variable.shape)
        names += [f"{stem}[{','.join(map(str, p))}]" if p else stem for p in places]
    return names


def _check(objectives: Mapping[str, Any], constraints: Mapping[str, Any]) -> None:
    for name, goal in objectives.items():
        if not isinstance(goal, cp.Maximize | cp.Minimize):
            raise PrefnetError(f"Objective {quote(name)} must be cp.Maximize or cp.Minimize.")
    for name, constraint in constraints.items():
        check_class(name, constraint)
    for name, item in (*objectives.items(), *constraints.items()):
        if any(leaf.is_complex() for leaf in item.variables()):
            raise PrefnetError(f"{quote(name)} has a complex variable; state its parts apart.")
        for leaf in item.parameters():
            if leaf.value is None:
                raise PrefnetError(f"Parameter {quote(leaf.name())} in {quote(name)} has no value.")
        limit = infinite_limit(item)
        if limit is not None:
            checks.numbers(dense(limit.value).clip(-1, 1), f"In {quote(name)}, a limit")
        sides = [side for side in item.args if side is not limit]
        for leaf in (leaf for side in sides for leaf in side.constants() + side.parameters()):
            values = leaf.value.data if sparse.issparse(leaf.value) else leaf.value
            checks.numbers(values, f"In {quote(name)}, a constant")
