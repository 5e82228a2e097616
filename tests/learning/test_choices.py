"""Choice data: simulated populations with known tastes, and awkward tables."""

import csv
import io
import json
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch
from scipy.special import softmax

import prefnet
from prefnet import PreferenceModel, Preferences, PrefnetError, fit
from tests.helpers import CASES, EXAMPLES, ROOT, write

# Short chains keep these tests quick.
pytestmark = pytest.mark.filterwarnings("ignore:Sampling has not settled")
ROLES = {"choice": "chosen", "set": "task", "group": "person"}
KINDS = {"minimize": ["price"], "free": ["sweet"], "categories": ["brand"]}
BRANDS = {"ash": 0.0, "elm": 1.0, "oak": -0.5}


def survey(people=80, tasks=12, seed=0):
    """Three products and "none" in each task. The young like it sweet, and the old do not."""
    rng, size = np.random.default_rng(seed), people * tasks * 4
    frame = pd.DataFrame(
        {"person": np.arange(size) // (tasks * 4), "task": np.arange(size) // 4 % tasks}
    )
    frame["age"] = np.where(frame.person % 2, "old", "young")
    frame["brand"] = rng.choice(list(BRANDS), size)
    frame["price"], frame["sweet"] = rng.uniform(1, 5, size), rng.uniform(-1, 1, size)
    thrift = rng.lognormal(0, 0.3, people)[frame.person]
    liking = np.where(frame.age == "young", 1.5, -1.5) + rng.normal(0, 0.5, people)[frame.person]
    frame["value"] = frame.brand.map(BRANDS) - thrift * frame.price + liking * frame.sweet
    frame.loc[3::4, ["brand", "price", "sweet", "value"]] = [None, np.nan, np.nan, -3.0]
    felt = (frame.value + rng.gumbel(size=size)).to_numpy().reshape(-1, 4)
    frame["chosen"] = (felt == felt.max(axis=1, keepdims=True)).ravel()
    frame["place"] = (-felt).argsort(axis=1).argsort(axis=1).ravel() + 1
    frame["truth"] = softmax(frame.value.to_numpy().reshape(-1, 4), axis=1).ravel()
    return frame


@pytest.fixture(scope="module")
def frame():
    return survey()


@pytest.fixture(scope="module")
def model(frame):
    data = Preferences.from_frame(frame[frame.task < 9], **ROLES, **KINDS, covariates=["age"])
    return fit(data, max_iter=300)


def loss(chances, frame):
    return -np.log(chances[frame.chosen]).mean()


def test_held_out_choices_are_predicted_nearly_as_the_truth_does(model, frame):
    later = frame[frame.task >= 9].sample(frac=1, random_state=0)
    chances = model.probabilities(later.drop(columns="chosen"))
    assert later.assign(p=chances).groupby(["person", "task"]).p.sum().to_numpy() == pytest.approx(
        1
    )
    assert loss(chances, later) < loss(later.truth, later) + 0.12 < np.log(4) - 0.3
    scores = model.score(Preferences.from_frame(later, **ROLES, **KINDS))
    assert scores["set_log_loss"] == pytest.approx(loss(chances, later))
    assert scores["claimed_hit_rate"] == pytest.approx(scores["hit_rate"], abs=0.07)


def test_a_new_person_is_predicted_from_their_covariates(model):
    strangers = survey(40, 6, seed=1).assign(person=lambda f: f.person + 1000)
    known, unknown = (model.probabilities(f) for f in (strangers, strangers.drop(columns="age")))
    assert loss(known, strangers) < loss(unknown, strangers) - 0.1


def test_willingness_to_pay_and_part_worths_are_the_true_ones(model):
    worth = {entry["level"]: entry for entry in model.willingness_to_pay("price")}
    for brand in ("elm", "oak"):
        assert worth[brand]["value"] == pytest.approx(BRANDS[brand], abs=0.3)
        assert worth[brand]["low"] < worth[brand]["value"] < worth[brand]["high"]
    assert worth[None]["people_low"] < -1 < 1 < worth[None]["people_high"]
    prices = [entry for entry in model.part_worths() if entry["attribute"] == "price"]
    assert prices[-1]["value"] == pytest.approx(-4, abs=0.8)
    assert len(prefnet.plots.part_worths(model).axes) == 3


def test_columns_are_matched_by_name_in_any_frame_and_after_saving(model, frame):
    some = frame.iloc[:40]
    model.save("m.json")
    loaded = PreferenceModel.load("m.json")
    turned = some[some.columns[::-1]]
    for other in (
        turned,
        pl.DataFrame({c: [None if pd.isna(v) else v for v in turned[c]] for c in turned}),
    ):
        assert loaded.predict(other) == pytest.approx(model.predict(some))
        assert loaded.probabilities(other) == pytest.approx(model.probabilities(some))
    assert model.predict(some, group=1) != pytest.approx(model.predict(some))
    with pytest.raises(PrefnetError, match='not seen "fir" as "brand"'):
        model.predict(some.replace("elm", "fir"))


def test_as_module_equals_predict(model):
    points = np.array([[0.5, -2, 0], [2.5, 0.3, 1], [7, 0.9, 2]])
    assert model.as_module(3)(torch.tensor(points)).tolist() == pytest.approx(
        model.predict(points, 3)
    )


@pytest.mark.parametrize("part", ["draws", "scatter", "features"])
def test_a_damaged_file_of_version_2_is_refused(part):
    data = json.loads(
        (ROOT / "tests/fixtures/v2-learning/tastes-covariates.model.json").read_text()
    )
    changes = {"draws": {"codes": "AAAA"}, "features": {"has_outside": False}}
    data["tastes"][part] = data["tastes"][part] | changes[part] if part in changes else [[1.0]]
    with pytest.raises(prefnet.StorageError):
        PreferenceModel.load(write("bad.json", json.dumps(data)))


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data["people"].pop(),
        lambda data: data["quantiles"].pop(),
        lambda data: data.update(lapse=2),
        lambda data: data["parts"].clear(),
        lambda data: data["parts"][0]["encoding"].update(has_none=False),
        lambda data: data["parts"][0]["encoding"]["backgrounds"].pop(),
        lambda data: data["parts"][0]["network"].update(scatter=[[1.0]]),
        lambda data: data["parts"][0]["network"]["form"]["curves"].pop(),
        lambda data: data["parts"][0]["tensors"]["latent"].update(data="AAAA"),
        lambda data: data["parts"][0]["tensors"].pop("weights"),
        lambda data: data["parts"][0]["tensors"].pop("varies"),
    ],
)
def test_a_damaged_file_is_refused(model, damage):
    model.save("m.json")
    data = json.loads(Path("m.json").read_text())
    damage(data)
    with pytest.raises(prefnet.StorageError):
        PreferenceModel.load(write("bad.json", json.dumps(data)))


def test_each_further_kind_of_judgment_helps(frame):
    early, later = frame[frame.task < 6].copy(), frame[frame.task >= 6]
    early["stars"] = (early.value + np.random.default_rng(0).normal(0, 1, len(early))).where(
        (early.task > 1) & early.price.notna()
    )
    early["place"], early["chosen"] = (
        early.place.where(early.task == 1),
        early.chosen.where(early.task == 0),
    )
    losses = [
        loss(fit(data, max_iter=60).probabilities(later), later)
        for data in (
            Preferences.from_frame(early[early.task == 0], **ROLES, **KINDS),
            Preferences.from_frame(early, **ROLES, **KINDS, rank="place"),
            Preferences.from_frame(early, **ROLES, **KINDS, rank="place", rating="stars"),
        )
    ]
    assert losses[0] > losses[1] > losses[2] + 0.05


def test_ratings_with_categories_come_back_on_their_scale(frame):
    rated = frame.dropna().assign(stars=lambda f: 50 + 10 * f.value)
    data = Preferences.from_frame(rated, rating="stars", group="person", **KINDS)
    training, held_out = data.split(0.25)
    assert fit(training, max_iter=200).score(held_out)["loss"] < 0.02 * rated.stars.var()


def plain_choices(people, tasks, options=5, weights=(3, 2), seed=0):
    rng = np.random.default_rng(seed)
    sets = rng.random((people * tasks, options, 2))
    chosen = (np.sqrt(sets) @ weights + rng.gumbel(size=sets.shape[:2])).argmax(axis=1)
    return sets, chosen, np.repeat(range(people), tasks) if people > 1 else None


@pytest.mark.parametrize(("people", "tasks"), [(1, 600), (60, 10)])
def test_a_choice_among_many_is_one_judgment(people, tasks):
    sets, chosen, group = plain_choices(people, 2 * tasks)
    training, held_out = Preferences.choices(sets, chosen, group=group).split(0.5)
    model = fit(training, max_iter=None if group is None else 300)
    scores, z = model.score(held_out), cp.Variable(2)
    assert scores["claimed_hit_rate"] == pytest.approx(scores["hit_rate"], abs=0.05)
    assert model.to_cvxpy(z).is_concave()
    for z.value in (np.array([0.3, 0.8]), np.array([-0.5, 1.7])):
        assert model.to_cvxpy(z).value == pytest.approx(model.value(z.value))


def warnings_of_a_fit(people, sense, weights, seed=0):
    sets, chosen, group = plain_choices(people, 200 // people, weights=weights, seed=seed)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", UserWarning)
        fit(Preferences.choices(sets, chosen, sense, group), max_iter=20 if people == 1 else 150)
    return " ".join(str(warning.message) for warning in raised)


@pytest.mark.parametrize("people", [1, 20])
def test_only_a_wrong_direction_is_warned_of(people):
    assert not warnings_of_a_fit(people, "max", (3, 2))
    assert 'more of "f2" is preferred' in warnings_of_a_fit(people, ["max", "min"], (3, 4))


@pytest.mark.parametrize("people", [1, 20])
def test_random_choices_are_mostly_called_chance(people):
    # Some samples of random choices hold a pattern by luck.
    said = [warnings_of_a_fit(people, "max", (0, 0), seed) for seed in range(5)]
    assert sum("chance" in text for text in said) >= 3


@pytest.mark.hasty
def test_a_part_worth_that_starts_at_zero_says_zero(cli):
    flags = "--minimize price,minutes,changes --choice choice --group person --out m.json"
    assert "changes: 0 to 2" in cli("train", str(EXAMPLES / "journeys.csv"), *flags.split()).out


def train(cli, name, *flags):
    columns = "price" if name == "never-first" else "price,minutes"
    ended = cli(
        "train", CASES / "faults" / f"{name}.csv", "--minimize", columns, "--out", "m.json", *flags
    )
    lines = (line.strip().rpartition(" ") for line in ended.out.splitlines())
    return ended, {label.strip(): value for label, _, value in lines}


@pytest.mark.parametrize(
    ("name", "flags", "count"),
    [
        ("unavailable", "--choice choice", 60),
        ("task-numbers-repeat", "--choice chosen --set respondent,task", 48),
        ("diff-columns", "--choice choice", 30),
    ],
)
def test_awkward_tables(cli, name, flags, count):
    ended, scores = train(cli, name, *flags.split())
    assert f"{count} comparisons" in ended.out
    assert (scores["pairs: accuracy"], scores["whole sets: hit rate"]) == ("1", "1")


def test_sets_that_several_people_share_are_refused(cli):
    ended = train(cli, "task-numbers-repeat", "--choice", "chosen", "--set", "task")[0]
    assert (ended.code, "respondent,task" in ended.err) == (2, True)


def test_the_hit_rate_is_shown_beside_the_pairs(cli):
    scores = train(cli, "never-first", "--choice", "choice")[1]
    assert (scores["pairs: accuracy"], scores["whole sets: hit rate"]) == ("0.75", "0")


@pytest.mark.hasty
def test_none_is_an_option_with_a_constant(cli):
    flags = ("--choice", "chosen", "--set", "task", "--price", "price", "--plot", "w.png")
    assert "worth in price" in train(cli, "none-option", *flags)[0].out
    out = cli("predict", "m.json", CASES / "faults" / "none-option.csv").out
    rows = list(csv.DictReader(io.StringIO(out)))
    nones = [row for row in rows if row["brand"] == "none"]
    assert len({row["prediction"] for row in nones}) == 1
    chance, share = (
        np.mean([float(row[key]) for row in nones]) for key in ("probability", "chosen")
    )
    assert chance == pytest.approx(share, abs=0.1)
    assert Path("w.png").stat().st_size > 1000


def test_a_wide_frame_with_constants_and_availability():
    rng = np.random.default_rng(0)
    prices, has_car = rng.uniform(0, 2, (500, 3)), rng.random(500) < 0.7
    values = [0, 1.5, -1] - prices - 99 * np.outer(~has_car, [0, 1, 0])
    modes = ["bus", "car", "walk"]
    frame = {f"price_{mode}": prices[:, i] for i, mode in enumerate(modes)}
    frame |= {f"on_{mode}": has_car | (mode != "car") for mode in modes}
    frame["mode"] = np.array(modes)[(values + rng.gumbel(size=(500, 3))).argmax(axis=1)]
    kinds = {"minimize": ["price"], "categories": ["option"], "available": "on"}
    chances = fit(
        Preferences.from_frame(frame, choice="mode", **kinds), max_iter=200
    ).probabilities(frame)
    assert np.abs(chances - softmax(values, axis=1)).mean() < 0.03
    assert not chances[~has_car, 1].any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda f: f.assign(price=f.price.mask(f.index == 5)),
            'row 5, column "price": the cell is empty',
        ),
        (lambda f: f.assign(price=f.price.mask(f.index == 5, np.inf)), 'row 5, column "price"'),
        (
            lambda f: f.assign(chosen=f.chosen & (f.index > 3)),
            "row 0: no option of its set is chosen",
        ),
        (lambda f: f.assign(age=f.index), 'row 1, column "age": a covariate must be the same'),
        (lambda f: f.rename(columns={"sweet": "sweat"}), 'Did you mean "sweat"'),
        (lambda f: f.iloc[:0], "no rows"),
        (lambda f: f.to_numpy(), "Expected a data frame"),
    ],
)
def test_a_faulty_frame_names_the_place(change, message):
    with pytest.raises(PrefnetError, match=message):
        Preferences.from_frame(change(survey(2, 2)), **ROLES, **KINDS, covariates=["age"])


def test_a_lone_gap_is_no_none_option():
    frame = survey(2, 4).dropna().reset_index()
    frame.loc[4, "price"] = np.nan
    with pytest.raises(PrefnetError, match='row 4, column "price": the cell is empty'):
        Preferences.from_frame(frame, **ROLES, minimize=["price"])
