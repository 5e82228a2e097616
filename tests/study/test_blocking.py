"""The constraints that are said to block a limit, checked by solving with and without each."""

import re

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from experiments import bakery
from prefnet import InfeasibleError, Problem, SimulatedDM, Study
from tests.helpers import run

pytestmark = pytest.mark.hasty


def assert_least_conflict(problem, limits, is_feasible):
    with pytest.raises(InfeasibleError) as refusal:
        Study(problem, limits=limits)
    names = set(re.findall(r'"([^"]+)"', str(refusal.value)))
    assert names or "without any constraint" in str(refusal.value)
    assert not is_feasible(names)
    assert all(is_feasible(names - {name}) for name in names)
    return names


def test_a_weekly_plan_names_its_families_of_constraints():
    def is_feasible(names):
        model = bakery.plan(3)
        for family in model.component_objects(pyo.Constraint):
            if family.name not in names:
                family.deactivate()
        model.limit = pyo.Constraint(expr=model.overtime.expr <= 5)
        return (
            bakery.solved(model, sum(model.component(n).expr for n in bakery.OBJECTIVES))
            is not None
        )

    names = assert_least_conflict(Problem.from_pyomo(bakery.plan(3)), {"overtime": 5}, is_feasible)
    assert names >= {"labour", "service", "agency"}


@pytest.mark.parametrize("seed", range(12))
def test_random_programs(seed):
    rng, is_whole = np.random.default_rng(seed), seed % 2
    costs, rows = rng.integers(1, 9, (2, 4)), rng.integers(0, 6, (9, 4))
    costs[1] *= -1
    tops = rng.integers(10, 40, 9)
    problem = Problem.linear(costs, rows, tops, bounds=(0, 12), integer=bool(is_whole))

    def best(names, least=-np.inf):
        kept = [i for i in range(9) if f"A_ub[{i}]" in names]
        held = LinearConstraint(np.r_[rows[kept], -costs[1:]], -np.inf, np.r_[tops[kept], -least])
        return -milp(-costs[0], constraints=held, bounds=Bounds(0, 12), integrality=is_whole).fun

    least = -30 if seed % 3 else -1e6
    wanted = best({f"A_ub[{i}]" for i in range(9)}, least) + (0.5, 5, 500)[seed // 4]
    limits = {"f2": least, "f1": wanted}
    assert_least_conflict(problem, limits, lambda names: best(names, least) >= wanted)


@pytest.mark.parametrize("norm", [1, 2])
def test_a_convex_model(norm):
    x = cp.Variable(2, bounds=[0, 10])
    rows = {"reach": cp.norm(x, norm) <= 5, "floor": x[1] >= 3, "slack": x[0] <= 9}
    problem = Problem.from_cvxpy({"a": cp.Maximize(x[0]), "b": cp.Maximize(x[1])}, rows)

    def is_feasible(names):
        return cp.Problem(cp.Maximize(x[0]), [rows[name] for name in names]).solve() >= 4.5

    assert assert_least_conflict(problem, {"a": 4.5}, is_feasible) == {"reach", "floor"}


def test_the_cost_of_a_limit_names_what_gets_worse_too():
    rows = [[5, 10, 50], [20, 90, 40], [0, 0, 55]]
    problem = Problem.from_points(rows, ["min", "max", "max"], names=["hours", "output", "rest"])
    study = Study(problem)
    run(study, SimulatedDM(lambda z: z[..., 1], resolution=5))
    study.limit("hours", 5)
    (note,) = (note for note in study.finish().notes if "has a cost" in note)
    assert note.endswith(
        "you could have output 90 in place of 10, but also rest 40 in place of 50."
    )
