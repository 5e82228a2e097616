"""A model that counts as large, against SciPy's solves and a study that solves for every option."""

import numpy as np
import pytest

import prefnet
from experiments.large_models import hourly_plan, weighted_sum
from prefnet import Problem, Study
from solvers.subproblems.engines import highs
from tests.helpers import assert_efficient, assert_feasible, run, simulated

pytestmark = pytest.mark.hasty

PLAN = hourly_plan(96)


@pytest.fixture
def problem(set_effort):
    set_effort(large_rows=100)
    return Problem.linear(**PLAN, sense="min")


def test_ties_are_broken_as_by_a_floor(problem):
    found = prefnet.ranges(problem)
    ends = np.array([weighted_sum(PLAN, np.array(w)) for w in ([1, 1e-3], [1e-8, 1])])
    assert found.ideal == pytest.approx(ends.min(axis=0), rel=1e-7, abs=1e-3)
    assert found.nadir == pytest.approx(ends.max(axis=0), rel=1e-5)
    assert found.nadir_is_exact


def test_a_question_takes_few_solves_and_the_result_is_exact(problem, monkeypatch):
    solves, maximize = [], highs.maximize

    def counting(costs, region, **options):
        solves[-1] += len(costs) > 100
        return maximize(costs, region, **options)

    study, person = Study(problem, rounds=3), simulated(problem)
    monkeypatch.setattr(highs, "maximize", counting)
    for _ in range(3):
        solves.append(0)
        question = study.ask()
        assert len(question.options) == 7
        assert question.x @ PLAN["C"].T == pytest.approx(question.options)
        study.tell(person.answer(question))
    assert solves[0] == 3
    assert max(solves[1:]) <= 2
    result = study.finish()
    assert_feasible(problem, result)
    assert_efficient(problem, result.z)
    value = prefnet.benchmark.value_function("l2", problem, "random", seed=1)
    assert prefnet.benchmark.Quality(problem, value, concave=True)(result.z) > 99.5


def test_a_study_with_a_limit_resumes_exactly(problem):
    ranges = prefnet.ranges(problem)
    limit = ranges.nadir[1] / 5
    options = {"rounds": 2, "limits": {"f2": limit}}
    unbroken = run(Study(problem, **options), simulated(problem))
    Study(problem, path="s.json", **options)
    person = simulated(problem)
    for question in unbroken:
        study = Study.load("s.json")
        assert np.array_equal(study.ask().options, question.options)
        assert (question.options[:, 1] <= limit).all()
        study.tell(person.answer(question))
