import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import prefnet
from prefnet import PrefnetError, Problem, SimulatedDM, Study
from prefnet.benchmark import paper_example
from solvers.dialogue import ahp
from solvers.subproblems.engines import highs
from tests.helpers import CASES, METHODS, QUICK, assert_efficient, run, simulated

pytestmark = pytest.mark.hasty

PROBLEM = paper_example()
INTEGER = prefnet.load_problem(CASES / "large-offset.toml")


def begin(method, **options):
    problem = INTEGER if method in ("acp", "aksoy", "cones") else PROBLEM
    extra = {"utopian": {"losses": [12, 12, 12]}, "ffann": {"warm_start": True}}.get(method, {})
    rounds = {"rounds": 3} if method in METHODS[:3] else {}
    return Study(
        problem, method, seed=3, **QUICK.get(method, {}) | extra | rounds | options
    ), simulated(problem, "l4")


@pytest.mark.parametrize("method", METHODS)
def test_reopening_and_undoing_change_nothing(method):
    unbroken, person = begin(method)
    expected = run(unbroken, person)
    begin(method, path="s.json")
    for number, question in enumerate(expected):
        study = Study.load("s.json")
        assert study.ask() is study.ask()
        assert study.ask().options.tolist() == question.options.tolist()
        study.tell(person.answer(question))
        if number == 0:
            study.ask()
            study.undo()
            assert study.history == []
            study.tell(person.answer(study.ask()))
    assert Study.load("s.json").result.to_dict() == unbroken.result.to_dict()


@pytest.mark.parametrize("answers", [0, 1, 2])
@pytest.mark.parametrize("method", METHODS)
def test_finishing_early_gives_a_nondominated_solution(method, answers):
    study, person = begin(method)
    run(study, person, answers)
    result = study.finish()
    assert result.questions == len(study.history)
    assert_efficient(study.problem, result.z)
    assert study.ask() is None
    study.undo()
    assert len(study.history) == result.questions


def test_opening_needs_no_solver(monkeypatch):
    study, person = begin("tchebycheff", path="s.json")
    run(study, person, 1)
    shown = study.ask().options
    monkeypatch.delattr(highs, "maximize")
    assert Study.load("s.json").ask().options.tolist() == shown.tolist()


def test_revising_an_earlier_rating_keeps_the_later_ones():
    study, _ = begin("ffann", path="s.json")
    first = study.ask()
    for ratings in ([10, 20, 30, 40], [50, 50, 50, 50], [60, 10, 10, 10]):
        study.ask()
        study.tell(ratings)
    assert study.result.z.tolist() == study.history[2][0].options[0].tolist()
    study.revise(0, [10, 99, 30, 40])
    assert (study.result.z.tolist(), study.result.questions) == (first.options[1].tolist(), 3)
    assert json.loads(Path("s.json").read_text())["withdrawn"][0]["answer"] == [10, 20, 30, 40]


def test_exact_methods_point_to_undo():
    study, person = begin("acp")
    run(study, person, 1)
    with pytest.raises(PrefnetError, match="undo"):
        study.revise(0, 1)


def test_nothing_is_saved_without_a_path_and_nothing_is_overwritten():
    run(*begin("tchebycheff"))
    assert list(Path().iterdir()) == []
    Path("s.json").write_text("precious")
    with pytest.raises(PrefnetError, match="already exists"):
        begin("tchebycheff", path="s.json")
    assert Path("s.json").read_text() == "precious"


def test_a_study_on_python_objects_checks_their_fingerprint():
    def ball(radius):
        x = cp.Variable(2)
        return Problem.from_cvxpy(
            {"a": cp.Maximize(x[0]), "b": cp.Maximize(x[1])}, [cp.norm(x) <= radius]
        )

    shown = Study(ball(1), "tchebycheff", path="s.json").ask().options
    with pytest.raises(PrefnetError, match="problem="):
        Study.load("s.json")
    with pytest.raises(PrefnetError, match="differs"):
        Study.load("s.json", problem=ball(2))
    assert Study.load("s.json", problem=ball(1)).ask().options.tolist() == shown.tolist()


@pytest.mark.parametrize(
    ("feedback", "answer", "message"),
    [
        ("ratings", [1, 2], "Expected 4 ratings, but got 2"),
        ("ratings", [1, 2, float("nan"), 4], "place 3"),
        ("ratings", "good", "a list of 4"),
        ("ahp", [0] * 10, "place 1"),
        ("ranking", [0, 1, 2], "leaves out D"),
        ("ranking", [0, 1, 2, 2], "C is named twice"),
        ("choice", 4, "from 0 to 3"),
        ("choice", None, "index"),
        ("best-worst", [1, 1], "B cannot be both"),
        ("best-worst", [1, 2, 3], "two indices"),
        ("best-worst", [0, 4], "from 0 to 3"),
    ],
)
def test_a_bad_answer_leaves_the_question_open(feedback, answer, message):
    study, _ = begin("tchebycheff", feedback=feedback)
    question = study.ask()
    with pytest.raises(PrefnetError, match=message):
        study.tell(answer)
    assert study.ask() is question


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ffan"}, 'Did you mean "ffann"'),
        ({"round": 3}, 'Did you mean "rounds"'),
        ({"rounds": 0}, "rounds must be"),
        ({"seed": -1}, "seed must be"),
        ({"method": "ffann", "feedback": "choice"}, '"ensemble" takes every kind'),
        ({"method": "utopian", "losses": {"z9": 1}}, '"z9"'),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(PrefnetError, match=message):
        Study(PROBLEM, path="s.json", **options)
    assert not Path("s.json").exists()


def test_the_simulated_noise_is_a_share_of_the_scale():
    question = Study(PROBLEM, "tchebycheff", feedback="ratings").ask()
    person = SimulatedDM(lambda z: 7 * z.sum(axis=-1), noise=0.03)
    ratings = np.array([person.answer(question) for _ in range(400)])
    exact = (question.options - question.nadir).sum(axis=1) / (
        question.ideal - question.nadir
    ).sum()
    assert ratings.mean(axis=0) == pytest.approx(100 * exact, abs=0.5)
    assert ratings.std(axis=0).mean() == pytest.approx(3, rel=0.05)


def test_consistent_ratios_give_back_the_ratings():
    study, person = begin("ffann", feedback="ahp")
    question = study.ask()
    ratios = person.answer(question)
    ratings = np.array(person.answer(begin("ffann")[0].ask())) / 100
    for given in (ratios, [None, *ratios[1:-1], None]):
        values, consistency = ahp.priorities(question, given)
        assert (values[:-1], consistency) == (pytest.approx(ratings), pytest.approx(0, abs=1e-9))
    ratios[question.pairs.index((1, 3))] *= 20
    study.tell(ratios)
    assert "most inconsistent judgment is B against D" in study.ask().notes[0]


def test_the_power_method_agrees_with_numpy():
    upper = np.triu(np.random.default_rng(0).normal(size=(6, 6)), 1)
    matrix = np.exp(upper - upper.T)
    vector, value = ahp.principal_eigenvector(matrix)
    assert value == pytest.approx(np.linalg.eigvals(matrix).real.max())
    assert matrix @ vector == pytest.approx(value * vector)
