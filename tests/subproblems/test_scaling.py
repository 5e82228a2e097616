"""Models in real units, far from 1, against their closed-form answers."""

import cvxpy as cp
import numpy as np
import pytest

import prefnet
from prefnet import Problem, Study
from tests.helpers import QUICK, assert_feasible, run, shown_solutions, simulated, write

pytestmark = pytest.mark.hasty


def model(first, second, constraint="x + y >= 0", box="min = 0"):
    text = f"[variables]\nx = {{ {box} }}\ny = {{ {box} }}\n[objectives]\n"
    for name, goal in (("a", first), ("b", second)):
        text += f'{name} = {{ {goal[:3]} = "{goal[4:]}" }}\n'
    return prefnet.load_problem(write("p.toml", f'{text}[constraints]\nc = "{constraint}"'))


def assert_ranges(problem, ideal, nadir):
    found, span = prefnet.ranges(problem), np.abs(np.subtract(ideal, nadir))
    assert (found.ideal - ideal) / span == pytest.approx(0, abs=1e-4)
    assert (found.nadir - nadir) / span == pytest.approx(0, abs=3e-3)


@pytest.mark.parametrize("method", ["ensemble", "tchebycheff", "aksoy"])
@pytest.mark.parametrize("budget", [1e-3, 1e5, 1e8])
def test_an_advertising_budget(budget, method):
    problem = model("max 300*sqrt(x) + 400*sqrt(y)", "min x + y", f"x + y <= {budget}")
    assert_ranges(problem, (500 * budget**0.5, 0), (0, budget))
    reach, cost = np.transpose(
        shown_solutions(run(Study(problem, method, **QUICK[method]), simulated(problem), 4))
    )
    assert (reach / 500) ** 2 / budget == pytest.approx(cost / budget, abs=1e-5)
    assert np.ptp(cost) > 0.2 * budget


@pytest.mark.parametrize(
    ("parts", "ideal", "nadir"),
    [
        (("max log(1 + x)", "max log(1 + y)", "x + y <= 1e5"), [np.log(1e5 + 1)] * 2, (0, 0)),
        (("max 10000*x - 0.01*x^2", "min x"), (2.5e9, 0), (0, 5e5)),
        (("max 100*x - 0.01*x^2", "min x"), (2.5e5, 0), (0, 5e3)),
        (("max x", "max y", "x^2 + y^2 <= 1e10"), (1e5, 1e5), (0, 0)),
        (("min (x - 1e4)^2 + (y - 2e4)^2", "min (x - 3e4)^2 + (y - 1e4)^2"), (0, 0), (5e8, 5e8)),
        (("min 5000000/x + 0.2*x", "min x", "x >= 10"), (2000, 10), (500002, 5000)),
        (("min exp(x)", "max x", "x <= 20"), (1, 20), (np.exp(20), 0)),
        (("min x", "min y", "x*y >= 1e10", "min = 1, max = 1e6"), (1e4, 1e4), (1e6, 1e6)),
        (("min x", "min y", "x*y = 1e10", "min = 1, max = 1e6"), (1e4, 1e4), (1e6, 1e6)),
    ],
)
def test_ranges(parts, ideal, nadir):
    assert_ranges(model(*parts), ideal, nadir)


@pytest.mark.parametrize(
    "risk",
    [lambda w, v: cp.quad_form(w, np.diag(v)), lambda w, v: cp.sum_squares(cp.multiply(v**0.5, w))],
)
def test_a_portfolio_in_money(risk):
    returns, variances, w = (
        np.array([0.03, 0.05, 0.09]),
        np.array([0.01, 0.04, 0.09]),
        cp.Variable(3),
    )
    goals = {"return": cp.Maximize(returns @ w), "risk": cp.Minimize(risk(w, variances))}
    safest = 1e6 * (1 / variances) / (1 / variances).sum()
    problem = Problem.from_cvxpy(goals, [cp.sum(w) == 1e6, w >= 0])
    assert_ranges(problem, (9e4, safest**2 @ variances), (safest @ returns, 9e10))


def test_a_row_of_tiny_coefficients_is_not_dropped():
    problem = Problem.linear(np.eye(2), [[1e-9, 1e-9]], [1])
    assert_ranges(problem, (1e9, 1e9), (0, 0))
    assert_feasible(problem, Study(problem, "tchebycheff").finish())


@pytest.mark.parametrize(
    ("costs", "ideal", "nadir"),
    [
        ([[1, 0, -1e8], [0, 1, 0]], (5, 6), (-1e8, 0)),
        ([[1, 0, -1e10], [0, 1, -1e10]], (5, 5), (0, 0)),
    ],
)
def test_a_huge_penalty_does_not_hide_the_ordinary_costs(costs, ideal, nadir):
    assert_ranges(
        Problem.linear(costs, [[1, 1, -1]], [5], bounds=[(0, 10), (0, 10), (0, 1)]), ideal, nadir
    )


def test_an_objective_that_spans_ten_decades():
    problem = model("min x^3 + y^3", "max log(x + 1) + log(y + 1)", "x + y <= 4000")
    study = Study(problem, "tchebycheff", **QUICK["tchebycheff"])
    cubes, logs = np.transpose(shown_solutions(run(study, simulated(problem))))
    assert logs == pytest.approx(2 * np.log1p(np.cbrt(cubes / 2)), abs=1e-3)
