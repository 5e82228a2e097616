"""Small random Pyomo models over its components, and Pyomo's own optima."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

from prefnet import Problem

Rng = np.random.Generator
_SIZE = 3  # variables x, each from 0 to 4


def _sum(model: Any, rng: Rng) -> Any:
    return pyo.quicksum(int(rng.integers(-3, 4)) * x for x in model.x.values()) + model.x[0]


def _limited(body: Any, rng: Rng) -> Any:
    """A relation that holds where the variables stand."""
    value = pyo.value(body)
    low, high = value + rng.uniform(0.1, 2, 2) * [-1, 1]
    return [body <= high, -body >= -high, (low, body, high)][rng.integers(3)]


def _parameter(model: Any, block: Any, rng: Rng) -> None:
    block.p = pyo.Param(initialize=9, mutable=True)
    block.fixed = pyo.Var(initialize=2)
    block.fixed.fix()
    body = block.p * model.x[0] + block.fixed * _sum(model, rng) / block.p
    block.p = 1.5
    block.c = pyo.Constraint(expr=_limited(body, rng))


def _inactive(model: Any, block: Any, rng: Rng) -> None:
    block.c = pyo.Constraint(range(3), rule=lambda _, i: _limited(_sum(model, rng), rng))
    block.c[1].deactivate()
    block.inner = pyo.Block()
    block.inner.c = pyo.Constraint(expr=model.x[0] >= 99)
    block.inner.deactivate()
    block.same = pyo.Reference(block.c)


def _chain(model: Any, block: Any, rng: Rng) -> None:
    """Each step uses the last one twice."""
    block.level = pyo.Expression(range(8))
    block.level[0] = _sum(model, rng)
    for i in range(1, 8):
        block.level[i] = 0.4 * block.level[i - 1] + _sum(model, rng) - block.level[i - 1] / 3
    block.c = pyo.Constraint(expr=_limited(block.level[7] + block.level[5], rng))


def _hints(model: Any, block: Any, rng: Rng) -> None:
    block.c = pyo.Constraint(expr=_limited(abs(pyo.cos(2)) * _sum(model, rng) / 1e3, rng))
    block.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    block.priority[model.x[0]] = 1


def _piecewise(model: Any, block: Any, rng: Rng) -> None:
    block.y = pyo.Var(bounds=(-1, 1.2))
    block.curve = pyo.Piecewise(
        block.y,
        model.x[1],
        pw_pts=[0, 1, 2, 3, 4],
        f_rule=[*rng.uniform(-2, 2, 1), 1, *rng.uniform(-2, 2, 3)],
        pw_constr_type="EQ",
        pw_repn=rng.choice(["DCC", "CC", "MC", "INC", "LOG", "SOS2"]).item(),
    )


def _sos(model: Any, block: Any, rng: Rng) -> None:
    if rng.random() < 0.5:
        block.one = pyo.SOSConstraint(var=model.x, sos=1)
        return
    block.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    block.sosno.set_value(model.x, 1)


def _transform(block: Any, name: str, rng: Rng, **options: Any) -> None:
    if rng.random() < 0.85:
        pyo.TransformationFactory(name).apply_to(block, **options)


def _disjunction(model: Any, block: Any, rng: Rng) -> None:
    block.either = Disjunction(expr=[[model.x[0] + model.x[2] <= 2], [model.x[1] >= 3.5]])
    _transform(block, rng.choice(["gdp.bigm", "gdp.hull"]).item(), rng)


def _logic(model: Any, block: Any, rng: Rng) -> None:
    block.on = pyo.BooleanVar(range(_SIZE))
    block.flag = pyo.Var(range(_SIZE), domain=pyo.Binary)
    for i in range(_SIZE):
        block.on[i].associate_binary_var(block.flag[i])
    block.c = pyo.Constraint(range(_SIZE), rule=lambda b, i: model.x[i] <= 1 + 3 * b.flag[i])
    block.one = pyo.LogicalConstraint(range(1), rule=lambda b, _: pyo.atmost(1, b.on))
    _transform(block, "core.logical_to_linear", rng)


def _derivative(model: Any, block: Any, rng: Rng) -> None:
    block.t = ContinuousSet(bounds=(0, 1))
    block.s = pyo.Var(block.t, bounds=(0, 2))
    block.rate = DerivativeVar(block.s)
    block.c = pyo.Constraint(block.t, rule=lambda b, t: b.rate[t] == model.x[2] - b.s[t] / 2)
    _transform(block, "dae.finite_difference", rng, nfe=3, wrt=block.t)


def _arc(model: Any, block: Any, rng: Rng) -> None:
    block.y = pyo.Var(bounds=(0.5, 2.5))
    block.source = Port(initialize={"flow": model.x[2]})
    block.sink = Port(initialize={"flow": block.y})
    block.arc = Arc(source=block.source, destination=block.sink)
    _transform(block, "network.expand_arcs", rng)


def _complements(model: Any, block: Any, rng: Rng) -> None:
    block.c = Complementarity(expr=complements(model.x[0] >= 1, model.x[1] >= 0))


LINEAR_PARTS: tuple[Callable[[Any, Any, Rng], None], ...] = (
    *(_parameter, _inactive, _chain, _hints, _piecewise, _disjunction, _logic, _derivative, _arc),
)
_UNREADABLE = (_sos, _complements)
_CURVES: tuple[Callable[[Any, Any], Any], ...] = (
    lambda a, b: a * b / 5,
    lambda a, b: a / (1 + b**2),
    lambda a, b: abs(a - b) - pyo.sqrt(1 + b**2),
    lambda a, b: pyo.sin(a) * pyo.atan(b),
    lambda a, b: pyo.exp(-(a**2) / 9) + pyo.log10(2 + abs(b)),
    lambda a, b: 2 ** pyo.tanh(a) - (-b),
)


def _curve(model: Any, rng: Rng, parts: list[Any]) -> Any:
    """A nonlinear expression of earlier `parts`, so that some are shared."""
    for _ in range(rng.integers(1, 5)):
        first, second = (parts[i] for i in rng.integers(max(0, len(parts) - 3), len(parts), 2))
        parts.append(_CURVES[rng.integers(len(_CURVES))](first + _sum(model, rng) / 3, second))
    return pyo.floor(parts[-1]) if rng.random() < 0.03 else parts[-1]


def model_of(seed: int) -> Any:
    """A third are nonlinear, in whole numbers. The others are linear, with two or three parts."""
    rng = np.random.default_rng([seed, 26])
    model = pyo.ConcreteModel()
    model.is_curved = seed % 3 == 0
    domains = [pyo.Integers, pyo.NonNegativeIntegers, pyo.RangeSet(0, 4), pyo.Reals, pyo.Reals]
    domain = domains[rng.integers(3 if model.is_curved else 5)]
    model.x = pyo.Var(range(_SIZE), domain=domain, bounds=(0, 4), initialize=1)
    model.part = pyo.Block(range(3))
    parts = list(model.x.values())
    for block in list(model.part.values())[: rng.integers(2, 4)]:
        if model.is_curved:
            block.c = pyo.Constraint(expr=_limited(_curve(model, rng, parts), rng))
        else:
            table = _UNREADABLE if rng.random() < 0.03 else LINEAR_PARTS
            table[rng.integers(len(table))](model, block, rng)
    model.goal = pyo.Objective(range(2), rule=lambda m, _: _sum(m, rng) + 7)
    for goal in model.goal.values():
        goal.expr += _curve(model, rng, parts) if model.is_curved else 0
        goal.sense = pyo.maximize if rng.random() < 0.5 else pyo.minimize
        goal.deactivate()
    return model


def problem_of(seed: int) -> Problem:
    return Problem.from_pyomo(model_of(seed))


def optima_of(seed: int) -> list[float] | None:
    """By HiGHS through Pyomo, or by Pyomo's values at every point; None if neither can tell."""
    model = model_of(seed)
    if model.is_curved:
        values = _feasible_values(model)
        return [g.sense * min(g.sense * z[i] for z in values) for i, g in model.goal.items()]
    optima = []
    for goal in model.goal.values():
        goal.activate()
        try:
            pyo.SolverFactory("appsi_highs").solve(model)
        except (NotImplementedError, RuntimeError):
            return None
        optima.append(float(pyo.value(goal)))
        goal.deactivate()
    return optima


def _feasible_values(model: Any) -> list[list[float]]:
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    found = []
    for point in itertools.product(range(5), repeat=_SIZE):
        model.x.set_values(dict(enumerate(point)))
        if all(row.slack() >= 0 for row in rows):
            found.append([float(pyo.value(goal)) for goal in model.goal.values()])
    return found
