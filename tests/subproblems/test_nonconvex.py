import cvxpy as cp
import numpy as np
import pytest
import torch

import prefnet
from prefnet import Problem
from prefnet.benchmark import Quality, value_function
from solvers.statements.dominance import nondominated
from tests.helpers import (
    CASES,
    METHODS,
    QUICK,
    assert_learned,
    run,
    shown_solutions,
    simulated,
    write,
)

RIVER = prefnet.load_problem(CASES / "river.toml")


def test_river_ranges():
    found = prefnet.ranges(RIVER)
    assert found.ideal == pytest.approx((6.34, 3.44, 7.50, 0), abs=0.01)
    assert found.nadir == pytest.approx((4.75, 2.85, 0.32, -9.71), abs=0.01)
    assert not found.nadir_is_exact


def test_ensemble_on_the_river_against_a_dense_grid():
    a, b = (part.ravel() for part in np.meshgrid(*[np.linspace(0.3, 1, 200)] * 2))
    border = 2.60 + 0.03 * a + 0.02 * b + 0.01 / (1.39 - a**2) + 0.30 / (1.39 - b**2)
    grid = np.c_[4.07 + 2.27 * a, border, 8.21 - 0.71 / (1.09 - a**2), 0.96 - 0.96 / (1.09 - b**2)]
    value = value_function("l2", RIVER, "random", seed=1)
    result = prefnet.solve(RIVER, prefnet.SimulatedDM(value), rounds=3)
    quality = Quality(RIVER, value, grid[nondominated(grid)])
    assert_learned(RIVER, quality, quality(result.z), 99)
    assert "local optima" in " ".join(result.notes)


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.hasty
def test_torch_functions_with_a_front_that_bulges_inwards(method):
    def second(x):
        g = 1 + 9 * x[1]
        return g * (1 - (x[0] / g) ** 2)

    problem = Problem.from_functions({"a": lambda x: x[0], "b": second}, [(0, 1)] * 2, sense="min")
    study = prefnet.Study(problem, method, **QUICK[method])
    a, b = np.transpose(shown_solutions(run(study, simulated(problem))))
    assert b == pytest.approx(1 - a**2, abs=1e-6)
    assert ((a > 0.1) & (a < 0.9)).any()


def test_several_starts_find_the_higher_peak():
    def wavy(x):
        return torch.sin(5 * x[0]) * torch.sin(4 * x[1]) + 0.1 * x.sum()

    a, b = np.meshgrid(*[np.linspace(0, 3, 1500)] * 2)
    problem = Problem.from_functions([wavy, lambda x: -x[0]], [(0, 3)] * 2)
    top = (np.sin(5 * a) * np.sin(4 * b) + 0.1 * (a + b)).max()
    assert prefnet.ranges(problem).ideal[0] == pytest.approx(top, abs=1e-4)


def test_points_outside_a_domain_do_not_end_the_search():
    text = """[variables]
x = { min = -5, max = 2 }
y = { min = -5, max = 2 }
[objectives]
a = { max = "log(x) * sqrt(y) - 0.01/x" }
b = { max = "sqrt(x*y) - x" }
[constraints]
c = "x*y <= 3"
"""
    grid = np.linspace(0.002, 2, 1000)
    x, y = (part[np.outer(grid, grid) <= 3] for part in np.meshgrid(grid, grid))
    found = prefnet.ranges(prefnet.load_problem(write("p.toml", text)))
    assert found.ideal[0] == pytest.approx((np.log(x) * np.sqrt(y) - 0.01 / x).max(), abs=2e-3)
    assert np.isfinite([found.ideal, found.nadir]).all()


def test_a_nonconvex_cvxpy_model_with_a_nonlinear_equality():
    x = cp.Variable(2, bounds=[0, 2])
    problem = Problem.from_cvxpy(
        {"area": cp.Maximize(x[0] * x[1]), "width": cp.Maximize(x[0])}, [cp.sum_squares(x) == 2]
    )
    assert prefnet.ranges(problem).ideal == pytest.approx((1, 2**0.5), abs=1e-5)


def test_an_unbounded_nonconvex_integer_problem_is_refused():
    text = '[variables]\nx = { max = 3, type = "integer" }\n'
    text += '[objectives]\na = { max = "x^2" }\nb = { max = "x" }'
    with pytest.raises(prefnet.UnboundedError, match='"a" is unbounded'):
        prefnet.Study(prefnet.load_problem(write("p.toml", text)))
