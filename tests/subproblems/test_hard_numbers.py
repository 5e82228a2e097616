"""Big-M rows and wild scales: right, or refused."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import prefnet
from experiments.hard_numbers import FAMILIES, verdict
from prefnet import Problem, Study
from solvers.statements.region import Region
from solvers.subproblems.engines import highs
from solvers.subproblems.numerics.tightening import tightened
from tests.helpers import QUICK, run, simulated

pytestmark = pytest.mark.hasty


def lot_sizing(big, holding=cp.sum):
    make, stock = cp.Variable(4, nonneg=True), cp.Variable(4, nonneg=True)
    on = cp.Variable(4, boolean=True)
    rows = {"switch": make <= big * on, "flow": stock == cp.cumsum(make - np.array([3, 2, 4, 1]))}
    goals = {"setups": cp.Minimize(cp.sum(on)), "stock": cp.Minimize(holding(stock))}
    return Problem.from_cvxpy(goals, rows)


@pytest.mark.parametrize("family", FAMILIES)
def test_against_brute_force(family):
    verdicts = [verdict((family, seed)) for seed in range(4)]
    assert set(verdicts) <= {"right", "refused"}
    assert verdicts.count("right") >= 3


@pytest.mark.parametrize(
    ("big", "holding", "worst"),
    [
        *((big, cp.sum, 13) for big in (1e8, 1e9, 1e12)),
        (1e9, cp.max, 7),
        *((big, cp.sum_squares, 75) for big in (1e7, 1e9)),
    ],
)
def test_nothing_is_made_with_the_machine_off(big, holding, worst):
    problem = lot_sizing(big, holding)
    result = prefnet.solve(problem, simulated(problem), "tchebycheff", rounds=1, candidates=3)
    assert result.ranges.ideal == pytest.approx([1, 0], abs=1e-3)
    assert result.ranges.nadir == pytest.approx([4, worst], abs=1e-3)
    assert result.x[:4][result.x[8:] == 0] == pytest.approx(0, abs=1e-6)


def test_a_flow_that_really_is_huge():
    rows = [[1, -1e9, 0], [-1, 0, -1e7]]
    bounds = [(0, None), (0, 1), (0, 1)]
    problem = Problem.linear([[1, 0, 0], [0, -1, -3]], rows, [0, -5], None, None, bounds, [0, 1, 1])
    assert prefnet.ranges(problem).ideal == pytest.approx([1e9, -1])


def test_a_solution_that_cannot_be_repaired_is_refused_by_its_row(monkeypatch):
    def cheat(costs, region, **options):
        return highs.HighsResult("optimal", np.r_[3.0, 2, 4, 1, np.zeros(len(costs) - 4)])

    monkeypatch.setattr(highs, "maximize", cheat)
    with pytest.raises(prefnet.SolverError, match='breaks the constraint "switch"'):
        prefnet.ranges(lot_sizing(1e9))


def test_an_own_methods_solution_is_checked_too():
    class Inventing(prefnet.Method):
        def step(self, context, state):
            found = context.subproblems.weighted_sum(np.ones(2))
            return prefnet.Outcome(type(found)(2 * found.z, 2 * found.x))

    with pytest.raises(prefnet.SolverError, match=r"A_ub\[0\]"):
        Study(Problem.linear(np.eye(2), [[1, 1]], [1]), Inventing()).ask()


@pytest.mark.parametrize("small", [1e-9, 1e-13])
def test_a_tiny_coefficient_beside_an_ordinary_one(small):
    problem = Problem.linear(np.eye(2), [[small, 1]], [10], bounds=[(0, 100 / small), (0, None)])
    assert prefnet.ranges(problem).ideal == pytest.approx([10 / small, 10])


@pytest.mark.parametrize("method", ["ensemble", "ffann", "aksoy", "reduced-gradient"])
@pytest.mark.parametrize("limit", [1e-8, 1e10, 1e15])
def test_a_far_right_hand_side(limit, method):
    problem = Problem.linear(np.eye(2), [[1, 1]], [limit])
    study = Study(problem, method, **QUICK[method])
    run(study, simulated(problem))
    assert study.result.x.sum() / limit == pytest.approx(1)


def test_tightening_keeps_the_same_whole_solutions():
    grid, changed = np.array(list(itertools.product(range(4), range(4), (0, 1), (0, 1)))), 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        matrix = np.c_[rng.integers(-3, 4, (3, 2)), 1e6 * rng.integers(-1, 2, (3, 2))]
        limits = rng.integers(0, 6, 3) + 1e6 * rng.integers(0, 2, 3)
        is_floor = rng.random(3) < 0.5
        box = Region.box(np.zeros(4), np.array([3.0, 3, 1, 1]), np.ones(4, dtype=bool))
        region = box.with_rows(
            np.where(is_floor[:, None], -matrix, matrix),
            np.where(is_floor, -limits, -np.inf),
            np.where(is_floor, np.inf, limits),
            "abc",
        )
        tight = tightened(region)
        rows, lower, upper = tight.limits_with_bounds()
        holds = ((grid @ rows.T >= lower - 1e-6) & (grid @ rows.T <= upper + 1e-6)).all(axis=1)
        assert (holds == (grid @ matrix.T <= limits).all(axis=1)).all()
        changed += tight is not region
    assert changed > 50
