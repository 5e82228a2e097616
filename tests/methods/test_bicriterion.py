import itertools
import sys

import numpy as np
import pytest

import prefnet
from experiments import bicriterion
from experiments.common import read_knapsack
from prefnet import Problem, SimulatedDM, Study
from solvers.formulas.program import Formulas
from tests.helpers import (
    CASES,
    EXAMPLES,
    is_among,
    pareto,
    public_data,
    run,
    shown_solutions,
    small_integer_program,
    write,
)

PAIRWISE = [("acp", {}), ("acp", {"first": "left"}), ("aksoy", {}), ("cones", {})]
each_method = pytest.mark.parametrize(("method", "options"), PAIRWISE)


def quasiconcave_values(front, rng):
    """Increasing and quasiconcave. Whole weights make the person indifferent quite often."""
    w, low, top = rng.integers(1, 4, 2), front.min(axis=0) - 1, front.max(axis=0)
    return [
        lambda z: z.sum(axis=-1),
        lambda z: -((top - z) ** 2) @ w,
        lambda z: np.prod((z - low) ** w, axis=-1),
        lambda z: (w * (z - low)).min(axis=-1) + z.sum(axis=-1) / 64,
    ]


def test_the_example_in_section_3_6():
    problem = Problem.from_table(EXAMPLES / "allen.csv", maximize=["f1", "f2"], label="solution")
    study = Study(problem, "acp")
    questions = run(study, SimulatedDM(lambda z: -((z - (5, 6)) ** 2).sum(axis=-1)))
    assert ["".join(tag[0] for tag in q.tags) for q in questions] == ["AI", "AG", "AE", "EC"]
    assert (study.result.label, study.result.solves) == ("C", 9)


@each_method
def test_tables_against_brute_force(method, options):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        first = rng.integers(0, 16, 30)
        points = np.c_[
            first, 15 - first + rng.integers(-2, 1, 30) + (first - 8) ** 2 // 9 * (seed % 3 - 1)
        ]
        problem = Problem.from_points(points * [1, -1], sense=["max", "min"])
        for value in quasiconcave_values(pareto(points), rng):
            person = SimulatedDM(lambda z, value=value: value(z * [1, -1]))
            result = prefnet.solve(problem, person, method, **options)
            assert value(result.z * [1, -1]) == value(pareto(points)).max(), seed


@each_method
def test_integer_programs_against_brute_force(method, options):
    for seed in range(4):
        problem, front = small_integer_program(seed)
        for value in quasiconcave_values(front, np.random.default_rng(seed))[seed % 2 :: 2]:
            study = Study(problem, method, **options)
            assert all(is_among(z, front) for z in shown_solutions(run(study, SimulatedDM(value))))
            assert value(study.result.z) == value(front).max(), seed


@each_method
def test_objectives_without_whole_steps(method, options):
    rng = np.random.default_rng(0)
    costs, sizes = rng.random((2, 9)) * [[1e-3], [1e5]], rng.random(9)
    grid = np.array(list(itertools.product((0, 1), repeat=9)))
    points = grid[grid @ sizes <= 2] @ costs.T

    def value(z):
        return -((1 - z / points.max(axis=0)) ** 2).sum(axis=-1)

    problem = Problem.linear(costs, [sizes], [2], bounds=(0, 1), integer=True)
    assert value(prefnet.solve(problem, SimulatedDM(value), method, **options).z) == pytest.approx(
        value(points).max()
    )


@each_method
def test_inconsistent_answers_still_end_the_study(method, options):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        first = rng.random(40)
        problem = Problem.from_points(np.c_[first, 1 - first + rng.normal(0, 0.02, 40)])
        study = Study(problem, method, **options)
        for _ in range(150):
            if study.ask() is not None:
                study.tell([0, 1, "tie"][rng.integers(3)])
        assert is_among(study.result.z, pareto(problem.program.points))


NONLINEAR = """[variables]
x = { min = 0, max = 6, type = "integer" }
y = { min = 0, max = 6, type = "integer" }
[objectives]
a = { max = "sqrt(x) + 0.3*y" }
b = { min = "x^2 + y^2" }
[constraints]
c = "x + y <= 7"
"""


@pytest.mark.parametrize("method", ["acp", "aksoy", "cones"])
def test_concave_objectives_go_to_scip(method, monkeypatch):
    monkeypatch.setattr(Formulas, "enumerable", 0)
    points = np.array(
        [(x**0.5 + 0.3 * y, x * x + y * y) for x in range(7) for y in range(7) if x + y <= 7]
    )

    def value(z):
        return z[..., 0] - 0.004 * z[..., 1] ** 2

    result = prefnet.solve(
        prefnet.load_problem(write("p.toml", NONLINEAR)), SimulatedDM(value), method
    )
    assert value(result.z) == pytest.approx(value(points).max())


def test_without_scip_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(Formulas, "enumerable", 0)
    monkeypatch.setitem(sys.modules, "pyscipopt", None)
    with pytest.raises(prefnet.PrefnetError, match=r"pip install .*\[scip\]"):
        Study(prefnet.load_problem(write("p.toml", NONLINEAR)), "acp")


@pytest.mark.parametrize("integer", [False, [True, False]])
def test_aksoy_on_continuous_fronts_marks_its_corners(integer):
    problem = Problem.linear(np.eye(2), [[1, 1]], [10], integer=integer)
    study = Study(problem, "aksoy", tolerance=0.05)
    questions = run(study, SimulatedDM(lambda z: z[..., 0] ** 3 * z[..., 1] ** 7))
    assert study.result.z == pytest.approx((3, 7), abs=0.5)
    for question in questions:
        assert question.attainable[1] == (question.options[1].sum() < 10 + 1e-6)
        assert ("not attainable" in question.tags[1]) != question.attainable[1]
    assert not all(question.attainable[1] for question in questions)


def test_acp_refuses_a_continuous_problem():
    with pytest.raises(prefnet.PrefnetError, match=r'integer variables only.*"aksoy"'):
        Study(prefnet.load_problem(CASES / "constant-term.toml"), "acp")


@each_method
def test_a_published_knapsack(method, options):
    problem, front = read_knapsack(public_data("knapsack/random_2D_25_1.in"))
    value = bicriterion.utility("fourth power", (8, 2), front.max(axis=0))
    assert (
        prefnet.solve(problem, SimulatedDM(value), method, **options).z.tolist()
        == front[value(front).argmax()].tolist()
    )


def test_cones_needs_fewer_comparisons_than_acp():
    def asked(method):
        tasks = [
            bicriterion.Task((shape, 3, 0), "quadratic", (5, 5), method)
            for shape in bicriterion.SHAPES
        ]
        return np.mean([bicriterion.run_task(task)["comparisons"] for task in tasks])

    assert asked("cones") < 0.75 * asked("acp")


@each_method
def test_the_best_so_far_is_the_winner_of_the_first_comparison(method, options):
    problem = Problem.linear([[3, 1, 4, 2], [1, 5, 1, 3]], [[2, 3, 3, 2]], [17], integer=True)
    study = Study(problem, method, **options)
    winner = study.ask().options[1]
    study.tell(1)
    assert study.best.z.tolist() == winner.tolist()
