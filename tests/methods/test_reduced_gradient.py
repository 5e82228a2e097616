"""The note on compounding in Park and Shin's method, and the method on awkward constraints."""

import numpy as np
import pytest

import prefnet
from experiments.compounding import NOTE_START, is_compounding
from prefnet import Problem, SimulatedDM, Study
from prefnet.benchmark import Quality, random_problem, run_trial, value_function
from solvers.methods.reduced_gradient import Position
from solvers.subproblems import subproblems_for
from solvers.subproblems.weights import WeightPrograms
from tests.helpers import EXAMPLES, assert_efficient, assert_learned, run, write

BRANCH = prefnet.load_problem(EXAMPLES / "branch-design.toml")
START = np.array(NOTE_START)
TRADES = [
    (-25.830, 0.079, 0.009, -0.076),
    (1.206, 0.011, -0.184, 0.003),
    (2.311, 9.860, 0.007, -0.159),
]


def test_values_and_reduced_gradients_at_the_start():
    values = BRANCH.signs * BRANCH.program.objective_values(START)
    assert values == pytest.approx((106.970, 72.005, -9.001, -0.059), abs=1e-3)
    # The smallest slacks come first: x4, x7, x5.
    assert Position(BRANCH, START).trades == pytest.approx(np.array(TRADES), abs=1e-3)


def test_the_printed_square_gives_other_figures():
    text = (EXAMPLES / "branch-design.toml").read_text().replace('0.707*x2"', '0.707*x2^2"')
    printed = prefnet.load_problem(write("p.toml", text))
    assert printed.program.objective_values(START)[1] == pytest.approx(71.112, abs=1e-3)
    assert Position(printed, START).trades[2, 1] == pytest.approx(8.121, abs=1e-3)


def test_the_2012_weights():
    weights = WeightPrograms(subproblems_for(BRANCH)).most_interior(np.array(TRADES[2:]))
    assert weights == pytest.approx([0.25] * 4)


def test_with_normalised_objectives_the_compounding_disappears():
    found = prefnet.ranges(BRANCH)
    trades = Position(BRANCH, START).trades / np.abs(found.ideal - found.nadir)
    worths = trades @ WeightPrograms(subproblems_for(BRANCH)).most_interior(trades[2:])
    assert (np.where((worths > 0) | [False, True, True], worths, 0) @ trades)[2] > 0


@pytest.mark.parametrize(
    ("rule", "move", "f3"), [("2012", (0, 3.340, 0.288), 9.008), ("improved", (0, 3.340, 0), 8.955)]
)
def test_the_compounding_example(rule, move, f3):
    study = Study(BRANCH, "reduced-gradient", rule=rule, start=START)
    trades = study.ask()
    assert (np.sign(trades.options * BRANCH.signs) == np.sign(TRADES)).all()
    verdicts = ["unsure", "unsure", "yes"]
    study.tell(verdicts)
    table = study.ask()
    assert table.options[-1] == pytest.approx(
        BRANCH.program.objective_values(START + move), abs=1e-3
    )
    assert table.options[-1, 2] == pytest.approx(f3, abs=1e-3)
    assert is_compounding(trades, verdicts, table) == (rule == "2012")


def test_no_to_a_variable_at_zero_does_not_stall_the_step():
    study = Study(BRANCH, "reduced-gradient", start=START)
    study.ask()
    study.tell(["no", "unsure", "yes"])
    assert study.ask().options[-1, 2] == pytest.approx(8.955, abs=1e-3)


@pytest.mark.parametrize("rule", ["improved", "2012"])
def test_contradictions_drop_the_oldest_restrictions(rule):
    problem = Problem.linear(np.eye(2), A_eq=[[1, 1]], b_eq=[10])
    study = Study(problem, "reduced-gradient", rule=rule, start=[4, 6])
    for direction in (1, -1, 1):
        trade = study.ask()
        study.tell(["yes" if direction * trade.options[0, 0] > 0 else "no"])
        table = study.ask()
        assert direction * (table.options[-1, 0] - trade.current[0]) > 0
        study.tell(4)


def test_all_dont_know_ends_the_study():
    study = Study(BRANCH, "reduced-gradient", start=START)
    study.tell(["unsure"] * len(study.ask().options))
    assert (BRANCH.signs * (study.result.z - BRANCH.program.objective_values(START)) >= -1e-6).all()


@pytest.mark.parametrize("start", [None, (0, 0, 0), (2, 2, -4)])
def test_redundant_degenerate_and_free(start):
    rows = [[1, 0, 0], [0, 1, 0], [1, 1, 0], [2, 2, 0], [1, 2, 0], [3, 1, 0]]
    bounds = [(0, None), (0, None), (None, None)]
    costs = [[2, -1, 0], [-1, 2, 0]]
    problem = Problem.linear(
        costs, rows, [2, 2, 4, 8, 6, 8], [[1, 1, 1], [2, 2, 2]], [0, 0], bounds
    )
    study = Study(problem, "reduced-gradient", start=start)
    run(study, SimulatedDM(lambda z: -((z - (4.5, 1)) ** 2).sum(axis=-1)))
    assert_efficient(problem, study.result.z)
    assert study.result.z == pytest.approx((2.9, 0.2), abs=0.1)  # the foot of the perpendicular


def test_an_infeasible_start_names_the_limit():
    with pytest.raises(prefnet.PrefnetError, match='limit on "x2"'):
        Study(BRANCH, "reduced-gradient", start=[1, 0, 100])


def test_quality_on_random_linear_problems():
    for seed in range(3):
        problem = random_problem(3, 5, 6, seed)
        value = value_function("l2", problem, np.roll([8, 1, 1], seed))
        quality = Quality(problem, value, concave=True)
        trial = run_trial(problem, value, "reduced-gradient", quality=quality)
        assert_learned(problem, quality, trial.quality, 95)
