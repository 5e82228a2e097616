import itertools

import cvxpy as cp
import numpy as np
import pytest

import prefnet
from prefnet import Problem
from prefnet.benchmark import random_problem
from solvers.search.ranges import survey
from solvers.statements.dominance import nondominated
from solvers.subproblems import subproblems_for
from solvers.subproblems.solutions import Solution
from tests.helpers import (
    METHODS,
    QUICK,
    assert_efficient,
    assert_feasible,
    is_among,
    pareto,
    run,
    shown_solutions,
    simulated,
    small_integer_program,
    write,
)

pytestmark = pytest.mark.hasty


def scaled(problem):
    subproblems, found = subproblems_for(problem), prefnet.ranges(problem)
    subproblems.rescale(found.ideal, found.nadir)
    return subproblems


@pytest.mark.parametrize("as_table", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_each_subproblem_agrees_with_brute_force(seed, as_table):
    problem, front = small_integer_program(seed, objectives=3)
    subproblems = scaled(Problem.from_points(np.r_[front - 1, front]) if as_table else problem)
    points, weights = subproblems.normalize(front), np.random.default_rng(seed).uniform(0.1, 1, 3)

    def u(solution):
        assert is_among(solution.z, front)
        return subproblems.normalize(solution.z)

    assert u(subproblems.weighted_sum(weights)) @ weights == pytest.approx((points @ weights).max())
    shortfalls = (weights * (1.01 - points)).max(axis=1)
    assert (weights * (1.01 - u(subproblems.tchebycheff(weights)))).max() <= shortfalls.min() + 2e-3
    assert tuple(subproblems.lexicographic((2, 0, 1)).z[[2, 0, 1]]) == max(
        map(tuple, front[:, [2, 0, 1]])
    )
    floors = np.array([-np.inf, 0.4999, -np.inf])
    best = (points[points[:, 1] >= 0.4999] @ weights).max()
    assert u(subproblems.maximize(weights, floors)) @ weights == pytest.approx(best)
    assert subproblems.maximize(weights, np.full(3, 1.5)) is None
    poor = Solution(front[0] - 1, np.zeros(7))
    assert (u(subproblems.improve(poor)) >= subproblems.normalize(poor.z)).all()


@pytest.mark.parametrize("seed", range(4))
def test_extreme_points_agree_with_trying_every_basis(seed):
    problem = random_problem(3 + seed % 2, 3, 5, seed)
    linear = problem.matrices
    matrix, limits = np.c_[linear.region.matrix.toarray(), np.eye(3)], linear.region.row_upper
    efficient = []
    for basis in map(list, itertools.combinations(range(8), 3)):
        if abs(np.linalg.det(matrix[:, basis])) > 1e-9:
            x = np.zeros(8)
            x[basis] = np.linalg.solve(matrix[:, basis], limits)
            if x.min() > -1e-9 and _is_efficient(problem, linear.costs @ x[:5]):
                efficient.append(linear.costs @ x[:5])
    found, vertices, _ = survey(subproblems_for(problem))
    assert found.nadir == pytest.approx(np.min(efficient, axis=0))
    assert all(is_among(vertex, efficient) for vertex in vertices)


def _is_efficient(problem, z):
    try:
        assert_efficient(problem, z)
    except AssertionError:
        return False
    return True


def test_dominance_filter():
    points = np.random.default_rng(0).integers(0, 5, (300, 4)).astype(float)
    points = points[points.sum(axis=1) <= 9]
    assert sorted(map(tuple, points[nondominated(points)])) == sorted(map(tuple, pareto(points)))


def test_an_estimated_nadir_widens_but_the_rating_scale_stays():
    costs = [[0, 6, 6, 1], [6, 0, 6, 1], [6, 6, 0, 11]]
    problem = Problem.linear(costs, A_eq=[[1] * 4], b_eq=[1], integer=True, sense="min")
    found = prefnet.ranges(problem)
    assert (found.nadir.tolist(), found.nadir_is_exact) == ([6, 6, 6], False)
    study = prefnet.Study(problem, "tchebycheff", feedback="ratings", candidates=2)
    questions = run(study, simulated(problem))
    assert study.ranges.nadir.tolist() == [6, 6, 11]
    assert all((question.anchor == questions[0].anchor).all() for question in questions)
    assert any("is an estimate" in note for note in study.result.notes)


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("seed", range(3))
def test_candidates_are_feasible_and_nondominated(seed, method):
    rng = np.random.default_rng(seed)
    problem = Problem.linear(
        rng.integers(-3, 6, (3, 6)) * 10.0 ** rng.integers(-3, 5, (3, 1)),
        rng.integers(0, 6, (4, 6)),
        rng.integers(10, 30, 4),
        bounds=(-1, 5),
        integer=rng.random(6) < 0.4 * seed,
        sense=["max", "min", "max"],
    )
    study = prefnet.Study(problem, method, seed, **QUICK[method])
    for z in shown_solutions(run(study, simulated(problem))):
        assert_efficient(problem, z)
    assert_feasible(problem, study.result)


@pytest.mark.parametrize("method", METHODS[:3])
def test_candidates_of_a_convex_problem_lie_on_its_front(method):
    x = cp.Variable(3)
    problem = Problem.from_cvxpy({f"x{i}": cp.Maximize(x[i]) for i in range(3)}, [cp.norm(x) <= 1])
    assert prefnet.ranges(problem).ideal == pytest.approx(1, abs=1e-6)
    study = prefnet.Study(problem, method, **QUICK[method])
    shown = np.array(shown_solutions(run(study, simulated(problem))))
    assert np.linalg.norm(shown, axis=1) == pytest.approx(1, abs=1e-5)
    assert shown.min() > -1e-3


@pytest.mark.parametrize("size", [1e-6, 1.0, 1e9])
def test_the_size_of_the_variables_does_not_matter(size):
    problem = Problem.linear([[1, 0], [0, 1]], [[1, 2], [2, 1]], [3 * size, 3 * size])
    assert prefnet.ranges(problem).ideal == pytest.approx([1.5 * size] * 2, rel=1e-9)
    assert scaled(problem).tchebycheff(np.ones(2)).z == pytest.approx([size] * 2, rel=1e-6)


def test_a_solve_is_compiled_once_and_counted():
    x = cp.Variable(3)
    subproblems = scaled(Problem.from_cvxpy([cp.Maximize(v) for v in x], [cp.norm(x) <= 1]))
    for weights in np.random.default_rng(0).random((5, 3)):
        subproblems.tchebycheff(weights)
    (program,) = subproblems._compiled.values()
    assert program.is_dpp()
    assert subproblems.solves == 5


@pytest.mark.parametrize(
    ("variable", "constraint", "message"),
    [
        ("{ min = 3, max = 2 }", "x <= 9", 'variable "x" has no value'),
        ('{ min = 0.2, max = 0.8, type = "integer" }', "x <= 9", "no whole value"),
        ('{ type = "integer" }', "2*x = 1", 'constraint "c"'),
        ("{ min = 2 }", "x^2 <= 1", 'constraint "c"'),
        ("{ min = 0, max = 1 }", "1 <= 0", 'constraint "c"'),
    ],
)
def test_infeasibility_names_its_cause(variable, constraint, message):
    text = f'[variables]\nx = {variable}\n[objectives]\na = {{ max = "x" }}\nb = {{ min = "x" }}\n'
    with pytest.raises(prefnet.InfeasibleError, match=message):
        prefnet.ranges(
            prefnet.load_problem(write("p.toml", f'{text}[constraints]\nc = "{constraint}"'))
        )


@pytest.mark.parametrize("formula", ["x", "sqrt(x)", "log(x + 1)", "x^2"])
def test_unbounded_objectives_of_every_kind(formula):
    text = "[variables]\nx = { min = 0 }\n"
    text += f'[objectives]\na = {{ min = "x^2" }}\nb = {{ max = "{formula}" }}'
    with pytest.raises(prefnet.UnboundedError, match='"b"'):
        prefnet.ranges(prefnet.load_problem(write("p.toml", text)))
