import re

import cvxpy as cp
import numpy as np
import pytest
import torch
from scipy.spatial.distance import pdist

import prefnet
from experiments.common import read_knapsack
from prefnet import Problem, SimulatedDM, Study
from prefnet.benchmark import Quality, paper_example, random_problem, run_trial, value_function
from prefnet.models import ConcaveNetwork
from prefnet.models.surrogate import mean_of
from solvers.search.maximum import maximize
from solvers.search.on_front import OnFront
from solvers.search.tangents import CERTIFIED_GAP
from solvers.subproblems import subproblems_for
from tests.haste import result_of_hasty_rounds
from tests.helpers import (
    EXAMPLES,
    QUICK,
    assert_efficient,
    assert_learned,
    public_data,
    run,
    simulated,
    small_integer_program,
)

PROBLEM = paper_example()
FEEDBACK = ["ratings", "ahp", "ranking", "choice", "pairs", "best-worst"]


def step_5(problem):
    network = ConcaveNetwork(3).reset(4, seed=3)
    subproblems, found = subproblems_for(problem), prefnet.ranges(problem)
    subproblems.rescale(found.ideal, found.nadir)
    surrogate = mean_of(network, network.weights.detach())
    optimum = maximize(subproblems, surrogate, OnFront(guesses=np.full((1, 3), 0.5)))
    assert optimum.bound - optimum.value <= CERTIFIED_GAP
    return network, subproblems, optimum


@pytest.mark.parametrize("is_round", [False, True])
def test_step_5_agrees_with_a_conic_solver(is_round):
    x = cp.Variable(6, nonneg=True)
    linear = PROBLEM.matrices
    limits = [linear.region.matrix @ x <= linear.region.row_upper, *([cp.norm(x) <= 3] * is_round)]
    z = linear.costs @ x
    network, subproblems, optimum = step_5(
        Problem.from_cvxpy({i: cp.Maximize(z[i]) for i in range(3)}, limits)
    )
    members = network.to_cvxpy(network.weights, 1 + (z - subproblems.ideal) / subproblems.span)
    best = cp.Problem(cp.Maximize(sum(members) / 4), limits).solve(solver="CLARABEL")
    assert optimum.value == pytest.approx(best, abs=2 * CERTIFIED_GAP)


@pytest.mark.parametrize("as_table", [False, True])
def test_step_5_agrees_with_brute_force(as_table):
    problem, front = small_integer_program(1, objectives=3, items=10)
    network, subproblems, optimum = step_5(Problem.from_points(front) if as_table else problem)
    values = network(torch.tensor(subproblems.normalize(front))).mean(dim=0)
    assert optimum.solution.z.tolist() == front[values.argmax()].tolist()


@pytest.mark.parametrize("feedback", FEEDBACK)
def test_every_kind_of_feedback_leads_near_the_optimum(feedback):
    value = value_function("l4", PROBLEM, [3, 1, 2])
    quality, reached = Quality(PROBLEM, value, concave=True), []
    # Four picks say so little that one run's path turns on the machine's rounding.
    for seed in range(5 if feedback == "choice" else 1):
        candidates = 3 if feedback == "pairs" else 6
        study = Study(PROBLEM, seed=seed, feedback=feedback, rounds=4, candidates=candidates)
        questions = run(study, SimulatedDM(value))
        reached.append(quality(study.result.z))
        span = study.ranges.ideal - study.ranges.nadir
        assert all(pdist(own.options / span, "chebyshev").min() > 0.01 for own in questions)
        assert len(questions) == (11 if feedback == "pairs" else 4)
    assert_learned(PROBLEM, quality, np.median(reached), 98)


@pytest.mark.parametrize(
    ("name", "architecture", "least"), [("linf", "concave", 99), ("s-shaped", "monotone", 99)]
)
def test_the_answers_choose_the_architecture(name, architecture, least):
    problem = random_problem(4, 6, 10, seed=7)
    value = value_function(name, problem, "random", seed=7)
    result = prefnet.solve(problem, SimulatedDM(value))
    assert result.model.network.name == architecture
    quality = Quality(problem, value)
    assert_learned(problem, quality, quality(result.z), least)


def test_noise_is_noticed():
    person = simulated(PROBLEM, noise=0.05)
    result = result_of_hasty_rounds(Study(PROBLEM, model="concave"), person.answer, 5)
    assert result.learned["noise"] == pytest.approx(0.05, rel=0.4)


def test_a_published_knapsack():
    problem, front = read_knapsack(public_data("knapsack/random_3D_25_1.in"))
    value = value_function("l2", problem, [6, 1, 2])
    quality = Quality(problem, value, front)
    assert_learned(
        problem, quality, run_trial(problem, value, quality=quality, rounds=3).quality, 99.5
    )


def test_trade_off_rates_are_in_the_users_units():
    hours = np.linspace(0, 40, 200)
    points = np.c_[hours, 400 * np.sqrt(hours)]
    problem = Problem.from_points(
        points, ["min", "max"], names=["time", "pay"], units=["hours", "EUR"]
    )
    study = Study(problem, rounds=3)
    questions = run(study, SimulatedDM(lambda z: z[..., 1] - 38 * z[..., 0]))
    (rate,) = study.result.learned["tradeoffs"]
    assert (rate["objective"], rate["reference"], rate["value"]) == (
        "time",
        "pay",
        pytest.approx(38, rel=0.03),
    )
    assert rate["low"] <= rate["value"] <= rate["high"]
    assert re.search("1 hour less of time is worth about 3[789] EUR of pay", repr(study.result))
    assert study.result.learned["left_to_gain"] < 0.002
    assert [question.may_stop for question in questions] == [False, False, True]


@pytest.mark.parametrize("feedback", FEEDBACK)
@pytest.mark.hasty
def test_nonsense_ties_and_skips_never_crash(feedback):
    rng = np.random.default_rng(0)
    study = Study(PROBLEM, feedback=feedback, **QUICK["ensemble"] | {"rounds": 5, "candidates": 2})
    for turn in range(12):
        if (question := study.ask()) is None:
            break
        count = len(question.options)
        nonsense = {
            "ratings": [None, 50] if turn == 1 else rng.uniform(0, 100, count),
            "ahp": [None, 9, 9] if turn == 1 else rng.choice([9, 1 / 9], len(question.pairs)),
            "ranking": [list(range(count))] if turn == 1 else rng.permutation(count),
            "choice": [0, 1] if turn == 1 else count - 1,
            "best-worst": rng.permutation(count)[:2],
            "pair": "tie" if turn == 1 else turn % 2,
        }
        study.tell("skip" if turn in (0, 3) else nonsense[question.kind])
    assert_efficient(PROBLEM, study.result.z)


def test_an_own_module_in_a_saved_study():
    module = torch.nn.Sequential(torch.nn.Linear(3, 4), torch.nn.Softplus(), torch.nn.Linear(4, 1))
    person = simulated(PROBLEM)
    run(Study(PROBLEM, path="s.json", model=module, rounds=3, members=4), person, 2)
    with pytest.raises(prefnet.PrefnetError, match="model="):
        Study.load("s.json")
    study = Study.load("s.json", model=module)
    run(study, person)
    quality = Quality(PROBLEM, value_function("l2", PROBLEM, "random", 1), concave=True)
    assert_learned(PROBLEM, quality, quality(study.result.z), 98)
    assert 0 < study.result.model.predict(study.result.z) < 100


def test_ratings_that_no_network_fits_are_believed():
    columns = (["Battery hours", "Benchmark", "Repair score"], ["Price", "Weight kg"])
    study = Study(Problem.from_table(EXAMPLES / "laptops.csv", *columns))
    options = study.ask().options
    study.tell([50, 60, 70, 20, 30, 40, 80])
    assert study.finish().z.tolist() == options[-1].tolist()
