"""`ensemble` with people who are as noisy as real ones, or like options for their looks."""

import itertools

import numpy as np
import pytest
import torch
from scipy import stats

import prefnet
from experiments.informed_bayesian import log_likelihood
from prefnet import PrefnetError, Problem, SimulatedDM, Study
from prefnet.likelihoods.choices import Choices, WorstChoices
from prefnet.likelihoods.rounds import _normal_update
from prefnet.methods.acquisition import KnowledgeGradient, ValueOfPick
from prefnet.models.link import Odds
from tests.haste import result_of_hasty_rounds
from tests.helpers import contested_study, run
from tests.methods.test_human_answers import ROWS, TABLE, VALUE


def test_a_typical_persons_noise_is_reported_and_is_no_cause_for_alarm():
    """35 ratings measure it only to about a fifth, so this takes the mean of six people."""
    people = [SimulatedDM(VALUE, seed=seed, habits="typical") for seed in range(6)]
    results = [result_of_hasty_rounds(Study(TABLE), person.answer, 5) for person in people]
    assert np.mean([r.learned["noise"] for r in results]) == pytest.approx(0.1, rel=0.25)
    for result in results:
        assert result.learned["cut_offs"] == []
        assert not any("fit any" in note or "no objective" in note for note in result.notes)


def test_a_liking_for_looks_decides_and_is_not_taken_for_a_cut_off():
    def design(x):
        return x[0] - x[1] / 10, 1 - x[0] ** 2 - x[1] / 10

    def rating(x):
        return 5 * round(10 + 8 * np.sin(997 * x.sum()))

    study = Study(Problem.from_simulator(design, [(0, 1), (0, 1)], "max", 60))
    given = []

    def answer_to(question):
        given.extend(map(rating, question.x))
        return given[-len(question.x) :]

    result_of_hasty_rounds(study, answer_to, 5)
    assert rating(study.result.x) >= max(given) - 5
    assert study.result.learned["cut_offs"] == []
    assert any("in no objective" in note for note in study.result.notes)


def test_likings_are_predicted_as_by_conditioning_a_joint_normal():
    """Ratings 0, 2 and 3 are of one option."""
    options, noises, spread = np.array([0, 1, 0, 0]), np.array([0.1, 0.2, 0.3, 0.1]), 0.25
    observed = np.array([0.3, -0.2, 0.5, 0.1])
    same = (options[:, None] == options).astype(float)
    parts = ([[[spread**2]]], [[noises**-2]], [[observed]], np.triu(same, 1))
    means, variances = _normal_update(*(torch.tensor(np.array(part)) for part in parts))
    in_turn = stats.norm.logpdf(observed, means[0, 0], np.sqrt(variances[0, 0].numpy() + noises**2))
    joint = stats.multivariate_normal(cov=spread**2 * same + np.diag(noises**2))
    assert in_turn.sum() == pytest.approx(joint.logpdf(observed))


def test_the_chances_of_all_bests_and_worsts_add_up_and_favour_the_right_ones():
    def chance(kind, logits):
        places = torch.arange(len(logits)).double()[None, None]
        return float(kind.of(Odds(), places, False, 0.05).log_prob(logits[None, None], None).exp())

    logits, chances = torch.tensor([0.5, 2.0, -1.0, 0.0]).double(), {}
    for best, worst in itertools.permutations(range(4), 2):
        between = [i for i in range(4) if i not in (best, worst)]
        chances[best, worst] = chance(Choices, logits[[best, *between, worst]]) * chance(
            WorstChoices, logits[[worst, *between]]
        )
    assert sum(chances.values()) == pytest.approx(1)
    assert max(chances, key=chances.get) == (1, 2)


@pytest.mark.hasty
def test_the_worst_pick_is_learned_from():
    """The best is always the most balanced option, so only the worst can tell two people apart."""

    def values(disliked):
        study = Study(TABLE, feedback="best-worst", rounds=3)
        while question := study.ask():
            order = question.options[:, disliked].argsort()
            best = question.options.min(axis=1).argmax()
            study.tell([best, next(i for i in order if i != best)])
        return study.result.model.predict(np.array([[0.1, 0.7, 0.7], [0.7, 0.1, 0.7]]))

    first, second = values(0), values(1)
    assert (first[0] < first[1], second[1] < second[0]) == (True, True)


@pytest.mark.parametrize("rule", [ValueOfPick, lambda *both: KnowledgeGradient(*both, 0)])
def test_an_option_is_worth_showing_if_it_may_become_the_result(rule):
    """The members agree on all, so nothing can be learned. One candidate beats what was shown."""
    shown, values = np.full((2, 1), 0.6), np.array([[0.5, 0.8], [0.5, 0.8]])
    assert rule(shown, 0.1)(values, shown) == pytest.approx([0.6, 0.8])


@pytest.mark.parametrize("feedback", ["choice", "best-worst", "ranking"])
def test_the_informed_bayesians_likelihoods_are_those_of_normal_errors(feedback):
    values = np.array([0.5, 0.6, 0.45, 0.3])
    orders = np.argsort(-np.random.default_rng(0).normal(values, 0.1, (200_000, 4)))
    places = {"choice": [0], "best-worst": [0, 3], "ranking": [0, 1, 2, 3]}[feedback]
    counted = (orders[:, places] == places).all(axis=1).mean()
    found = log_likelihood(values[None], -np.arange(4.0), 0.1, feedback)
    assert np.exp(found[0]) == pytest.approx(counted, rel=0.04)


@pytest.mark.hasty
def test_an_overruled_favourite_is_named_set_beside_the_result_and_can_be_taken():
    study, favourite = contested_study()
    result = study.result
    assert result.learned["favourite"] == favourite
    assert result.alternatives[0].label == favourite != result.label
    assert f"You put {favourite} higher" in result.notes[0]
    assert "your favourite" in result.summary().header
    assert Study.load("s.json").accept("favourite").label == favourite
    with pytest.raises(PrefnetError, match="no result that goes against"):
        Study.load("s.json").accept("favourite")


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.hasty
def test_no_runner_up_was_rated_far_below_a_solution_that_is_left_out(seed):
    study = Study(TABLE, seed=seed, rounds=3, max_iter=5)
    run(study, SimulatedDM(VALUE, 0.2, seed, habits="typical"))
    ratings = {
        tuple(z): rating
        for question, answer in study.history
        for z, rating in zip(question.options, answer, strict=True)
    }
    del ratings[tuple(study.result.z)]
    listed = [ratings.pop(tuple(other.z)) for other in study.result.alternatives]
    assert min(listed) >= max(ratings.values()) - 10


@pytest.mark.hasty
def test_a_lone_pick_stands():
    study = Study(TABLE, feedback="choice")
    options = study.ask().options
    study.tell(oddest := options.min(axis=1).argmin())
    assert study.finish().z.tolist() == options[oddest].tolist()


@pytest.mark.hasty
def test_another_round_is_offered_while_it_pays():
    study, person = Study(TABLE, path="s.json", rounds=2), SimulatedDM(VALUE, habits="typical")
    with pytest.raises(PrefnetError, match="still has questions"):
        study.another_round()
    run(study, person)
    before = study.result.to_dict()
    assert before["learned"]["another_round"]
    study.another_round()
    study.undo()
    assert study.result.to_dict() == before
    study.another_round()
    study = Study.load("s.json")
    assert [question.progress for question in run(study, person)] == ["Round 3 of 3"]
    assert not prefnet.solve(TABLE, SimulatedDM(VALUE), rounds=4).learned["another_round"]


@pytest.mark.hasty
def test_another_round_of_pairs_is_as_long_as_a_round():
    study = Study(Problem.from_points(ROWS[:60]), feedback="pairs", rounds=1, candidates=3)
    run(study, SimulatedDM(VALUE))
    study.another_round()
    assert len(run(study, SimulatedDM(VALUE))) == 3
    with pytest.raises(PrefnetError, match="cannot add a round"):
        Study(TABLE, "nimbus").another_round()


def test_a_slip_holds_up_the_finish_and_a_table_shown_whole_has_no_further_round():
    study = Study(TABLE, "tchebycheff", feedback="ratings")
    run(study, SimulatedDM(VALUE), 1)
    study.ask()
    study.controller.keep_draft({"0": "8o"})
    with pytest.raises(PrefnetError, match='"8o" is not a number'):
        study.finish()
    assert study.controller.draft == {"0": "8o"}
    study = Study(Problem.from_points(ROWS[:3]), "tchebycheff", path="s.json")
    run(study, SimulatedDM(VALUE))
    with pytest.raises(PrefnetError, match="no new solution"):
        study.another_round()
    assert len(study.controller.history.events) == 1
    assert Study.load("s.json").controller.is_finished


@pytest.mark.hasty
def test_a_lone_poor_rating_does_not_beat_blanks():
    study = Study(TABLE, rounds=1, candidates=4, max_iter=6)
    rated = study.ask().options[0]
    study.tell([5, None, None, None])
    assert study.result.z.tolist() != rated.tolist()
    assert study.result.learned["favourite"] is None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.hasty
def test_an_option_picked_as_worst_is_not_called_the_favourite(seed):
    study = Study(TABLE, feedback="best-worst", seed=seed, rounds=2, candidates=4, max_iter=6)
    run(study, SimulatedDM(VALUE), 1)
    study.ask()
    study.tell([1, 0])
    study.reject(1)
    assert study.finish().learned["favourite"] != "A in round 2"


def test_a_favourite_is_named_only_if_the_result_lost_to_it():
    study = Study(TABLE, feedback="pairs", max_iter=5)
    run(study, SimulatedDM(VALUE), 4)
    losers = [question.options[1 - answer].tolist() for question, answer in study.history]
    result = study.finish()
    assert result.z.tolist() not in losers
    assert result.learned["favourite"] is None
