"""Ranges of worths against known truths, and `logit` against maximum likelihood."""

import math
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import optimize, special
from torch import nn

from experiments.common import DATA
from experiments.simulated_surveys import Cell, LinearUtility, covered, survey
from prefnet import PreferenceModel, Preferences, PrefnetError, fit

ROLES = {"choice": "chosen", "set": "task", "minimize": ["price"], "categories": ["brand"]}
FIXTURES = Path(__file__).parents[1] / "fixtures"


def brands(sets=600, slope=1.0, seed=0, people=1, spread=0.0):
    rng, task = np.random.default_rng(seed), np.arange(3 * sets) // 3
    frame = pd.DataFrame({"task": task, "person": task % people})
    frame["brand"] = rng.choice(["ash", "elm"], len(task))
    frame["price"] = rng.choice([1.0, 2.0, 3.0, 4.0], len(task))
    liking = 1 + spread * rng.normal(size=people)[frame.person]
    felt = liking * (frame.brand == "elm") - slope * frame.price + rng.gumbel(size=len(task))
    return frame.assign(chosen=felt == felt.groupby(task).transform("max"))


def maximum_likelihood(x, chosen, offered=True):
    """The estimates and their covariance, for options `x` (s, j, k)."""

    def chances(coefficients):
        return special.softmax(np.where(offered, x @ coefficients, -np.inf), axis=1)

    def score(coefficients):
        return np.tensordot(chosen - chances(coefficients), x, 2)

    def information(coefficients):
        own = chances(coefficients)[..., None]
        centred = x - (own * x).sum(axis=1, keepdims=True)
        return np.tensordot(own * centred, centred, ([0, 1], [0, 1]))

    found = optimize.root(score, np.zeros(x.shape[2]), jac=lambda own: -information(own)).x
    return found, np.linalg.inv(information(found))


def textbook_range(frame):
    """Of the second brand's worth in money: its 10th, 50th and 90th percentiles."""
    x = np.c_[frame.brand == "elm", -frame.price].reshape(-1, 3, 2)
    normal = maximum_likelihood(x, frame.chosen.to_numpy().reshape(-1, 3))
    draws = np.random.default_rng(0).multivariate_normal(*normal, 100_000)
    return np.percentile(draws[:, 0] / draws[:, 1], [10, 50, 90])


def range_of(model):
    (entry,) = model.willingness_to_pay("price")
    return [entry[key] for key in ("low", "value", "high")]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("logit", {}),
        ("logit", {"batch_size": 600, "max_iter": 150}),
        (LinearUtility, {}),
        (lambda k: nn.Linear(k, 1), {"trainer": "lbfgs", "max_iter": 20}),
    ],
)
def test_a_linear_model_has_the_textbook_range_however_it_was_fitted(model, options):
    frame = brands()
    exact = textbook_range(frame)
    fitted = fit(Preferences.from_frame(frame, **ROLES), model, **options)
    assert range_of(fitted) == pytest.approx(exact, abs=0.25 * np.ptp(exact))
    fitted.save("m.json")
    loaded = PreferenceModel.load("m.json", model=None if model == "logit" else model)
    assert range_of(loaded) == pytest.approx(range_of(fitted))


@pytest.mark.parametrize("options", [{"patience": 5}, {"max_iter": 8}])
def test_a_network_that_stopped_short_has_a_range_that_reaches_the_optimum(options):
    frame = brands()
    low, best, high = textbook_range(frame)
    found = range_of(fit(Preferences.from_frame(frame, **ROLES), LinearUtility, **options))
    assert found[0] < best < found[2]
    assert np.ptp(found) > 0.9 * (high - low)


@pytest.mark.parametrize(
    ("cell", "count"),
    [
        (Cell("auto", 1, 120, is_plain=True), 40),
        (Cell("auto", 1, 40, is_plain=True, is_rated=True, is_wrong=True), 40),
        (Cell("auto", 20, 12, is_plain=True, is_rated=True), 20),
        (Cell("own module", 1, 120, is_plain=True), 20),
        (Cell("logit", 1, 150), 12),
    ],
)
def test_ranges_hold_the_truth_about_four_times_in_five(cell, count):
    results = [covered((cell, seed)) for seed in range(count)]
    shares = [np.mean(own["part-worths"] + own["prices"]) for own in results]
    error = 2 * np.std(shares) / count**0.5
    assert 0.72 - error < np.mean(shares) < 0.9 + error
    assert sum(bool(own["warnings"]) for own in results) <= count / 10 + 1


@pytest.mark.parametrize("model", ["logit", LinearUtility])
def test_a_price_of_unsure_sign_gives_no_finite_range(model):
    fitted = fit(Preferences.from_frame(brands(200, slope=0.0), **ROLES), model)
    with pytest.warns(UserWarning, match='do not show that "price" matters'):
        low, value, high = range_of(fitted)
    assert (low, math.isfinite(value), high) == (-math.inf, True, math.inf)


@pytest.mark.parametrize("model", ["logit", LinearUtility])
def test_one_model_for_people_who_differ_says_so(model):
    def warnings_at(spread):
        data = Preferences.from_frame(brands(people=30, spread=spread), group="person", **ROLES)
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            fit(data, model).part_worths()
        return {str(own.message)[:13] for own in raised}

    assert (warnings_at(0), warnings_at(1.5)) == (set(), {"People differ"})


@pytest.mark.hasty
def test_a_range_that_cannot_be_given_is_nan_with_the_reason():
    data = survey(Cell("auto", 3, 20, is_plain=True, is_rated=True), 0)[0]
    models = {
        "fitted apart": fit(data, pooling=False),
        "need the judgments": PreferenceModel.load(FIXTURES / "v3" / "mlp.model.json"),
    }
    for reason, model in models.items():
        with pytest.warns(UserWarning, match=f"no ranges.*{reason}"):
            entry = model.part_worths()[-1]
        assert np.isnan([entry["low"], entry["value"], entry["high"]]).tolist() == [1, 0, 1]


@pytest.mark.hasty
def test_chains_that_have_not_settled_are_warned_of_wherever_ranges_are_read():
    with pytest.warns(UserWarning, match="not to be trusted"):
        fit(Preferences.from_frame(brands(people=30), group="person", **ROLES)).save("m.json")
    with pytest.warns(UserWarning, match="not to be trusted.*max_iter"):
        PreferenceModel.load("m.json").part_worths()


def test_a_lapse_is_asked_for():
    data = Preferences.pairs(
        np.repeat([[1.0], [0.0]], [800, 200], 0), np.repeat([[0.0], [1.0]], [800, 200], 0)
    )
    for lapse, odds in ((None, 4), (0.2, 7)):
        with warnings.catch_warnings(action="ignore"):  # that an option is all zeros
            model = fit(data, "logit", lapse=lapse)
        assert np.ptp(model.predict([[0], [1]])) == pytest.approx(math.log(odds), abs=0.04)
        assert model.probabilities([[0], [1]]) == pytest.approx([0.2, 0.8], abs=0.01)
    with pytest.raises(PrefnetError, match="lapse must be at least 0 and below 1"):
        fit(data, lapse=1)


def test_logit_on_swissmetro_is_maximum_likelihood():
    if not (path := DATA / "choices" / "swissmetro.csv").exists():
        pytest.skip(f"{path} is absent")
    frame, numbers = pd.read_csv(path), ["minutes", "cost", "headway"]
    roles = {"choice": "chosen", "set": ["person", "set"], "categories": ["mode"]}
    model = fit(Preferences.from_frame(frame, minimize=numbers, **roles), "logit")
    wide = frame.pivot(index=["person", "set"], columns="mode")
    x = np.stack([wide[name].fillna(0) / 100 for name in numbers], axis=2)
    x = np.c_[x, np.tile(np.eye(3)[:, 1:], (len(x), 1, 1))]
    chosen = wide["chosen"].to_numpy()
    exact, covariance = maximum_likelihood(x, chosen == 1, ~np.isnan(chosen))
    errors = np.sqrt(covariance.diagonal())
    draws = model.typical_draws(np.r_[100 * np.eye(3, 4), np.outer([1, 2, 0], [0, 0, 0, 1])])
    draws = draws[:-1] - draws[-1]
    assert (np.abs(np.median(draws, axis=1) - exact) < errors / 4).all()
    assert draws.std(axis=1) == pytest.approx(errors, rel=0.15)
    metro = next(e for e in model.willingness_to_pay("cost") if e["level"] == "metro")
    assert metro["value"] == pytest.approx(24.1, abs=1)


def test_steady_raters_beside_one_who_scatters_are_predicted_on_their_scale():
    rng, person = np.random.default_rng(0), np.arange(240) // 20
    Z = rng.random((240, 8))
    marks = np.where(
        person == 0, rng.integers(1, 8, 240), 4 + person % 3 + (rng.random(240) < 0.03)
    )
    is_held = np.arange(240) % 4 == 0
    with warnings.catch_warnings(action="ignore"):
        model = fit(Preferences.ratings(Z[~is_held], marks[~is_held], "free", person[~is_held]))
    own_means = (np.bincount(person, marks * ~is_held) / 15)[person]
    errors = [
        np.square(own - marks)[is_held].mean() for own in (model.predict(Z, person), own_means)
    ]
    assert errors[0] < 1.2 * errors[1]
    assert model.noise[0] > 3 * model.noise[1:].max()


@pytest.mark.hasty
def test_a_large_network_among_many_numbers_is_not_sure_of_a_wrong_worth():
    def fitted(count):
        rng = np.random.default_rng(1)
        Z = rng.random((600, count))
        return fit(Preferences.ratings(Z, 3 * Z[:, 0] + rng.normal(0, 0.1, 600), "free"), "mlp")

    first, *_, last = fitted(10).part_worths()[:9]
    assert last["low"] < 3 * (last["level"] - first["level"]) < last["high"]
    with pytest.warns(UserWarning, match="too many worths"):
        assert math.isnan(fitted(30).part_worths()[8]["low"])


def test_ranges_are_the_same_in_inference_mode_and_missing_with_an_own_loss():
    data = Preferences.from_frame(brands(100), **ROLES)
    one, other = (fit(data, LinearUtility, max_iter=5) for _ in range(2))
    with torch.inference_mode():
        inside = one.part_worths()
    assert inside == other.part_worths()
    hinged = fit(data, LinearUtility, max_iter=5, loss=lambda odds, _: (1 - odds).relu())
    with pytest.warns(UserWarning, match="your own loss"):
        assert math.isnan(hinged.part_worths()[-1]["low"])


def test_a_trained_model_with_many_lapses_has_the_range_of_the_sampled_one():
    rng = np.random.default_rng(0)
    sets = rng.integers(-2, 3, (1500, 3, 2))
    chosen = (sets @ [1, 0.7] + rng.gumbel(size=(1500, 3))).argmax(axis=1)
    chosen = np.where(rng.random(1500) < 0.3, rng.integers(3, size=1500), chosen)
    data = Preferences.choices(sets, chosen)
    sampled, trained = (
        fit(data, "logit", lapse=0.3, **options).part_worths()[-1]
        for options in ({}, {"trainer": "lbfgs", "members": 1})
    )
    width = sampled["high"] - sampled["low"]
    assert trained["high"] - trained["low"] == pytest.approx(width, rel=0.2)
