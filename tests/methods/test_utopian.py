"""The two examples of Sadrabadi and Sadjadi (2009), and the walk's guarantees."""

import re

import numpy as np
import pytest

import prefnet
from prefnet import Problem, Study
from prefnet.benchmark import Quality, random_problem, run_trial, value_function
from solvers.methods.utopian import longest_safe_step
from tests.helpers import EXAMPLES, assert_efficient, assert_feasible, assert_learned, simulated

FIRST, SECOND = (prefnet.load_problem(EXAMPLES / f"utopian-{n}.toml") for n in (1, 2))
TABLE_2 = """56.74 28.29 -0.17,
55.92 26.58 -0.33, 54.4 27.09 -1.35, 53.58 25.38 -1.52, 52.76 23.67 -1.68,
51.94 21.96 -1.85, 51.12 20.25 -2.02, 49.6 20.76 -3.04, 48.08 21.27 -4.06, 47.26 19.56 -4.23,
46.44 17.85 -4.39, 45.62 16.14 -4.56, 44.1 16.65 -5.58, 42.58 17.16 -6.6, 41.12 16.21 -5.83,
39.75 15.32 -4.86, 38.38 14.43 -3.88, 37.01 13.54 -2.91, 35.64 12.65 -1.93, 33.95 12.59 -1.07,
32.26 12.53 -0.2"""


def where(study):
    """The walk's x, and the penalty D that the person is told."""
    penalty = re.search(r"not feasible.*penalty ([\d.]+)", study.ask().notes[0])[1]
    return study.controller._record.turns[-1].state["x"], float(penalty)


def test_step_lengths():
    assert longest_safe_step(FIRST.matrices.costs.toarray(), np.array([2, 3])) == pytest.approx(
        0.38465, abs=1e-5
    )
    assert longest_safe_step(
        SECOND.matrices.costs.toarray(), np.array([300, 50, 30])
    ) == pytest.approx(1.902, abs=1e-3)
    assert longest_safe_step(np.array([[2.0, 0], [-1, 0.1]]), np.ones(2)) == pytest.approx(0.5)
    assert longest_safe_step(
        np.array([[1.0, 0], [2, 0], [0, 1], [0, 0]]), np.ones(4)
    ) == pytest.approx(0.5)


def test_example_1():
    study = Study(FIRST, "utopian", losses=[2, 3], penalties=[1] * 4, step_length=0.38)
    assert study.ranges.ideal == pytest.approx((34.865, 35.433), abs=1e-3)
    assert where(study) == (pytest.approx((5.103, 4.960), abs=1e-3), pytest.approx(39.02, abs=0.01))
    penalties = []
    for held in "22121112":
        study.tell({"objective": f"z{held}", "steps": 1})
        penalties.append(where(study)[1])
    assert penalties == pytest.approx(
        [34.65, 30.27, 20.90, 16.53, 7.16, 4.61, 2.55, 0.36], abs=0.011
    )
    study.tell({"objective": "z2", "steps": 1})
    assert_efficient(FIRST, study.result.z)


def test_example_2():
    study = Study(
        SECOND, "utopian", losses=[300, 50, 30], penalties=[12, 5, 45, 2, 6], step_length=1.9
    )
    assert study.ranges.ideal == pytest.approx((2975.87, 386.64, 310.45), abs=0.01)
    assert where(study) == (
        pytest.approx((57.56, 30, 0, 0), abs=0.01),
        pytest.approx(33380.9, abs=0.6),
    )
    assert (study.ask().current[1], study.ask().allowed) == (
        pytest.approx(555.38, abs=0.01),
        (0, 2),
    )
    with pytest.raises(prefnet.PrefnetError, match='"z1", "z3"'):
        study.tell("z2")
    for held, row in zip("331333311333113332211", TABLE_2.split(","), strict=True):
        study.tell({"objective": f"z{held}", "steps": 1})
        assert where(study)[0] == pytest.approx([*map(float, row.split()), 0], abs=0.1)
    study.tell({"objective": "z1", "steps": 1})
    assert study.ask() is None or study.ask().kind == "improve"
    assert_efficient(SECOND, study.finish().z)


@pytest.mark.parametrize("seed", range(5))
def test_no_step_loses_too_much_and_the_held_objective_never_falls(seed):
    rng = np.random.default_rng(seed)
    inside, rows, equality = rng.random(5), rng.integers(-3, 6, (4, 5)), rng.integers(1, 4, (1, 5))
    costs, sense = rng.integers(-4, 5, (3, 5)), ["max", "min", "max"]
    problem = Problem.linear(
        costs, rows, rows @ inside + 2, equality, equality @ inside, (-1, 4), sense=sense
    )
    found = prefnet.ranges(problem)
    losses = np.abs(found.ideal - found.nadir) * rng.uniform(0.1, 0.3, 3)
    study = Study(problem, "utopian", losses=losses)
    question = study.ask()
    while question is not None:
        held = int(rng.choice(question.allowed))
        study.tell({"objective": held, "steps": 1})
        before, question = question, study.ask()
        gains = problem.signs * (
            (question.current if question else study.result.z) - before.current
        )
        assert (gains >= -(losses if before.kind == "hold" else 0) - 1e-4).all()
        assert gains[held] >= -1e-4
    assert_efficient(problem, study.result.z)
    assert_feasible(problem, study.result)


def test_an_ideal_that_no_point_reaches():
    problem = Problem.linear([[1, 0], [0, 1], [1, 1]], bounds=(0, 1), sense=["max", "max", "min"])
    assert_efficient(problem, prefnet.solve(problem, simulated(problem), "utopian").z)


def test_a_long_walk_is_announced_and_can_be_stopped():
    study = Study(FIRST, "utopian", losses=[0.002, 0.003])
    first = study.ask()
    assert not first.attainable[0]
    assert re.search(r"at least \d,\d{3} more steps", first.notes[0])
    assert f"covers {first.steps} steps" in first.notes[1]
    study.tell("z1")
    assert first.current - study.ask().current == pytest.approx(
        (0, 0.003 * first.steps), abs=0.5 * 0.003 * first.steps
    )
    assert_efficient(FIRST, study.finish().z)


def test_quality_on_random_linear_problems():
    for seed in range(3):
        problem = random_problem(3, 5, 6, seed)
        value = value_function("l4", problem, np.roll([8, 1, 1], seed))
        quality = Quality(problem, value, concave=True)
        trial = run_trial(problem, value, "utopian", quality=quality)
        assert_learned(problem, quality, trial.quality, 90)
