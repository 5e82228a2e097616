"""A pymoo problem as a simulator."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, import_extra, quote
from solvers.statements.objective import Objective
from solvers.statements.region import Region
from solvers.statements.simulator import Simulator, SimulatorFunctions
from solvers.statements.space import Dimension, Space

_EQUAL = 1e-4  # how far pymoo lets an equality miss


@dataclass(frozen=True)
class _Evaluation:
    problem: Any

    def __call__(self, x: Array | dict[str, Any]) -> Array:
        vtype = self.problem.vtype
        given = x.astype(vtype) if not isinstance(x, dict) and _is_whole(vtype) else x
        z, g, h = self.problem.evaluate(np.array([given]), return_values_of=["F", "G", "H"])
        return np.asarray(np.r_[z[0], g[0], h[0] - _EQUAL, -h[0] - _EQUAL])


def read_pymoo(
    problem: Any, budget: int, workers: Any
) -> tuple[tuple[Objective, ...], tuple[str, ...], Simulator, str]:
    if not isinstance(problem, import_extra("pymoo.core.problem", "pymoo", "from_pymoo").Problem):
        raise PrefnetError(f"Expected a pymoo problem, not {type(problem).__name__}.")
    named = None
    if getattr(problem, "vars", None):
        named = {name: _dimension(name, variable) for name, variable in problem.vars.items()}
        names = tuple(map(str, named))
        region = Space(list(named.values())).box
    else:
        region = _box(problem)
        names = tuple(f"x[{i}]" for i in range(problem.n_var))
    constraints = problem.n_ieq_constr + 2 * problem.n_eq_constr
    model = SimulatorFunctions(_Evaluation(problem), {}, constraints, named=named)
    simulator = Simulator(model, region, budget, workers)
    title = problem.name() if callable(problem.name) else problem.name
    return Objective.several(problem.n_obj, "min"), names, simulator, str(title or "")


def _is_whole(vtype: Any) -> bool:
    return np.dtype(vtype).kind in "iub"


def _box(problem: Any) -> Region:
    ends = (0, 1) if problem.vtype in (bool, np.bool_) else (problem.xl, problem.xu)
    if any(end is None for end in ends) or problem.n_var < 1:
        raise PrefnetError("The pymoo problem needs n_var and the bounds xl and xu, or vars.")
    lower, upper = (np.broadcast_to(checks.numbers(end, "A bound"), problem.n_var) for end in ends)
    return Region.box(lower, upper, np.full(problem.n_var, _is_whole(problem.vtype)))


def _dimension(name: str, variable: Any) -> Dimension:
    kinds = import_extra("pymoo.core.variable", "pymoo", "from_pymoo")
    if isinstance(variable, kinds.Choice):
        return Dimension.choice(list(variable.options))
    if isinstance(variable, kinds.Binary):
        return Dimension(0, 1, 1, kind=bool)
    if not isinstance(variable, kinds.Real | kinds.Integer) or None in variable.bounds:
        raise PrefnetError(f"The variable {quote(name)} needs a type with bounds.")
    low, high = checks.numbers(variable.bounds, "A bound")
    if isinstance(variable, kinds.Integer):
        return Dimension(np.ceil(low), np.floor(high), 1, kind=int)
    return Dimension(low, high)
