"""Small random cvxpy models over its atoms and constraint classes, and cvxpy's own optima."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints.exponential import RelEntrConeQuad

from prefnet import Problem
from solvers.checks import Array
from solvers.subproblems.engines.engine import solve

_SPD = np.array([[2.0, 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 3]])
_BOX = 3  # every variable lies within this of 0
# Of an affine vector v (3,) and an affine matrix m (2, 3), both positive at the model's own point.
ATOMS: dict[str, Callable[[Any, Any], Any]] = {
    "abs": lambda v, m: cp.abs(v - 2),
    "bmat": lambda v, m: cp.bmat([[m], [m[::-1]]]).T @ np.arange(4),
    "concatenate": lambda v, m: cp.concatenate([m, m[:, :1]], axis=1),
    "convolve": lambda v, m: cp.convolve(np.array([1.0, -2]), v),
    "cummax": lambda v, m: cp.cummax(m, axis=1),
    "cumsum": lambda v, m: cp.cumsum(m, axis=0),
    "cvar": lambda v, m: cp.cvar(v, 0.5),
    "diag": lambda v, m: cp.diag(cp.diag(v) + 1) + cp.trace(m[:, 1:]),
    "diff": lambda v, m: cp.diff(m, axis=1),
    "dotsort": lambda v, m: cp.dotsort(v, np.array([1.0, 2])),
    "entr": lambda v, m: cp.entr(v),
    "exp": lambda v, m: cp.exp(v / 2),
    "geo_mean": lambda v, m: cp.geo_mean(v, [1, 2, 1]),
    "harmonic_mean": lambda v, m: cp.harmonic_mean(v),
    "huber": lambda v, m: cp.huber(v - 2, 0.5),
    "index": lambda v, m: m[[0, 1, 1], [2, 0, 1]] + v[::-1],
    "inv_pos": lambda v, m: cp.inv_pos(v),
    "kl_div": lambda v, m: cp.kl_div(v, m[0]),
    "kron": lambda v, m: cp.kron(np.array([[1.0, -1]]), m),
    "lambda_max": lambda v, m: cp.lambda_max(m[:, :2] + m[:, :2].T),
    "log": lambda v, m: cp.log(m),
    "log1p": lambda v, m: cp.log1p(v),
    "log_det": lambda v, m: cp.log_det(cp.diag(v)),
    "log_sum_exp": lambda v, m: cp.log_sum_exp(m, axis=0, keepdims=True),
    "logistic": lambda v, m: cp.logistic(v),
    "matrix_frac": lambda v, m: cp.matrix_frac(v, _SPD),
    "max": lambda v, m: cp.max(m, axis=1, keepdims=True),
    "maximum": lambda v, m: cp.maximum(v, m[1], 2),
    "mean": lambda v, m: cp.mean(m, axis=0),
    "min": lambda v, m: cp.min(m, axis=0),
    "mixed_norm": lambda v, m: cp.mixed_norm(m, 2, 1),
    "norm1": lambda v, m: cp.norm(m - 2, 1, axis=1, keepdims=True),
    "norm2": lambda v, m: cp.norm(m - 2, 2, axis=0),
    "norm_inf": lambda v, m: cp.norm(m - 2, "inf", axis=1, keepdims=True),
    "normNuc": lambda v, m: cp.normNuc(m),
    "outer": lambda v, m: cp.outer(v, np.array([1.0, -2])),
    "pnorm": lambda v, m: cp.pnorm(v, 3),
    "pnorm below 1": lambda v, m: cp.pnorm(v, 0.5),
    "pos": lambda v, m: cp.pos(v - 2) + cp.neg(m[0] - 2),
    "power": lambda v, m: cp.power(v, 3),
    "power, exact": lambda v, m: cp.power(v, 1.7, approx=False),
    "ptp": lambda v, m: cp.ptp(m, axis=1),
    "quad_form": lambda v, m: cp.quad_form(v - 2, _SPD),
    "quad_over_lin": lambda v, m: cp.quad_over_lin(v, m[0, 0]),
    "rel_entr": lambda v, m: cp.rel_entr(v, m[1]),
    "reshape": lambda v, m: cp.reshape(m, (3, 2), order="C") - cp.reshape(m, (3, 2), order="F"),
    "sigma_max": lambda v, m: cp.sigma_max(m),
    "sqrt": lambda v, m: cp.sqrt(v),
    "std": lambda v, m: cp.std(v),
    "sum": lambda v, m: cp.sum(m, axis=1, keepdims=True),
    "sum_largest": lambda v, m: cp.sum_largest(m, 2),
    "sum_smallest": lambda v, m: cp.sum_smallest(v, 2),
    "sum_squares": lambda v, m: cp.sum_squares(m - 2, axis=1, keepdims=True),
    "tr_inv": lambda v, m: cp.tr_inv(cp.diag(v)),
    "tv": lambda v, m: cp.tv(v),
    "upper_tri": lambda v, m: cp.upper_tri(cp.vstack([m, v])),
    "xexp": lambda v, m: cp.xexp(cp.pos(v - 1)),
}
# Each holds wherever the entries of v and m lie between 1 and 3.
CONES: dict[str, Callable[[Any, Any], Any]] = {
    "ExpCone": lambda v, m: cp.ExpCone(v - 3, m[0], m[1] + 2),
    "PSD": lambda v, m: m[:, :2] + 2.1 * np.eye(2) >> 0,
    "PowCone3D": lambda v, m: cp.PowCone3D(m[0], m[1], v - 2, [0.3, 0.5, 0.8]),
    "PowConeND": lambda v, m: cp.PowConeND(m.T, v[:2] - 2, np.tile([[0.2], [0.3], [0.5]], 2)),
    "RelEntrConeQuad": lambda v, m: RelEntrConeQuad(v, m[0] + 2, m[1] - 0.9, 3, 2),
    "SOC": lambda v, m: cp.SOC(v + 0.5, m - 2),
}
_MATRICES: tuple[dict[str, bool], ...] = (
    {},
    {"symmetric": True},
    {"PSD": True},
    {"diag": True},
    {"nonneg": True},
)
_ALLOWED = (-2, 0, 1, 3)


class Model:
    """With `is_plain`, bounds are constraints, and whole numbers are left to the caller to fix."""

    def __init__(self, seed: int, is_plain: bool) -> None:
        self.rng = rng = np.random.default_rng([seed, 25])
        self.is_plain = is_plain
        self.constraints: list[Any] = []
        self.parts: list[str] = []
        kind = rng.choice(["continuous", "whole", "mixed", "set", "logic"], p=[0.5] + [0.125] * 4)
        self.parts.append(str(kind))
        self.grid = self._grid(kind)
        self.n = self._discrete(kind)
        pieces = [self.n] if kind == "whole" else [self.n, self._continuous()]
        self.x = cp.hstack([cp.vec(piece, order="C") for piece in pieces])
        self.point = self.x.value
        for _ in range(rng.integers(1, 4)):
            self.constraints.append(self._cone() if rng.random() < 0.25 else self._limit())
        self.objectives = [self._objective(), self._objective()]

    def _grid(self, kind: str) -> list[tuple[int, ...]]:
        levels = {"set": _ALLOWED, "logic": (0, 1), "continuous": ()}.get(kind, range(-1, 3))
        return [p for p in itertools.product(levels, repeat=2) if kind != "logic" or any(p)]

    def _bounded(self, shape: Any, low: float, high: float, **attributes: Any) -> Any:
        if self.rng.random() < 0.5 and not self.is_plain and not attributes.keys() - {"integer"}:
            return cp.Variable(shape, bounds=[low, high], **attributes)
        variable = cp.Variable(shape, **attributes)
        self.constraints += [variable >= low, variable <= high]
        return variable

    def _discrete(self, kind: str) -> Any:
        if kind == "logic":
            first, second = (cp.Variable(boolean=not self.is_plain, value=v) for v in (1, 0))
            self.constraints += [] if self.is_plain else [(first | second) == 1]
            return cp.hstack([first, second])
        if kind in ("whole", "mixed"):
            n = self._bounded(2, -1, 2, integer=not self.is_plain)
        else:
            n = self._bounded(2, -_BOX, _BOX)
            self.constraints += [cp.FiniteSet(n, _ALLOWED)] * (kind == "set" and not self.is_plain)
        n.value = np.array([1.0, 0.0])
        return n

    def _continuous(self) -> Any:
        attributes = _MATRICES[self.rng.integers(len(_MATRICES))] if self.rng.random() < 0.4 else {}
        self.parts += list(attributes)
        variable = self._bounded((2, 2), -_BOX, _BOX, **attributes)
        variable.save_value(np.diag(self.rng.uniform(0.2, 1, 2)))
        return variable

    def _constant(self, value: Array) -> Any:
        is_parameter = self.rng.random() < 0.2 and not self.is_plain
        return cp.Parameter(value.shape, value=value) if is_parameter else value

    def _affine(self) -> tuple[Any, Any]:
        weights = self.rng.integers(-2, 3, (9, self.x.size)) / 2
        offsets = self.rng.uniform(1.2, 2.8, 9) - weights @ self.point
        entries = self._constant(weights) @ self.x + self._constant(offsets)
        return entries[:3], cp.reshape(entries[3:], (2, 3), order="C")

    def _pick(self, table: dict[str, Callable[[Any, Any], Any]]) -> Any:
        self.parts.append(str(self.rng.choice(list(table))))
        return table[self.parts[-1]](*self._affine())

    def _cone(self) -> Any:
        return self._pick(CONES)

    def _convex(self) -> Any:
        atom = self._pick(ATOMS)
        return atom if atom.is_convex() else -atom

    def _limit(self) -> Any:
        side = self._convex()
        limit = np.reshape(side.value, side.shape) + self.rng.uniform(0.1, 1, side.shape)
        form = self.rng.choice(["<=", ">=", "NonPos", "NonNeg", "inf", "==", "Zero"])
        self.parts.append(str(form))
        if form in ("==", "Zero") and len(self.grid) == 0:
            weights = self.rng.normal(size=self.x.size)
            miss = weights @ self.x - weights @ self.point
            return miss == 0 if form == "==" else cp.Zero(miss)
        if form == "inf" and side.size > 1:
            limit.flat[0] = 1e4 if self.is_plain else np.inf
        forms = {">=": -side >= -limit, "NonNeg": cp.NonNeg(limit - side)}
        return cp.NonPos(side - limit) if form == "NonPos" else forms.get(form, side <= limit)

    def _objective(self) -> Any:
        cost = self.rng.integers(-3, 4, self.x.size) @ self.x
        if self.rng.random() < 0.3:
            cost += cp.sum(self._convex())
        return cp.Minimize(cost) if self.rng.random() < 0.5 else cp.Maximize(-cost)


def problem_of(seed: int) -> Problem:
    model = Model(seed, is_plain=False)
    return Problem.from_cvxpy(model.objectives, model.constraints)  # type: ignore[arg-type]


def optima_of(seed: int) -> list[float] | None:
    """By cvxpy, for each setting of the whole numbers in turn; None if it is not sure of them."""
    model = Model(seed, is_plain=True)
    setting = cp.Parameter(2)
    variables = model.x.variables()
    held = [model.n == setting] if model.grid else []
    # A solution needs a value in every objective.
    edges = [edge for objective in model.objectives for edge in objective.args[0].domain]
    held += [edge for edge in edges if edge.is_dcp()]
    optima = []
    for objective in model.objectives:
        program = cp.Problem(objective, model.constraints + held)
        values = []
        for setting.value in np.array(model.grid or [(0, 0)]):
            for variable in variables:
                variable.save_value(None)  # cvxpy fails on some atoms once they have values
            try:
                solve(program, cp.CLARABEL)
            except cp.SolverError:
                return None
            if program.status not in (cp.OPTIMAL, cp.INFEASIBLE):
                return None
            values.append(
                float(program.objective.value if program.status == cp.OPTIMAL else np.nan)
            )
        optima.append((np.nanmin if isinstance(objective, cp.Minimize) else np.nanmax)(values))
    return [float(optimum) for optimum in optima]
