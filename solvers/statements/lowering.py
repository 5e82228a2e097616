"""cvxpy expressions as matrices, by cvxpy's own canonicalisation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from cvxpy.reductions.inverse_data import InverseData
from cvxpy.reductions.solvers.solving_chain_utils import get_canon_backend
from cvxpy.utilities.coeff_extractor import CoeffExtractor
from scipy import sparse
from scipy.sparse.linalg import spsolve

from solvers.checks import Array
from solvers.global_state import caught_warnings
from solvers.statements.conic_form import ConicForm
from solvers.statements.region import Region

# The least and the most that each kind of linear constraint lets its `expr` be.
LIMITS = {
    Equality: (0, 0),
    Zero: (0, 0),
    Inequality: (-np.inf, 0),
    NonPos: (-np.inf, 0),
    NonNeg: (0, np.inf),
}


def dense(value: Any) -> Array:
    """The value of a cvxpy expression as an array."""
    return np.asarray(value.toarray() if sparse.issparse(value) else value)


def value_of(expression: Any) -> Array:
    """An expression's value in the expression's own shape, which the values of some atoms lack."""
    value = dense(expression.value)
    return value.reshape(expression.shape, order="F") if value.size == expression.size else value


def row_by_row(variable: Any) -> Array:
    """Where each entry, taken row by row, stands once cvxpy has flattened column by column."""
    return np.arange(variable.size).reshape(variable.shape, order="F").ravel()


def is_linear(expression: Any) -> bool:
    """cvxpy also calls `a | b` affine, although no matrix gives it."""
    is_logical = (atom.__name__ in ("And", "Or", "Xor") for atom in expression.atoms())
    return bool(expression.is_affine()) and not any(is_logical)


def affine_map(expressions: Sequence[Any], variables: Sequence[Any]) -> tuple[Any, Array]:
    """The matrix and offsets of affine `expressions`, each flattened column by column.

    The matrix's columns are `variables`, each flattened row by row.
    """
    plain, definitions = [], []
    for expression in expressions:
        canonical, needed = _canonical(expression)
        plain.append(canonical)
        definitions += [constraint.expr for constraint in needed]
    columns = _with_others(variables, plain + definitions)
    matrix, offsets = _coefficients(plain + definitions, columns)
    size, height = sum(v.size for v in variables), sum(e.size for e in plain)
    if not definitions:
        return matrix, offsets
    # cvxpy gives running sums variables of their own, which equalities define.
    known = sparse.hstack([matrix[height:, :size], offsets[height:, None]], format="csc")
    used = np.flatnonzero(np.diff(known.indptr))
    solved = spsolve(sparse.csc_array(matrix[height:, size:]), known[:, used])
    solved = sparse.csr_array(solved.reshape((known.shape[0], len(used))))
    change = matrix[:height, size:] @ solved @ sparse.eye_array(size + 1, format="csr")[used]
    return (
        sparse.csr_array(matrix[:height, :size] - change[:, :size]),
        offsets[:height] - change[:, [size]].toarray().ravel(),
    )


def lowered(
    form: ConicForm, region: Region, names: Sequence[str]
) -> tuple[Any, Array, Region] | None:
    """A piecewise-linear `form` as costs, constants and a region, with more variables after x."""
    if not cp.Problem(cp.Maximize(cp.sum(form.objectives)), form.constraints).is_lp():
        return None
    objectives, needed = _canonical(form.objectives)
    rows = [("", constraint) for constraint in needed]
    for name, constraint in zip(names, form.constraints, strict=True):
        canonical, needed = _canonical(constraint)
        rows += [(name, part) for part in (*needed, canonical)]
    own = form.x.variables()
    columns = _with_others(own, [objectives, *(constraint for _, constraint in rows)])
    rows += [("", constraint) for variable in columns for constraint in _structure(variable)]
    if not all(type(constraint) in LIMITS for _, constraint in rows):
        return None
    boxes = [box_of(variable) for variable in columns[len(own) :]]
    lower, upper, integer = (np.concatenate([[], *(box[i] for box in boxes)]) for i in range(3))
    order = affine_map([form.x], own)[0].T
    order = sparse.block_diag([order, sparse.eye_array(len(lower))], format="csr")
    matrix, offsets = _coefficients([objectives, *(c.expr for _, c in rows)], columns)
    matrix, k, sizes = matrix @ order, objectives.size, [c.expr.size for _, c in rows]
    ends = np.repeat(np.reshape([LIMITS[type(c)] for _, c in rows], (-1, 2)), sizes, axis=0).T
    wide = replace(region.with_columns(lower, upper), integer=np.r_[region.integer, integer > 0])
    row_names = [name for (name, _), size in zip(rows, sizes, strict=True) for _ in range(size)]
    row_lower, row_upper = ends - offsets[k:]
    return matrix[:k], offsets[:k], wide.with_rows(matrix[k:], row_lower, row_upper, row_names)


def box_of(variable: Any) -> tuple[Array, Array, Array]:
    """Lower bounds, upper bounds and integrality, flattened row by row."""
    attributes = variable.attributes
    lower, upper = np.full(variable.shape, -np.inf), np.full(variable.shape, np.inf)
    for limit, given in zip((lower, upper), attributes.get("bounds") or (), strict=False):
        if given is not None:
            limit[...] = dense(getattr(given, "value", given))
    masks = {}
    for name in ("boolean", "integer"):
        masks[name] = np.full(variable.shape, attributes[name] is True)
        if not isinstance(attributes[name], bool):
            masks[name][tuple(attributes[name])] = True
    lower = np.where(masks["boolean"] | variable.is_nonneg(), np.maximum(lower, 0), lower)
    upper = np.where(masks["boolean"], np.minimum(upper, 1), upper)
    upper = np.minimum(upper, 0) if variable.is_nonpos() else upper
    return np.ravel(lower), np.ravel(upper), np.ravel(masks["boolean"] | masks["integer"])


def _structure(variable: Any) -> list[Any]:
    """The equalities that a symmetric or sparse variable implies."""
    found = [variable == variable.T] if variable.attributes["symmetric"] else []
    if variable.sparse_idx is not None:
        is_zero = np.ones(variable.shape)
        is_zero[variable.sparse_idx] = 0
        found.append(cp.multiply(is_zero, variable) == 0)
    return found


def _canonical(item: Any) -> tuple[Any, list[Any]]:
    canonical, needed = Dcp2Cone().canonicalize_tree(item, False)
    return canonical, list(needed)


def _with_others(variables: Sequence[Any], items: Sequence[Any]) -> list[Any]:
    found = [*variables, *(variable for item in items for variable in item.variables())]
    return list({variable.id: variable for variable in found}.values())


def _coefficients(expressions: Sequence[Any], variables: Sequence[Any]) -> tuple[Any, Array]:
    height, size = sum(e.size for e in expressions), sum(v.size for v in variables)
    if not height:
        return sparse.csr_array((0, size)), np.empty(0)
    holder = cp.Problem(cp.Minimize(0), [Zero(e) for e in (*variables, *expressions)])
    layout = InverseData(holder)
    with caught_warnings():  # that it takes a slower way
        extractor = CoeffExtractor(layout, get_canon_backend(holder, None))
    entries = sparse.coo_array(extractor.affine(list(expressions)))
    columns, rows = np.divmod(entries.row, height)
    matrix = sparse.csc_array((entries.data, (rows, columns)), shape=(height, size + 1))
    order = np.concatenate([layout.var_offsets[v.id] + row_by_row(v) for v in variables])
    matrix.eliminate_zeros()
    return sparse.csr_array(matrix[:, order]), matrix[:, [size]].toarray().ravel()
