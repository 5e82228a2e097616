"""Quick solves of integer models, against brute force and against the strict way."""

import itertools
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import prefnet
from experiments import scarce_models
from experiments.integer_models import depots, knapsack, partitioning
from prefnet import Problem, Study
from prefnet.benchmark import Quality, value_function
from solvers.search.enumeration import rest_of_front
from solvers.statements.dominance import nondominated
from solvers.subproblems import subproblems_for
from solvers.subproblems.watch import Watch, watching
from tests.helpers import (
    QUICK,
    assert_efficient,
    assert_feasible,
    assert_learned,
    is_among,
    run,
    simulated,
    small_integer_program,
)


def front_of(problem):
    matrices = problem.matrices
    grid = np.array(list(itertools.product((0, 1), repeat=len(problem.variables))))
    z = (
        grid[(grid @ matrices.region.matrix.T <= matrices.region.row_upper).all(axis=1)]
        @ matrices.costs.T
    )
    return z[nondominated(z)]


def hard(seed=0, rows=10, items=100):
    rng = np.random.default_rng(seed)
    weights = rng.integers(1, 1000, (rows, items))
    costs = weights.mean(axis=0).round() + rng.integers(0, 200, (2, items))
    return Problem.linear(costs, weights, weights.sum(axis=1) // 2, bounds=(0, 1), integer=True)


@pytest.mark.parametrize("strict", [False, True])
def test_no_known_solution_dominates_an_option_and_the_result_is_on_the_front(strict):
    problem = knapsack(4, 13)
    front, value = front_of(problem), value_function("linf", problem, "random", 3)
    study, seen = Study(problem, strict=strict), np.empty((0, 3))
    for question in run(study, prefnet.SimulatedDM(value)):
        seen = np.r_[seen, question.options]
        for z in question.options:
            assert not ((seen >= z).all(axis=1) & (seen > z).any(axis=1)).any()
            assert is_among(z, front) or not strict
    assert is_among(study.result.z, front)
    assert study.ranges.ideal.tolist() == front.max(axis=0).tolist()
    assert not any("proved" in note for note in study.result.notes)
    quality = Quality(problem, value, front)
    assert_learned(problem, quality, quality(study.result.z), 99.5)


@pytest.mark.parametrize(
    "problem", [depots(0, 14, 12), partitioning(0, 8, 40)], ids=["mixed", "whole"]
)
@pytest.mark.hasty
def test_a_quick_study_resumes_exactly_and_keeps_a_limit(problem):
    found = prefnet.ranges(problem)
    options = QUICK["ensemble"] | {"limits": {"f2": (found.ideal[1] + found.nadir[1]) / 2}}
    person, study = simulated(problem), Study(problem, path="s.json", **options)
    while (question := study.ask()) is not None:
        study.tell(person.answer(question))
        study = Study.load("s.json")
    assert study.result.to_dict() == prefnet.solve(problem, person, **options).to_dict()
    assert study.result.z[1] <= options["limits"]["f2"]
    assert_feasible(problem, study.result)
    assert_efficient(problem, study.result.z)


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_the_rest_of_a_front_is_found_from_any_known_points(objectives):
    problem, front = small_integer_program(2, objectives)
    subproblems, found = subproblems_for(problem), prefnet.ranges(problem)
    subproblems.rescale(found.ideal, found.nadir)
    known = [subproblems.tchebycheff(np.ones(objectives))]
    assert not rest_of_front(subproblems, known, 1, 1000)[1]
    rest, is_whole = rest_of_front(subproblems, known, 1000, 1000)
    assert is_whole
    assert sorted(tuple(s.z) for s in known + rest) == sorted(map(tuple, front))


def test_once_a_front_is_shown_whole_nothing_more_is_solved():
    problem = Problem.linear([[1] * 14, [-1] * 14], [[1] * 14], [3], bounds=(0, 1), integer=True)
    study, watch = Study(problem), Watch()
    assert sorted(study.ask().options[:, 0]) == [0, 1, 2, 3]
    study.tell([10, 20, 30, 40])
    with watching(watch):
        assert study.ask() is None
    assert (watch.solves, study.result.z.tolist()) == (0, study.history[0][0].options[3].tolist())


@pytest.mark.hasty
def test_a_model_too_hard_to_prove_still_gives_a_question_and_its_gap(set_effort):
    set_effort(proof_nodes=5)
    problem = hard(rows=5, items=60)
    study = Study(problem, **QUICK["ensemble"] | {"rounds": 1})
    assert len(run(study, simulated_on(study))[0].options) == 4
    assert not study.ranges.ideal_is_exact
    assert any("best value of f1 is not proved: the gap is" in n for n in study.result.notes)
    assert any("not proved that no solution is better" in n for n in study.result.notes)
    assert not any("time limit" in note for note in study.result.notes)
    assert_feasible(problem, study.result)


def simulated_on(study):
    return prefnet.SimulatedDM(lambda z: (z / study.ranges.ideal).sum(axis=-1))


def test_a_hurried_search_goes_on_with_what_it_has():
    study = Study(knapsack(0, 30), **QUICK["ensemble"])
    with watching(Watch(is_hurried=True)):
        assert len(study.ask().options) == 4
    assert "You cut a search short" in " ".join(study.finish().notes)


@pytest.mark.parametrize("in_terminal", [True, False])
def test_ctrl_c_hurries_the_terminal_and_stops_a_script(in_terminal):
    script = f"""
import contextlib, os, signal, threading, numpy as np, prefnet
from prefnet.ui.screen import Screen
signal.signal(signal.SIGINT, signal.default_int_handler)
rng = np.random.default_rng(0)
rows = rng.integers(1, 1000, (30, 250))
costs = rows.mean(axis=0).round() + rng.integers(0, 200, (2, 250))
problem = prefnet.Problem.linear(costs, rows, rows.sum(axis=1) // 2, bounds=(0, 1), integer=True)
prefnet.ranges(prefnet.Problem.linear(np.eye(2), bounds=(0, 1)))
threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT)).start()
with Screen().busy("") if {in_terminal} else contextlib.nullcontext():
    print(*prefnet.ranges(problem).notes)
"""
    ended = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120
    )
    assert ("the gap is" in ended.stdout) == in_terminal
    assert ("KeyboardInterrupt" in ended.stderr) != in_terminal


@pytest.mark.hasty
def test_another_solver_gives_the_same_answers(cli, monkeypatch):
    problem = knapsack(4, 17)
    front = front_of(problem)
    # No integer solve by HiGHS.
    monkeypatch.setattr("solvers.subproblems.engines.highs._reporting", None)
    Study(problem, path="s.json", solver="scip", **QUICK["ensemble"]).ask()
    study = Study.load("s.json")
    run(study, simulated_on(study))
    assert study.ranges.ideal.tolist() == front.max(axis=0).tolist()
    assert is_among(study.result.z, front)
    x = cp.Variable(2)
    disc = Problem.from_cvxpy([cp.Maximize(x[0]), cp.Maximize(x[1])], [cp.norm(x) <= 2])
    assert prefnet.ranges(disc, solver="SCIP").ideal == pytest.approx([2, 2], abs=1e-4)
    with pytest.raises(prefnet.PrefnetError, match="CLARABEL cannot solve this kind"):
        prefnet.ranges(problem, solver="CLARABEL")
    with pytest.raises(prefnet.PrefnetError, match='"Simplex" is not installed'):
        Study(problem, solver="Simplex")


def test_a_tight_equality_still_gets_its_whole_front_asked_about():
    worth = [70, 50, 20, 64, 14, 88, 85, 85, 10, 96, 97, 62, 83, 78, 79, 23, 14, 0]
    handling = [33, 28, 58, 85, 76, 48, 58, 65, 78, 20, 79, 26, 61, 54, 86, 77, 25, 1]
    weights = [1111, 1260, 1227, 948, 1912, 989, 1451, 998, 1118, 1978, 697, 1411, 1082, 1477]
    weights += [1608, 926, 1474, 1]
    bounds, is_whole = [(0, 1)] * 17 + [(0, 0.5)], [True] * 17 + [False]
    problem = Problem.linear(
        [worth, handling], None, None, [weights], [12814], bounds, is_whole, ["max", "min"]
    )
    options = Study(problem).ask().options
    assert sorted(options.round(6).tolist()) == [[514, 480], [730, 497], [764, 697]]


@pytest.mark.parametrize("seed", [7, 10, 11])  # the front of the second is a single point
def test_scarce_solutions_against_enumeration(seed):
    found = scarce_models.measured(seed)
    assert found["is_asked"] == (found["points"] > 1)
    assert found["is_best"]


def test_a_search_that_finds_nothing_new_does_not_claim_that_nothing_is_left():
    class Blind(prefnet.RoundMethod):
        def propose(self, context, state, count):
            return []

    result = Study(prefnet.benchmark.paper_example(), Blind()).result
    assert "Others may exist" in result.notes[0]
