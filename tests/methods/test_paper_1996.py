"""The figures of the example in section 5 of Sun, Stam and Steuer (1996)."""

from functools import cache

import numpy as np
import pytest
import torch

import prefnet
from prefnet.benchmark import Quality, paper_example, run_trial, value_function
from prefnet.models import FFANN
from prefnet.models.surrogate import mean_of
from solvers.search.maximum import maximize
from solvers.search.on_front import OnFront
from solvers.search.ranges import survey
from solvers.search.sampling import dispersed
from solvers.subproblems import subproblems_for
from tests.helpers import EXAMPLES, assert_learned

PROBLEM = paper_example()
TABLE_1 = np.array(
    [
        (24.35460, -11.54862, 27.64540, 39.13516),
        (-5.69318, 14.18864, -3.93636, 35.80484),
        (22.86093, 2.25756, -7.88655, 37.39273),
        (-4.61749, 7.45757, 14.19598, 37.69865),
        (29.56935, -9.20832, 6.82426, 38.94388),
        (2.32488, -6.27676, 34.03545, 38.96402),
        (-3.17575, 1.33950, 27.90013, 38.28441),
    ]
)


@cache
def ranges():
    return prefnet.ranges(PROBLEM)


def lambdas():
    inverse = 1 / (ranges().ideal - ranges().nadir)
    return inverse / inverse.sum()


def v4(z):
    return 50 - np.linalg.norm(lambdas() * (ranges().ideal - z), 4, axis=-1)


def scaled_subproblems():
    subproblems, found = subproblems_for(PROBLEM), prefnet.ranges(PROBLEM)
    subproblems.rescale(found.ideal, found.nadir)
    return subproblems


def printed_network():
    network = FFANN(3, [2], temperature=10)
    inputs = [13.74, -47.17, 22.30, 38.58, -53.90, 53.97, 40.55, 9.17, 46.03]
    weights = [*inputs, 21.26, -61.23, -29.09, -30.55, -28.32]
    network.weights.data = torch.tensor([weights], dtype=torch.float64)
    return network


@pytest.mark.parametrize(
    "problem", [PROBLEM, prefnet.load_problem(EXAMPLES / "sun-stam-steuer.toml")]
)
def test_ranges_and_extreme_points(problem):
    found, vertices, _ = survey(subproblems_for(problem))
    assert len(vertices) == 19
    assert found.ideal == pytest.approx((33.1, 14.5, 39.25))
    assert found.nadir == pytest.approx((-7.25, -16.41176, -9.20732), abs=1e-5)
    assert found.nadir_is_exact


def test_the_payoff_table_misses_the_nadir():
    subproblems = scaled_subproblems()
    payoff = [subproblems.lexicographic(order).z for order in ((0, 1, 2), (1, 2, 0), (2, 0, 1))]
    assert np.min(payoff, axis=0) == pytest.approx((-7.25, -15.9, -3.625))


def test_weights_and_table_1():
    assert lambdas() == pytest.approx((0.31867, 0.41597, 0.26536), abs=1e-5)
    assert v4(TABLE_1[:, :3]) == pytest.approx(TABLE_1[:, 3], abs=2e-4)


def test_optimum_worst_point_and_the_papers_quality():
    quality, vertices = Quality(PROBLEM, v4), survey(subproblems_for(PROBLEM)).corners
    assert (quality.best, quality.worst) == pytest.approx((42.4229, 35.5093), abs=1e-4)
    assert quality([16.517, -0.885, 18.970]) == pytest.approx(100, abs=0.01)
    assert vertices[v4(vertices).argmin()] == pytest.approx((-7.25, 14.5, -3.625))
    final = [18.96599, -2.52878, 20.36740]
    assert quality(final) == pytest.approx(97.87, abs=0.01)
    assert Quality(PROBLEM, value_function("l4", PROBLEM))(final) == pytest.approx(97.87, abs=0.01)


def test_printed_network():
    network = printed_network()
    assert network(torch.tensor([0.78, 0.16, 0.76])).item() == pytest.approx(0.3514, abs=1e-4)
    papers_point = scaled_subproblems().normalize(np.array([19.16292, -4.44382, 24.18538]))
    assert network(torch.tensor(papers_point)).item() == pytest.approx(0.51384, abs=1e-5)


def test_step_5_finds_the_printed_networks_maximum():
    network, subproblems = printed_network(), scaled_subproblems()
    known = dispersed(subproblems, 7, np.random.default_rng(0))
    optimum = maximize(subproblems, mean_of(network, network.weights.detach()), OnFront(known))
    assert optimum.value == pytest.approx(0.51477, abs=1e-5)
    assert optimum.solution.z == pytest.approx((18.556, -3.786, 23.719), abs=5e-3)


def test_autograd_agrees_with_the_three_point_formula():
    network = printed_network()
    surrogate = mean_of(network, network.weights.detach()).with_gradients
    points, steps = np.random.default_rng(0).random((5, 1, 3)), 0.001 * np.eye(3)
    estimate = (surrogate(points + steps)[0] - surrogate(points - steps)[0]) / 0.002
    assert surrogate(points)[1][:, 0] == pytest.approx(estimate, abs=1e-5)


@pytest.mark.parametrize(("method", "seeds"), [("ffann", 2), ("tchebycheff", 10)])
def test_quality_on_the_example(method, seeds):
    """With the paper's own weights, the central solution scores 98.3 without any question."""
    value = value_function("l4", PROBLEM, [1, 4, 1])
    quality = Quality(PROBLEM, value)
    trials = [run_trial(PROBLEM, value, method, seed, quality=quality) for seed in range(seeds)]
    assert_learned(PROBLEM, quality, np.mean([trial.quality for trial in trials]), 97)
