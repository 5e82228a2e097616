"""Hundreds of free numbers or of levels, against ridge logits that know the true prior."""

import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from prefnet import PreferenceModel, Preferences, PrefnetError, Problem, fit, optimize

pytestmark = pytest.mark.filterwarnings("ignore:Sampling has not settled")
ROLES = {"choice": "chosen", "set": "task"}


@pytest.mark.parametrize(("model", "scale"), [("auto", 0.1), ("logit", 0.03)])
def test_many_free_numbers_are_shrunk_as_far_as_they_need(model, scale):
    rng = np.random.default_rng(0)
    first, second = rng.normal(size=(2, 3000, 150))
    wins = rng.random(3000) < expit((first - second) @ rng.normal(0, scale, 150))
    winners, losers = (np.where(own[:, None], first, second) for own in (wins, ~wins))
    fitted = fit(Preferences.pairs(winners[:600], losers[:600], "free"), model, max_iter=300)
    peer = LogisticRegression(C=scale**2, fit_intercept=False).fit(
        (first - second)[:600], wins[:600]
    )
    best = log_loss(wins[600:], peer.predict_proba((first - second)[600:]))
    held_out = Preferences.pairs(winners[600:], losers[600:], "free")
    assert fitted.score(held_out)["set_log_loss"] < 1.01 * best


def battles(items=150, count=2400, people=12):
    rng, task = np.random.default_rng(0), np.arange(2 * count) // 2
    strengths, item = rng.normal(size=items), rng.integers(items, size=2 * count)
    frame = pd.DataFrame({"task": task, "judge": task % people, "item": [f"m{i:03}" for i in item]})
    frame["price"], thrift = rng.uniform(0, 2, 2 * count), np.linspace(0.2, 3, people)
    felt = strengths[item] - thrift[frame.judge] * frame.price + rng.gumbel(size=2 * count)
    return frame.assign(chosen=felt == felt.groupby(task).transform("max")), strengths, thrift


def test_many_items_get_shared_strengths_beside_each_judges_own_tastes():
    frame, strengths, thrift = battles()
    roles = ROLES | {"group": "judge", "categories": ["item"], "minimize": ["price"]}
    fit(Preferences.from_frame(frame, **roles), max_iter=120).save("m.json")
    model = PreferenceModel.load("m.json")
    entries = pd.DataFrame(model.part_worths()).query("attribute == 'item'")
    truth = strengths - strengths.mean()
    assert np.corrcoef(entries.value, truth)[0, 1] > 0.85
    assert 0.7 < ((entries.low < truth) & (truth < entries.high)).mean() < 0.9
    options = {"item": ["m000"] * 2, "price": [0.2, 1.8]}
    slopes = [np.ptp(model.predict(options, judge)) for judge in range(len(thrift))]
    assert np.corrcoef(slopes, thrift)[0, 1] > 0.9
    assert model.predictor.parts[0].encoding.columns == [[0], []]
    rows = frame[["item", "price"]][:20].assign(speed=range(20))
    problem = Problem.from_table(rows, ["speed"], ["price"], categories=["item"])
    assert optimize(problem, model, 3).value == pytest.approx(model.predict(rows, 3).max())


@pytest.mark.hasty
@pytest.mark.parametrize("model", ["auto", "logit", "mlp"])
def test_senses_may_be_free_in_any_place(model):
    Z = np.random.default_rng(0).random((300, 3))
    ratings = Z[:, 1] - 4 * (Z[:, 0] - 0.5) ** 2 - 2 * Z[:, 2]
    data = Preferences.ratings(Z, ratings, ["free", "max", "min"], names=["a", "b", "c"])
    fitted = fit(data, model, max_iter=100)
    worths = {entry["attribute"]: entry["value"] for entry in fitted.part_worths()}
    assert worths == pytest.approx({"a": 0, "b": 1, "c": -2}, abs=0.3)


@pytest.mark.parametrize(
    ("roles", "model", "message"),
    [
        ({"categories": ["row"]}, "auto", '"row" has 30,000 levels, one for each row'),
        ({"categories": ["task name"]}, "auto", '"task name" has 15,000 levels, and the limit'),
        ({"categories": ["task name"]}, "mlp", 'too many for this model.*default and "logit"'),
        ({"covariates": ["task name"]}, "auto", "too many for a covariate"),
    ],
)
def test_what_is_too_wide_is_refused_with_a_way_forward(roles, model, message):
    frame = battles(count=15_000)[0]
    frame["row"], frame["task name"] = frame.index, "t" + frame.task.astype(str)
    with pytest.raises(PrefnetError, match=message):
        fit(Preferences.from_frame(frame, minimize=["price"], **ROLES, **roles), model)


@pytest.mark.parametrize(
    ("count", "sense", "advice"), [(3000, "free", "principal"), (300, "max", '"free"')]
)
def test_too_many_numbers_are_refused_with_a_way_forward(count, sense, advice):
    with pytest.raises(PrefnetError, match=advice):
        fit(Preferences.pairs(*np.random.default_rng(0).random((2, 2000, count)), sense))


def pairs_among(count, rows=560):
    """A frame of pairs in `count` free numbers, and its roles."""
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, count))).add_prefix("x")
    return frame.assign(task=frame.index // 2), ROLES | {"free": list(frame)}


def with_choices(frame, values):
    felt = values + np.random.default_rng(1).gumbel(size=len(frame))
    return frame.assign(chosen=felt == felt.groupby(frame.task).transform("max"))


@pytest.mark.parametrize("model", ["auto", "logit"])
def test_a_covariate_can_turn_one_of_many_numbers_round(model):
    frame, roles = pairs_among(25)
    frame["side"] = frame.task % 2
    frame = with_choices(frame, 3 * frame.x0 * (2 * frame.side - 1) + 2 * frame.x1)
    fitted = fit(Preferences.from_frame(frame, **roles, covariates=["side"]), model, max_iter=150)
    pair = (0 * frame[roles["free"]][:2]).assign(x0=[1, 0], task=0)
    chances = [fitted.probabilities(pair.assign(side=side))[0] for side in (0, 1)]
    assert chances == pytest.approx(expit([-3, 3]), abs=0.07)


@pytest.mark.parametrize("model", ["auto", "logit"])
def test_what_many_levels_cannot_do_is_said(model):
    frame = battles()[0].eval("topic = task % 2")
    data = Preferences.from_frame(frame, **ROLES, categories=["item"], covariates=["topic"])
    with pytest.warns(UserWarning, match='"item" has too many levels for covariates'):
        module = fit(data, model, max_iter=20).as_module()
    for code in (150, 0.5, -1, np.nan):
        with pytest.raises(PrefnetError, match="a level's place, from 0 to 149"):
            module(torch.tensor([[code]]))


@pytest.mark.parametrize("spread", [0, 2.5])
def test_people_who_differ_in_a_shared_number_are_pointed_out(spread):
    (frame, roles), rng = pairs_among(62, 2400), np.random.default_rng(2)
    frame = frame.assign(judge=frame.index // 120, price=rng.uniform(1, 3, len(frame)))
    frame = with_choices(frame, rng.normal(1.5, spread, 20)[frame.judge] * frame.x0 - frame.price)
    data = Preferences.from_frame(frame, **roles, minimize=["price"], group="judge")
    with warnings.catch_warnings(record=True, action="always") as raised:
        entries = fit(data, max_iter=100).part_worths()
    assert any("People differ" in str(own.message) for own in raised) == (spread > 0)
    assert {own["attribute"] for own in entries if own["people_low"] is not None} == {"price"}


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_no_chain_is_left_behind_on_precise_ratings(seed):
    rng = np.random.default_rng(seed)
    known, new = rng.normal(size=(2, 300, 40))
    slopes = rng.normal(size=40) / 40**0.5
    ratings = known @ slopes + rng.normal(0, 0.05, 300)
    fitted = fit(Preferences.ratings(known, ratings, "free"), "logit", max_iter=180)
    assert np.std(fitted.predict(new) - new @ np.linalg.lstsq(known, ratings)[0]) < 0.01


def test_a_category_of_one_level_does_no_harm_beside_many_numbers():
    frame, roles = pairs_among(25)
    frame = with_choices(frame, 3 * frame.x0).assign(language="en")
    data = Preferences.from_frame(frame, **roles, categories=["language"])
    assert fit(data, max_iter=40).score(data)["hit_rate"] > 0.8
