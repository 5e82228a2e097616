"""A pymoo problem as a simulator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError, import_extra, quote
from solvers.statements.objective import Objective
from solvers.statements.region import Region
from solvers.statements.simulator import Kind, Model, Simulator, as_kind

_EQUAL = 1e-4  # how far pymoo lets an equality miss


@dataclass(frozen=True)
class _Evaluation:
    problem: Any
    # For mixed variables: by name, the type of each, or the options of a choice.
    kinds: Mapping[str, Kind] | None

    def __call__(self, x: Array) -> Array:
        given: Any = x.astype(self.problem.vtype) if _is_whole(self.problem.vtype) else x
        if self.kinds is not None:
            given = {
                name: as_kind(kind, value)
                for (name, kind), value in zip(self.kinds.items(), x.tolist(), strict=True)
            }
        z, g, h = self.problem.evaluate(np.array([given]), return_values_of=["F", "G", "H"])
        return np.asarray(np.r_[z[0], g[0], h[0] - _EQUAL, -h[0] - _EQUAL])


def read_pymoo(
    problem: Any, budget: int, workers: Any
) -> tuple[tuple[Objective, ...], tuple[str, ...], Simulator, str]:
    if not isinstance(problem, import_extra("pymoo.core.problem", "pymoo", "from_pymoo").Problem):
        raise PrefnetError(f"Expected a pymoo problem, not {type(problem).__name__}.")
    lower: Any
    upper: Any
    if getattr(problem, "vars", None):
        columns = [_variable(name, variable) for name, variable in problem.vars.items()]
        lower, upper, kinds = zip(*columns, strict=True)
        names, integer = tuple(map(str, problem.vars)), [kind is not float for kind in kinds]
        evaluation = _Evaluation(problem, dict(zip(problem.vars, kinds, strict=True)))
    else:
        lower, upper = (0, 1) if problem.vtype in (bool, np.bool_) else (problem.xl, problem.xu)
        if lower is None or upper is None or problem.n_var < 1:
            raise PrefnetError("The pymoo problem needs n_var and the bounds xl and xu, or vars.")
        names = tuple(f"x[{i}]" for i in range(problem.n_var))
        integer, kinds = [_is_whole(problem.vtype)] * len(names), ()
        evaluation = _Evaluation(problem, None)
    ends = (np.broadcast_to(checks.numbers(end, "A bound"), len(names)) for end in (lower, upper))
    simulator = Simulator(
        Model(evaluation, {}, problem.n_ieq_constr + 2 * problem.n_eq_constr),
        Region.box(next(ends), next(ends), np.array(integer)),
        budget,
        workers,
        kinds,
    )
    title = problem.name() if callable(problem.name) else problem.name
    return Objective.several(problem.n_obj, "min"), names, simulator, str(title or "")


def _is_whole(vtype: Any) -> bool:
    return np.dtype(vtype).kind in "iub"


def _variable(name: str, variable: Any) -> tuple[Any, Any, Any]:
    kinds = import_extra("pymoo.core.variable", "pymoo", "from_pymoo")
    if isinstance(variable, kinds.Choice):
        return 0, len(variable.options) - 1, list(variable.options)
    if isinstance(variable, kinds.Binary):
        return 0, 1, bool
    if not isinstance(variable, kinds.Real | kinds.Integer) or None in variable.bounds:
        raise PrefnetError(f"The variable {quote(name)} needs a type with bounds.")
    return variable.lb, variable.ub, int if isinstance(variable, kinds.Integer) else float
