"""A bakery's weekly plan in four weeks of demand, and a simulated manager's exact optima."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo

from solvers.checks import Array

WEEKS = {1: 1.0, 2: 1.08, 3: 1.3, 4: 0.8}  # demand, as a share of the first week's
OBJECTIVES = ("cost", "overtime", "shortage", "stock")
# The manager's dislike in euros: for each unit, and more for each beyond a threshold.
RATES, FURTHER_RATES = np.array([1, 10, 4, 0.5]), np.array([0, 60, 8, 1.5])
_THRESHOLDS = np.array([0, 20, 150, 300])
_DAYS = {"mon": 0.7, "tue": 0.8, "wed": 1.0, "thu": 1.2, "fri": 1.5}
_GOODS = {"bread": (220, 0.1, 1.0), "buns": (260, 0.06, 0.6), "cake": (70, 0.25, 2.5)}


def plan(week: int) -> Any:
    """Each good has a usual demand, and the hours and the euros that one takes."""
    rng, days, goods = np.random.default_rng(week), list(_DAYS), list(_GOODS)
    demand = {
        (good, day): round(_GOODS[good][0] * _DAYS[day] * WEEKS[week] * rng.uniform(0.8, 1.2))
        for good in goods
        for day in days
    }
    m = pyo.ConcreteModel(name="bakery")
    m.make, m.run = pyo.Var(goods, days, bounds=(0, 900)), pyo.Var(goods, days, within=pyo.Binary)
    m.extra, m.temps = (
        pyo.Var(days, bounds=(0, 12)),
        pyo.Var(days, within=pyo.Integers, bounds=(0, 2)),
    )
    m.kept, m.short = pyo.Var(goods, days, bounds=(0, 400)), pyo.Var(goods, days, bounds=(0, None))

    def balance(m: Any, good: str, day: str) -> Any:
        before = m.kept[good, days[days.index(day) - 1]] if day != days[0] else 0
        return (
            before + m.make[good, day] + m.short[good, day] == demand[good, day] + m.kept[good, day]
        )

    def labour(m: Any, day: str) -> Any:
        hours = sum(_GOODS[good][1] * m.make[good, day] + 2 * m.run[good, day] for good in goods)
        return hours <= 48 + m.extra[day] + 8 * m.temps[day]

    m.balance = pyo.Constraint(goods, days, rule=balance)
    m.setup = pyo.Constraint(goods, days, rule=lambda m, *key: m.make[key] <= 900 * m.run[key])
    m.labour = pyo.Constraint(days, rule=labour)
    m.service = pyo.Constraint(goods, days, rule=lambda m, *key: m.short[key] <= demand[key] / 4)
    m.agency = pyo.Constraint(expr=sum(m.temps.values()) <= 5)
    making = sum(_GOODS[key[0]][2] * m.make[key] + 40 * m.run[key] for key in demand)
    m.cost = pyo.Objective(expr=making + 25 * sum(m.extra.values()) + 300 * sum(m.temps.values()))
    m.overtime = pyo.Objective(expr=sum(m.extra.values()))
    m.shortage = pyo.Objective(expr=sum(m.short.values()))
    m.stock = pyo.Objective(expr=sum(m.kept.values()))
    return m


def value(z: Array) -> Array:
    """The same in every week."""
    return np.asarray(-z @ RATES - (z - _THRESHOLDS).clip(min=0) @ FURTHER_RATES)


def solved(model: Any, goal: Any) -> Array | None:
    """The objectives (4,) where `goal` is least, by Pyomo and HiGHS alone; None if infeasible."""
    for name in OBJECTIVES:
        model.component(name).deactivate()
    model.goal = pyo.Objective(expr=goal)
    solver = pyo.SolverFactory("appsi_highs")
    solver.options["mip_rel_gap"] = 1e-7
    results = solver.solve(model, load_solutions=False)
    if not pyo.check_optimal_termination(results):
        return None
    model.solutions.load_from(results)
    return np.array([pyo.value(model.component(name)) for name in OBJECTIVES])


@cache
def ends(week: int) -> tuple[float, float]:
    """The value of the worst of the objectives' own optima, and that of the manager's optimum."""

    def optimum(rates: Array, further_rates: Array) -> float:
        model = plan(week)
        model.beyond, model.thresholds = pyo.Var(range(4), bounds=(0, None)), pyo.ConstraintList()
        goal = 0
        for i, name in enumerate(OBJECTIVES):
            model.thresholds.add(model.beyond[i] >= model.component(name).expr - _THRESHOLDS[i])
            goal += rates[i] * model.component(name).expr + further_rates[i] * model.beyond[i]
        z = solved(model, goal)
        assert z is not None
        return float(value(z))

    corners = [optimum(RATES * (own + 1e-3), 0 * RATES) for own in np.eye(4)]
    return min(corners), optimum(RATES, FURTHER_RATES)
