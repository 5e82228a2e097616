"""Simulated people have the habits and the values that they are given."""

import json

import numpy as np
import pytest

from prefnet import PrefnetError, Problem, SimulatedDM, Study
from prefnet.benchmark import VALUE_FUNCTIONS, run_trial, value_function
from tests.helpers import EXAMPLES

FIRSTS = np.array([0, 0.12, 0.2, 0.33, 1])
LINE = Problem.from_points(np.c_[FIRSTS, 1 - FIRSTS])
CORNERS = Problem.from_points(np.eye(4))


def first(z):
    return z[..., 0]


def answers(habits, feedback="ratings", times=1, round=1):
    """Answers about the five rows, and the rows' order in the question."""
    question = Study(LINE, "tchebycheff", feedback=feedback).ask()
    object.__setattr__(question, "round", round)
    person = SimulatedDM(first, habits=habits)
    return np.array([person.answer(question) for _ in range(times)]), question.options[
        :, 0
    ].argsort()


@pytest.mark.parametrize(
    ("habits", "expected"),
    [
        ("", [0, 12, 20, 33, 100]),
        ("rounding=5", [0, 10, 20, 35, 100]),
        ({"relative": 1}, [20, 28.4, 34, 43.1, 90]),
        ("relative=0.5", [10, 20.2, 27, 38.05, 95]),
        ("by-rank=1", [20, 37.5, 55, 72.5, 90]),
        ("ignores=0", [0] * 5),
    ],
)
def test_ratings(habits, expected):
    ratings, order = answers(habits)
    assert ratings[0, order] == pytest.approx(expected)


def test_a_shift_moves_a_whole_round():
    ratings, order = answers("shift=4", times=500)
    assert ratings[:, order[3]].std() == pytest.approx(4, rel=0.1)
    assert ratings[:, order[3]] - ratings[:, order[2]] == pytest.approx(13)


def test_slips_come_at_their_rate():
    ratings, order = answers("slips=0.1", times=2000)
    assert (np.abs(ratings[:, order] - 100 * FIRSTS) > 1e-9).mean() == pytest.approx(0.1, abs=0.015)
    picks, order = answers("slips=0.25", "choice", times=1000)
    assert (picks != order[-1]).mean() == pytest.approx(0.25 * 4 / 5, abs=0.03)
    rankings, order = answers("slips=0.05", "ranking", times=1000)
    is_right = (rankings[..., 0] == order[::-1]).all(axis=1)
    assert is_right.mean() == pytest.approx((1 - 0.05 * 4 / 5) ** 5, abs=0.03)


def test_a_preference_settles_over_two_rounds():
    early, later, settled = (answers("settling=0.6", round=n)[0] for n in (1, 2, 3))
    assert settled == pytest.approx(answers("")[0])
    assert np.abs(early - settled).max() > 5
    assert early - settled == pytest.approx(2 * (later - settled))


def test_quality_is_measured_by_what_the_person_cares_about():
    def value(z):
        return z @ [9, 1]

    assert run_trial(LINE, value, "tchebycheff", habits="ignores=0").quality == 100


@pytest.mark.parametrize("name", VALUE_FUNCTIONS)
def test_more_is_never_worse(name):
    rng, value = np.random.default_rng(0), value_function(name, CORNERS, "random", seed=2)
    points = 0.8 * rng.random((500, 4))
    assert (value(points + 0.2 * rng.random((500, 4))) >= value(points)).all()
    assert value(np.ones(4)) > value(np.zeros(4))


def test_the_shapes_of_the_foreign_values():
    one = np.eye(4)
    assert sorted(value_function("cut-off", CORNERS)(1 - 0.7 * one)) == pytest.approx(
        [0, *[0.65] * 3]
    )
    pairs = (one[:, None] + one)[np.triu_indices(4, 1)]
    assert (value_function("either-or", CORNERS)(pairs) == 1).sum() == 2
    assert value_function("ruling", CORNERS, [1, 1, 2, 1])(one) == pytest.approx(
        [0.03, 0.03, 0.91, 0.03]
    )
    averse = value_function("loss-averse", CORNERS)(np.linspace(0, 1, 11)[:, None] * np.ones(4))
    assert averse[1] - averse[0] > 2 * (averse[10] - averse[9])
    choquet, point = value_function("choquet", CORNERS), np.array([0.1, 0.5, 0.2, 0.4])
    levels = np.sort(point)  # the integral's definition: each level times the capacity above it
    assert choquet(point) == pytest.approx(
        np.diff(levels, prepend=0) @ choquet(1.0 * (point >= levels[:, None]))
    )


def test_habits_on_the_command_line(cli):
    solve = (
        "solve",
        EXAMPLES / "production.toml",
        "--method",
        "tchebycheff",
        "--feedback",
        "ratings",
    )
    cli(
        *solve,
        "--rounds",
        1,
        "--simulate",
        "cut-off",
        "--habits",
        "human,rounding=10",
        "--study",
        "s.json",
    )
    with open("s.json") as file:
        assert {rating % 10 for rating in json.load(file)["events"][0]["answer"]} == {0}
    assert "add --simulate" in cli(*solve, "--habits", "human").err


@pytest.mark.parametrize(
    ("habits", "message"),
    [
        ("slip=0.1", 'Did you mean "slips"'),
        ("slips=5", "from 0 to 1"),
        ("slips", "NAME=NUMBER"),
        ({"relative": 0.7, "by_rank": 0.7}, "at most 1 in all"),
        ("ignores=2", "from 0 to 1"),
    ],
)
def test_bad_habits(habits, message):
    with pytest.raises(PrefnetError, match=message):
        answers(habits)


def test_a_typical_person_has_real_peoples_noise_unless_another_is_given():
    assert SimulatedDM(first, habits="typical").habits.noise == 0.1
    assert SimulatedDM(first, 0.03, habits="typical").habits.noise == 0.03
    assert SimulatedDM(first, habits="typical, noise=0.2").habits.noise == 0.2


def test_a_best_and_a_worst_are_the_ends_of_the_true_order():
    picks, order = answers("", "best-worst")
    assert picks[0].tolist() == [order[-1], order[0]]
