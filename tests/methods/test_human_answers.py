"""`ensemble` with people who round, rescale, slip and reject."""

from functools import partial

import numpy as np
import pytest
import torch
from torch import nn

import prefnet
from prefnet import PreferenceModel, Preferences, PrefnetError, Problem, SimulatedDM, Study
from prefnet.benchmark import Quality, value_function
from prefnet.methods.acquisition import KnowledgeGradient, ValueOfPick
from tests.haste import result_of_hasty_rounds
from tests.helpers import assert_learned, run

ROWS = np.abs(np.random.default_rng(0).normal(size=(400, 3)))
ROWS /= np.linalg.norm(ROWS, axis=1, keepdims=True)
TABLE = Problem.from_points(ROWS)
VALUE = value_function("l2", TABLE, [1, 4, 2])
QUALITY = Quality(TABLE, VALUE)


@pytest.mark.parametrize(
    ("habits", "feedback"),
    [("human", "ratings"), ("by_rank=1, shift=8", "ratings"), ("slips=0.1", "ranking")],
)
def test_habits_do_not_mislead_it(habits, feedback):
    study = Study(TABLE, feedback=feedback, rounds=4)
    questions = run(study, SimulatedDM(VALUE, 0.02, habits=habits))
    assert_learned(TABLE, QUALITY, QUALITY(study.result.z), 97)
    for question in questions[1:]:
        assert len(question.options) == 7 + (feedback == "ranking")
        assert "best so far" in question.tags[0]
        assert not any("scale:" in note for note in question.notes)


def test_a_cut_off_is_found_respected_and_named():
    problem = Problem.from_points(
        ROWS * [1, 1, -2000] + [0, 0, 2500],
        ["max", "max", "min"],
        names=["a", "b", "price"],
        units=["", "", "EUR"],
    )

    def value(z):
        return (3 * z[..., 0] + z[..., 1] + 0.3) * (z[..., 2] <= 1500)

    result = prefnet.solve(problem, SimulatedDM(value, resolution=5))
    quality = Quality(problem, value)
    assert_learned(problem, quality, quality(result.z), 97)
    (found,) = result.learned["cut_offs"]
    assert found["objective"] == "price"
    assert (found["low"], found["high"]) == pytest.approx((1500, 1500), abs=60)
    assert any("anything with price above about 1," in note for note in result.notes)
    result.model.save("m.json")
    within, beyond = PreferenceModel.load("m.json").predict([[0.8, 0.3, 1350], [0.8, 0.3, 1850]])
    assert (within > 50, beyond < 10) == (True, True)


def test_either_this_or_that():
    def value(z):
        return np.maximum(z[..., 0], 1.3 * np.minimum(z[..., 1], z[..., 2]))

    result = result_of_hasty_rounds(Study(TABLE), SimulatedDM(value, 0.02, resolution=5).answer, 5)
    quality = Quality(TABLE, value)
    assert_learned(TABLE, quality, quality(result.z), 97)
    assert result.model.network.name == "flexible"


@pytest.mark.hasty
def test_a_concave_person_gets_a_model_for_cvxpy_and_no_remarks():
    person = SimulatedDM(VALUE, resolution=5)
    result = prefnet.solve(TABLE, person, rounds=3)
    assert (result.model.network.name, result.learned["cut_offs"]) == ("concave", [])
    assert not any("slip" in note or "fit" in note for note in result.notes)
    assert all(rate["high"] < 25 * rate["low"] for rate in result.learned["tradeoffs"])


def test_a_slip_is_pointed_to_and_not_followed():
    study, person = Study(TABLE, rounds=4), SimulatedDM(VALUE, resolution=5)
    run(study, person, 2)
    ratings = person.answer(study.ask())
    worst = int(np.argmin(ratings))
    name = study.ask().names[worst]
    study.tell([*ratings[:worst], 100, *ratings[worst + 1 :]])
    asked = study.ask()
    assert f"You gave 100 to {name} in round 3" in asked.notes[0]
    assert study.history[2][0].ids[worst] in asked.ids[1:]  # shown again, in case it was meant
    run(study, person)
    assert_learned(TABLE, QUALITY, QUALITY(study.result.z), 98)


@pytest.mark.parametrize("seed", range(3))
def test_random_answers_are_said_to_fit_badly(seed):
    study, rng = Study(TABLE, rounds=4), np.random.default_rng(seed)
    result = result_of_hasty_rounds(study, lambda _: 5 * rng.integers(1, 20, 7), 4)
    assert any("do not fit any one preference" in note for note in result.notes)


def test_a_tie_draws_no_remark_and_a_whole_table_promises_no_gain():
    study = Study(Problem.from_points([[0, 9], [5, 6], [6, 5], [9, 0]]))
    study.tell([70 if min(z) else 30 for z in study.ask().options])
    (only_note,) = study.result.notes
    assert ("ended early" in only_note, study.result.learned["left_to_gain"]) == (True, 0)
    assert "gain" not in repr(study.result)


@pytest.mark.hasty
def test_a_short_table_still_fills_each_round():
    study = Study(Problem.from_points(ROWS[:9]))
    assert [
        len(set(question.ids)) for question in run(study, SimulatedDM(VALUE, resolution=5))
    ] == [7, 7]


@pytest.mark.parametrize("resolution", [0, 5])
def test_the_best_so_far_follows_a_revision(resolution):
    study = Study(TABLE, max_iter=4)
    first = study.ask()
    study.tell(SimulatedDM(lambda z: z[..., 0], resolution=resolution).answer(first))
    study.ask()
    study.revise(0, 100 * first.options[:, 1])
    assert study.best.z[1] == first.options[:, 1].max()


@pytest.mark.hasty
def test_a_sampled_study_resumes_exactly():
    options, person = {"rounds": 3, "max_iter": 3}, SimulatedDM(VALUE, resolution=5)
    run(Study(TABLE, path="s.json", **options), person, 2)
    resumed = Study.load("s.json")
    run(resumed, person)
    assert resumed.result.to_dict() == prefnet.solve(TABLE, person, **options).to_dict()


def test_the_rules_value_a_question_as_enumeration_does():
    """Two members, and two finalists that each is sure of."""
    finalists, values = np.eye(2), np.array([[0.5, 0.6, 0.9], [0.5, 0.4, 0.1]])
    noise = np.pi / 6**0.5 / 10
    worths = ValueOfPick(finalists, noise)(values, values[:, :1])
    assert worths == pytest.approx(1 / (1 + np.exp([0, -1, -4])))
    rule = KnowledgeGradient(finalists, 0.1, seed=0)
    gains = rule(values, np.empty((2, 0))) - 0.5
    spreads = values.std(axis=0)
    expected = 0.5 * spreads / np.sqrt(spreads**2 + 0.05**2 + 0.1**2) * (2 / np.pi) ** 0.5
    assert gains == pytest.approx(expected, rel=0.2)


def test_an_own_acquisition_rule_decides_and_is_asked_for_again():
    def worst_first(values, reached):
        assert (values.shape[0], reached.shape) == (5, (5,))
        return -values.mean(axis=0)

    means, options = [], {"members": 5, "rounds": 3, "max_iter": 4}
    for path, rule in (
        ("own.json", worst_first),
        ("usual.json", lambda values, _: values.mean(axis=0)),
    ):
        study = Study(TABLE, path=path, acquisition=rule, **options)
        run(study, SimulatedDM(VALUE), 1)
        means.append(np.mean([QUALITY(z) for z in study.ask().options]))
    assert means[0] < means[1] - 5
    with pytest.raises(PrefnetError, match='own acquisition, "worst_first"'):
        Study.load("own.json")
    study = Study.load("own.json", acquisition=worst_first)
    run(study, SimulatedDM(VALUE))
    study = Study(TABLE, acquisition=lambda values, _: values, **options)
    with pytest.raises(PrefnetError, match="one number for each"):
        run(study, SimulatedDM(VALUE))


def population(model="concave", order=(0, 1, 2), sense="max"):
    rng = np.random.default_rng(1)
    points = rng.random((20, 10, 3))
    ratings = [
        value_function("l2", TABLE, w)(z)
        for w, z in zip(rng.dirichlet([10, 40, 20], 20), points, strict=True)
    ]
    names = [f"f{i + 1}" for i in order]
    group = np.repeat(range(20), 10)
    data = Preferences.ratings(
        points.reshape(-1, 3)[:, order], np.ravel(ratings), sense, group, names=names
    )
    return prefnet.fit(data, model, members=2, max_iter=30)


@pytest.mark.parametrize(("model", "order"), [("concave", (2, 0, 1)), ("ffann", (0, 1, 2))])
@pytest.mark.hasty
def test_a_prior_gives_a_head_start_and_is_saved_with_the_study(model, order):
    Study(TABLE, path="s.json", prior=population(model, order))
    study = Study.load("s.json")
    assert_learned(TABLE, QUALITY, QUALITY(study.finish().z), 96)
    study.undo()
    run(study, SimulatedDM(VALUE, resolution=5), 1)
    assert_learned(TABLE, QUALITY, QUALITY(Study.load("s.json").finish().z), 96)


@pytest.mark.parametrize("resolution", [0, 5])
@pytest.mark.hasty
def test_answers_overrule_a_wrong_prior(resolution):
    value = value_function("l2", TABLE, [6, 1, 1])
    quality = Quality(TABLE, value)
    person = SimulatedDM(value, resolution=resolution)
    result = prefnet.solve(TABLE, person, prior=population(), rounds=4)
    assert_learned(TABLE, quality, quality(result.z), 97)


def test_a_prior_leaves_a_monotone_model_monotone():
    study = Study(TABLE, model="monotone", prior=population("monotone"), rounds=1, max_iter=4)
    run(study, SimulatedDM(VALUE, resolution=5))
    assert study.result.learned["cut_offs"] == []


@pytest.mark.filterwarnings("ignore:Training diverged")
def test_a_prior_for_an_own_module_with_running_statistics():
    torch.manual_seed(0)
    module = nn.Sequential(nn.Linear(3, 4), nn.BatchNorm1d(4), nn.Tanh(), nn.Linear(4, 1))
    options = {"model": module, "trainer": partial(torch.optim.Adam, lr=0.05)}
    study = Study(TABLE, path="s.json", prior=population(), max_iter=90, members=3, **options)
    run(study, SimulatedDM(VALUE), 2)
    model = Study.load("s.json", **options).finish().model
    assert np.corrcoef(model.predict(ROWS), VALUE(ROWS))[0, 1] > 0.8


def test_rows_left_blank_leave_something_to_gain():
    study = Study(Problem.from_points(ROWS[:6]))
    study.ask()
    study.tell([10, *[None] * 5])
    assert study.result.learned["left_to_gain"] > 0.01


def test_a_few_ratings_that_fit_by_chance_are_not_called_precise():
    result = prefnet.solve(TABLE, SimulatedDM(VALUE), rounds=1, candidates=4)
    assert result.learned["noise"] > 0.01


@pytest.mark.filterwarnings("ignore:The data say")
@pytest.mark.filterwarnings("ignore:The model predicts these judgments no better")
@pytest.mark.hasty
def test_a_prior_must_be_about_the_same_objectives():
    with pytest.raises(PrefnetError, match='"f1" as "min"'):
        Study(TABLE, prior=population(sense="min"))
    with pytest.raises(PrefnetError, match="The prior is about"):
        Study(Problem.from_points(np.eye(2)), prior=population())
    with pytest.raises(PrefnetError, match="must be a model"):
        Study(TABLE, prior="people.model.json")


@pytest.mark.hasty
def test_a_result_from_the_prior_alone_says_that_it_is_a_stand_ins():
    assert any("prefnet.optimize" in own for own in Study(TABLE, prior=population()).finish().notes)


@pytest.mark.hasty
def test_a_sampler_that_was_cut_short_says_so():
    result = prefnet.solve(TABLE, SimulatedDM(VALUE, resolution=5), max_iter=1)
    assert result.model.diagnostics["engine"] == "smc"
    assert result.model.diagnostics["converged"] is False
    assert any("not fully settled" in note for note in result.notes)
