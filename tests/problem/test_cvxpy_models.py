"""cvxpy models, against what cvxpy itself makes of them."""

from itertools import pairwise

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import prefnet
from prefnet import PrefnetError, Problem, Study
from tests.helpers import CASES, ROOT

RNG = np.random.default_rng(0)
DATA = RNG.normal(size=(20, 3))
LIMITS = {
    "first power": lambda x: cp.sum(x**1) <= 4,
    "running sum": lambda x: cp.cumsum(x, axis=1) <= np.arange(9).reshape(3, 3),
    "running sums nested": lambda x: cp.cumsum(2 * cp.cumsum(x[0] - 1) + x[1]) <= 5,
    "upper triangle": lambda x: cp.upper_tri(x + x.T) <= np.array([[1], [2], [3]]),
    "trace": lambda x: cp.trace(DATA[:3] @ x) == 1,
    "sparse": lambda x: sparse.eye_array(3, k=1) @ x <= 1,
    "three axes": lambda x: cp.sum(cp.reshape(x, (3, 1, 3), order="C"), axis=2) <= 2,
    "value at risk": lambda x: cp.cvar(DATA @ x[0], 0.93) <= 1,
    "largest": lambda x: cp.sum_largest(cp.abs(x - 1), 2) <= 3,
    "cone": lambda x: cp.SOC(x[0, 0], x[1]),
    "entropy": lambda x: cp.sum(cp.entr(x)) >= -3,
}


def assert_same_optima(x, rows):
    weights = np.random.default_rng(1).normal(size=(2, *x.shape))
    goals = {f"f{i}": cp.Maximize(cp.sum(cp.multiply(w, x))) for i, w in enumerate(weights)}
    optima = []
    for goal in goals.values():
        x.value = None
        optima.append(cp.Problem(goal, rows).solve(cp.CLARABEL))
    problem = Problem.from_cvxpy(goals, rows)
    assert Study(problem, "tchebycheff").finish().ranges.ideal == pytest.approx(optima, abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*backend")
@pytest.mark.parametrize("name", LIMITS)
def test_constraints(name):
    x = cp.Variable((3, 3), bounds=[0, 10])
    assert_same_optima(x, [LIMITS[name](x)])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize(
    "kind", [{"diag": True}, {"symmetric": True}, {"PSD": True}, {"sparsity": ([0, 1], [1, 1])}]
)
def test_structured_variables(kind, curved):
    x = cp.Variable((2, 2), **kind)
    assert_same_optima(x, [cp.abs(x) <= 3, (cp.sum_squares if curved else cp.sum)(x) <= 2])


def test_parameters_and_arrays_count_as_they_were():
    price, power, top, costs = cp.Parameter(), cp.Parameter(), cp.Parameter(), np.ones(2)
    x, problems = cp.Variable(2, bounds=[0, top]), []
    goals = {"a": cp.Maximize(price * x[0]), "b": cp.Maximize(x[1])}
    for price.value, power.value, top.value, costs[0] in ((1, 2, 3, 1), (5, 4, 1, 32)):
        problems.append(Problem.from_cvxpy(goals, [costs @ cp.power(x, power) <= 2]))
        problems.append(Problem.from_cvxpy(goals, [price * x[0] + x[1] <= 4]))
    ideals = np.array([prefnet.ranges(problem).ideal for problem in problems])
    assert ideals == pytest.approx(np.array([[2**0.5] * 2, [3, 3], [2.5, 1], [4, 1]]), abs=1e-5)


def test_a_nonconvex_model_at_the_edge_of_a_domain():
    w = cp.Variable(2, bounds=[0, 2])
    goals = {"gain": cp.Maximize(cp.sum(w**3) + w[0]), "use": cp.Minimize(cp.sum(w))}
    ideal = prefnet.ranges(Problem.from_cvxpy(goals, [cp.sum(w) <= 3])).ideal
    assert ideal == pytest.approx([11, 0], abs=1e-4)


def test_many_scalar_variables():
    x = [cp.Variable(nonneg=True) for _ in range(600)]
    goals = {"all": cp.Maximize(cp.sum(x)), "first": cp.Maximize(x[0])}
    problem = Problem.from_cvxpy(goals, [a + b <= 1 for a, b in pairwise(x)])
    assert prefnet.ranges(problem).ideal == pytest.approx([300, 1])


@pytest.mark.parametrize("solver", [None, "SCIP"])
def test_integers_under_logarithms(solver):
    problem = prefnet.load_problem(CASES / "faults" / "integer-log.toml")
    assert prefnet.ranges(problem, time_limit=60, solver=solver).ideal == pytest.approx(
        [np.log(100), 5]
    )
    n = cp.Variable(2, integer=True, bounds=[0, 6])
    goals = {"risk": cp.Minimize(cp.sum(cp.exp(-n / 2))), "cost": cp.Minimize(n @ [2, 3])}
    ideal = prefnet.ranges(Problem.from_cvxpy(goals, [cp.sum(n) <= 7]), solver=solver).ideal
    assert ideal == pytest.approx([np.exp(-1.5) + np.exp(-2), 0])


def test_entropy_with_many_integers_is_refused():
    n = cp.Variable(2, integer=True, bounds=[0, 600])
    goals = {"risk": cp.Minimize(-n[0]), "cost": cp.Minimize(n @ [2, 3])}
    with pytest.raises(PrefnetError, match="entr"):
        prefnet.ranges(Problem.from_cvxpy(goals, [cp.sum(cp.entr(n)) >= -5]))


def test_complex_variables_are_refused():
    z = cp.Variable(2, complex=True)
    with pytest.raises(PrefnetError, match="complex"):
        Problem.from_cvxpy([cp.Minimize(cp.abs(z[0])), cp.Minimize(cp.abs(z[1] - 1))])


def test_a_version_1_study_knows_its_model():
    x = cp.Variable(3, bounds=[0, 10], name="x")
    rows = [0.1 * (0.7 * (x / 3)) <= 0.2, cp.cumsum(x) - 4 <= 0, x[0] >= x[1]]
    problem = Problem.from_cvxpy({"a": cp.Maximize(x[0]), "b": cp.Maximize(x[2])}, rows)
    path = ROOT / "tests" / "fixtures" / "v1-own" / "cvxpy.study.json"
    assert len(Study.load(path, problem=problem).history) == 1
