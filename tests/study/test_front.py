"""Whole fronts and samples, against published fronts and closed forms."""

import csv
import io
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import prefnet
from experiments.common import read_knapsack
from prefnet import Problem
from tests.formats.test_formats import published_front
from tests.helpers import EXAMPLES, is_among, public_data, small_integer_program, write


def assert_whole(problem, truth):
    found = prefnet.front(problem)
    assert (found.is_complete, len(found)) == (True, len(truth))
    assert all(is_among(z, found.z) for z in np.array(truth, dtype=float))
    linear = problem.matrices
    assert found.x @ linear.costs.T + linear.constants == pytest.approx(found.z)


@pytest.mark.parametrize("objectives", [2, 3])
def test_an_integer_front_is_whole(objectives):
    assert_whole(*small_integer_program(1, objectives))


def test_a_published_knapsack_front():
    assert_whole(*read_knapsack(public_data("knapsack/random_2D_25_1.in")))


@pytest.mark.parametrize("name", ["lp/2AP05.lp", "lp/3KP10.lp"])
def test_published_fronts_of_files(name):
    assert_whole(prefnet.load_problem(public_data(name)), published_front(name))


def test_a_curved_front_is_an_even_and_labelled_sample():
    x = cp.Variable(3)
    for k, largest_gap in ((2, 0.06), (3, 0.3)):
        goals = [cp.Maximize(x[i]) for i in range(k)]
        found = prefnet.front(Problem.from_cvxpy(goals, [cp.norm(x) <= 1, x >= 0]), points=30)
        assert (found.is_complete, len(found)) == (False, 30)
        assert "sample" in found.notes[0]
        assert np.linalg.norm(found.z, axis=1) == pytest.approx(1, abs=1e-4)
        everywhere = np.abs(np.random.default_rng(0).normal(size=(500, k)))
        everywhere /= np.linalg.norm(everywhere, axis=1, keepdims=True)
        assert np.linalg.norm(everywhere[:, None] - found.z, axis=2).min(axis=1).max() < largest_gap


def test_a_front_that_takes_too_long_is_a_sample():
    problem, truth = small_integer_program(1, 3)
    found = prefnet.front(problem, seconds=1e-9)
    assert not found.is_complete
    assert all(is_among(z, truth) for z in found.z)
    assert "seconds allowed" in found.notes[1]


def test_the_command_writes_csv_and_a_plot(cli):
    write("t.csv", "name,a,b,c,note\n=SUM(1),1,5,2,007\nbeaten,0,4,1,x\né,3,2,2,y")
    flags = ("--maximize", "a,b,c", "--label", "name")
    printed = cli("front", "t.csv", *flags)
    rows = [
        ["label", "a", "b", "c", "note"],
        ["é", "3.0", "2.0", "2.0", "y"],
        ["'=SUM(1)", "1.0", "5.0", "2.0", "007"],
    ]
    assert list(csv.reader(io.StringIO(printed.out))) == rows
    assert "The whole front: 2 solutions" in printed.err
    assert cli("front", "t.csv", *flags, "--out", "f.csv", "--plot", "f.png").code == 0
    assert list(csv.reader(Path("f.csv").read_text("utf-8-sig").splitlines())) == rows
    assert Path("f.png").read_bytes().startswith(b"\x89PNG")
    assert "would destroy" in cli("front", "t.csv", *flags, "--out", "t.csv").err
    assert "corners" in cli("front", EXAMPLES / "sun-stam-steuer.toml").err
