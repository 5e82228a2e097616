"""The optimum of every kind of fitted model is that of its own `predict`."""

import itertools
import json
from functools import cache

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

import prefnet
from prefnet import PreferenceModel, Preferences, PrefnetError, Problem, fit, optimize, optimize_all
from tests.haste import hastened
from tests.helpers import ROOT, assert_feasible, write
from tests.learning.training_cases import Net, Personal
from tests.optimization.test_modules import has_note
from tests.study.saved_cases import rectified, small_module

pytestmark = pytest.mark.filterwarnings("ignore:Sampling has not settled")

RNG = np.random.default_rng(0)
PEOPLE = ["ash", "elm", "oak"]
FRAME = pd.DataFrame({"gain": RNG.uniform(0, 30, 180), "cost": RNG.uniform(0, 300, 180)})
FRAME["who"], FRAME["task"] = np.repeat(PEOPLE, 60), np.arange(180) // 3
FRAME["age"], FRAME["brand"] = np.repeat([20, 40, 90], 60), RNG.choice(["red", "blue"], 180)
FRAME["rating"] = FRAME.gain**0.5 - FRAME.cost**2 * np.repeat([2e-5, 6e-5, 2e-4], 60)
FRAME["branded"] = FRAME.rating + 3 * (FRAME.brand == "red")
FRAME["chosen"] = FRAME.rating.groupby(FRAME.task).rank(ascending=False) == 1
COLUMNS = {"maximize": ["gain"], "minimize": ["cost"], "group": "who"}
RATED = Preferences.from_frame(FRAME, rating="rating", **COLUMNS)
CHOSEN = Preferences.from_frame(FRAME, choice="chosen", set="task", **COLUMNS)
SURVEY = Preferences.from_frame(
    FRAME, rating="branded", categories=["brand"], covariates=["age"], **COLUMNS
)

# The objectives stand in the other order. With so many items, no solution is found by listing.
GAINS = RNG.uniform(1, 3, 15)
COSTS = np.array([GAINS * RNG.uniform(2, 16, 15), GAINS])
PLANS = np.array(list(itertools.product((0, 1), repeat=15)))
POINTS = pd.DataFrame(PLANS[PLANS.sum(axis=1) <= 11] @ COSTS.T, columns=["cost", "gain"])


def plan(integer=True, names=("cost", "gain"), sense=("min", "max")):
    return Problem.linear(
        COSTS, np.ones((1, 15)), [11], None, None, (0, 1), integer, list(sense), names=names
    )


# With whether the optimum is proved.
MODELS = {
    "concave": (RATED, "auto", {}, True),
    "concave, of choices": (CHOSEN, "concave", {"max_iter": 10}, True),
    "tastes": (CHOSEN, "tastes", {}, True),
    "logit": (CHOSEN, "logit", {}, True),
    "ReLU for each person": (RATED, rectified, {}, True),
    "an ensemble of ReLUs": (RATED, rectified, {"pooling": False, "members": 3}, True),
    "a Utility among rivals": (CHOSEN, Net, {"members": 2, "max_iter": 20}, True),
    "latent numbers": (CHOSEN, Personal, {"max_iter": 5}, True),
    "monotone": (RATED, "monotone", {"max_iter": 10}, False),
    "ffann": (RATED, "ffann", {"max_iter": 20}, False),
    "tanh": (RATED, small_module, {"max_iter": 10}, False),
    "mlp": (CHOSEN, "mlp", {"members": 2, "max_iter": 20}, False),
    "attention": (CHOSEN, "attention", {"members": 1, "max_iter": 20}, False),
}


@cache
def fitted(name):
    data, model, options, _ = MODELS[name]
    with hastened():
        return fit(data, model, **options)


def predicted(model, found, person):
    return model.predict(pd.DataFrame([found.z], columns=["cost", "gain"]), person)[0]


@pytest.mark.parametrize("name", MODELS)
def test_the_optimum_is_that_of_predict(name):
    model, is_proved = fitted(name), MODELS[name][3]
    values = model.predict(POINTS, "elm")
    slack = (1e-4 if is_proved else 3e-3) * np.ptp(values)
    for integer in (True, False):
        found = optimize(plan(integer), model, "elm")
        assert_feasible(plan(integer), found)
        assert found.value == pytest.approx(predicted(model, found, "elm"), abs=1e-5)
        assert found.value >= values.max() - slack
        assert (found.bound is not None) == is_proved
        assert not is_proved or values.max() <= found.bound <= found.value + slack
    table = optimize(Problem.from_table(POINTS[::50], ["gain"], ["cost"]), model, "elm")
    assert (table.value, table.bound) == pytest.approx((values[::50].max(),) * 2, abs=1e-4)


@pytest.mark.parametrize("name", ["concave", "tastes", "ReLU for each person", "tanh"])
@pytest.mark.parametrize("integer", [True, False])
@pytest.mark.hasty
def test_everybody_gets_what_a_call_of_their_own_gives(name, integer):
    model = fitted(name)
    each = optimize_all(plan(integer), model, limits={"gain": 3})
    assert list(each) == PEOPLE
    for person, found in each.items():
        alone = optimize(plan(integer), model, person, limits={"gain": 3})
        assert found.value == pytest.approx(alone.value, abs=2e-3)
        assert found.value == pytest.approx(predicted(model, found, person), abs=1e-5)
    assert each["ash"].z[0] > each["oak"].z[0]


def test_a_concave_model_keeps_its_certificate_on_a_curved_set_with_integers():
    model = fitted("concave")
    x = cp.Variable(2, integer=True, nonneg=True)
    goals = {"gain": cp.Maximize(x[0]), "cost": cp.Minimize(cp.square(x[0]) / 4 + x[1])}
    found = optimize(Problem.from_cvxpy(goals, [x[0] <= 30]), model, "elm")
    gains = np.arange(31.0)
    values = model.predict(np.c_[gains, gains**2 / 4], "elm")
    assert found.z[0] == values.argmax()
    assert values.max() <= found.bound <= values.max() + 1e-3


def test_a_released_model_with_a_bent_link_is_still_solved_exactly():
    model = PreferenceModel.load(ROOT / "tests/fixtures/v3-own/pooled.model.json", model=rectified)
    found = optimize(Problem.linear(np.eye(2), [[1, 1]], [1]), model, 1)
    grid = np.array([(a, b) for a in range(101) for b in range(101 - a)]) / 100
    assert model.predict(grid, 1).max() <= found.bound == pytest.approx(found.value, abs=1e-4)
    assert found.value == pytest.approx(model.predict(found.z, 1))


@pytest.mark.hasty
def test_the_model_of_a_study_can_be_optimised():
    table = Problem.from_table(POINTS[::300], ["gain"], ["cost"])
    person = prefnet.SimulatedDM(lambda z: z[..., 0] ** 0.5 - 6e-5 * z[..., 1] ** 2, resolution=5)
    model = prefnet.solve(table, person, rounds=2).model
    values = model.predict(POINTS)
    assert optimize(plan(), model).value >= values.max() - 1e-3 * np.ptp(values)


CATALOGUE = pd.DataFrame(
    {
        "name": ["a", "b", "c", "d", "e"],
        "brand": ["blue", "Red", "blue", "red", "blue"],
        "cost": [100, 110, 30, None, 900],
        "gain": [20, 19, 5, 30, 21],
        "weight": [1, 2, 3, 4, 5],
    }
)


def catalogue(**options):
    roles = {"maximize": ["gain"], "minimize": ["cost"], "label": "name", "missing": "keep"}
    return Problem.from_table(CATALOGUE, **roles | {"categories": ["brand"]} | options)


@pytest.mark.parametrize("name", ["tastes", "logit", "mlp"])
@pytest.mark.hasty
def test_a_table_with_categories_and_covariates(name):
    model = fit(SURVEY, name)
    found = optimize(catalogue(minimize=["cost", "weight"]), model, "ash")
    assert (found.label, found.bound) == ("b", None)
    assert found.value == pytest.approx(model.predict(CATALOGUE[1:2], "ash")[0], abs=1e-5)
    assert has_note(found, "this person's average covariates: age 20.")
    assert has_note(found, "for a blank that the model needs: 1 (d)")
    assert has_note(found, "knows nothing of weight")
    assert has_note(optimize(catalogue(), model), "everybody's average covariates: age 50.")
    held = optimize(plan(), model, "ash")
    (brand,) = (own for own in ("red", "blue") if has_note(held, f"typical: brand {own}"))
    values = model.predict(POINTS.assign(brand=brand), "ash")
    assert held.value == pytest.approx(values.max(), abs=3e-3 * np.ptp(values))
    with pytest.raises(PrefnetError, match=r'needs "brand".*categories='):
        optimize(catalogue(categories=[]), model)


def test_notes_say_what_the_value_rests_on():
    model = fitted("concave")
    assert optimize(plan(), model, "elm").notes == ()
    assert has_note(optimize(plan(), model, "yew"), 'not seen "yew"')
    assert has_note(optimize(plan(), fitted("mlp")), "among the rivals of a typical set")
    far = Problem.from_points([[1, 9], [90, 9]], ["max", "min"], names=["gain", "cost"])
    assert has_note(optimize(far, model), "well outside the training data")
    unnamed = optimize(Problem.from_points([[1, 9], [9, 9]], ["max", "min"]), model)
    assert (unnamed.label, has_note(unnamed, "gain as f1, cost as f2")) == ("row 2", True)
    turned = optimize(plan(sense=("max", "max")), model, "elm")
    assert has_note(turned, "To the model less cost is better")
    assert turned.value == pytest.approx(model.predict(POINTS, "elm").max(), abs=1e-4)


def test_units_are_converted():
    frame = pd.DataFrame({"mass": [f"{g} g" for g in range(100, 4100, 100)], "size": range(40)})
    frame["size"] = RNG.permutation(40)
    frame["rating"] = frame["size"] - np.arange(40)
    model = fit(
        Preferences.from_frame(frame, rating="rating", maximize=["size"], minimize=["mass"])
    )
    rows = pd.DataFrame({"mass": ["0.5 kg", "3 kg"], "size": [20, 25]})
    found = optimize(Problem.from_table(rows, ["size"], ["mass"]), model)
    assert (found.label, found.value) == ("row 1", pytest.approx(16, abs=1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: optimize(plan(names=("cost", "gian")), m), 'needs "gain".*"gian"'),
        (lambda m: optimize(Problem.from_points(np.eye(3)), m), "equally many"),
        (lambda m: optimize(catalogue(maximize=[], targets={"gain": 9}), m), "distance"),
        (lambda m: optimize(plan(), m, PEOPLE), "optimize_all"),
        (lambda m: optimize(plan(), fitted("an ensemble of ReLUs")), "say whose"),
        (lambda m: optimize_all(plan(), m.as_module()), "with groups"),
        (lambda m: optimize("plan.lp", m), "Expected a Problem"),
    ],
)
def test_a_model_that_does_not_fit_the_problem_is_refused(call, message):
    with pytest.raises(PrefnetError, match=message):
        call(fitted("concave"))


@pytest.mark.parametrize("name", ["ReLU for each person", "a Utility among rivals", "ffann"])
def test_the_trained_module_on_encoded_options_follows_predict(name):
    model, rows = fitted(name), POINTS[::900]
    members = range(2 if "Utility" in name else 1)
    with torch.no_grad():
        outputs = sum(model.trained_module("oak", m)(model.encode(rows, "oak")) for m in members)
    assert np.corrcoef(outputs.flatten(), model.predict(rows, "oak"))[0, 1] == pytest.approx(1)
    module = model.trained_module("oak")
    assert type(module) in (nn.Sequential, Net, prefnet.models.FFANN)
    before = model.predict(rows, "oak")
    for parameter in module.parameters():
        parameter.data.zero_()
    assert model.predict(rows, "oak").tolist() == before.tolist()
    with pytest.raises(PrefnetError, match="member"):
        model.trained_module("oak", member=9)


def test_a_utility_is_encoded_with_whole_sets_and_the_persons_own_numbers():
    model, sets = fitted("latent numbers"), RNG.random((4, 3, 2)) * [30, 300]
    batch = model.encode(sets, "oak")
    assert (batch.features.shape, batch.latent.shape) == ((4, 3, 2), (4, 1))
    values = model.trained_module()(batch).detach().numpy()
    assert np.diff(values) == pytest.approx(np.diff(model.predict(sets, "oak")), abs=1e-3)


def test_the_command(cli):
    fitted("concave").save("people.model.json")
    POINTS[::50].to_csv("plans.csv", index=False)
    command = ["optimize", "plans.csv", "--maximize", "gain", "--minimize", "cost"]
    command += ["--model", "people.model.json"]
    values = {person: fitted("concave").predict(POINTS[::50], person) for person in PEOPLE}
    one = json.loads(cli(*command, "--person", "oak", "--json").out)
    assert (one["label"], one["value"]) == (
        f"row {values['oak'].argmax() + 2}",  # as a spreadsheet counts, with the header
        pytest.approx(values["oak"].max()),
    )
    everybody = json.loads(cli(*command, "--all", "--json").out)
    assert (list(everybody), everybody["oak"]) == (PEOPLE, one)
    assert all(f"row {own.argmax() + 2}" in cli(*command, "--all").out for own in values.values())
    assert json.loads(cli(*command, "--limit", "gain>=20", "--json").out)["z"]["gain"] >= 20
    assert "not both" in cli(*command, "--all", "--person", "oak").err


@pytest.mark.usefixtures("no_workers")
def test_the_command_names_its_flag_for_an_own_architecture(cli):
    fitted("ReLU for each person").save("own.model.json")
    write("mine.py", "from tests.study.saved_cases import rectified\n")
    POINTS[::50].to_csv("plans.csv", index=False)
    command = ["optimize", "plans.csv", "--maximize", "gain", "--minimize", "cost"]
    command += ["--model", "own.model.json"]
    assert "--architecture module:function" in cli(*command).err
    assert "no solution has more" in cli(*command, "--architecture", "mine:rectified").out


@pytest.mark.parametrize("name", ["concave", "tastes", "monotone"])
@pytest.mark.parametrize(("most", "integer"), [(1e3, True), (1e5, False)])
def test_a_problem_far_wider_than_the_training_data(name, most, integer):
    model, costs = fitted(name), np.array([[1, 2], [7, 15]])
    options = {"integer": integer, "sense": ["max", "min"], "names": ["gain", "cost"]}
    found = optimize(Problem.linear(costs, bounds=(0, most), **options), model, "oak")
    values = model.predict(np.array(list(itertools.product(range(60), repeat=2))) @ costs.T, "oak")
    assert found.value >= values.max() - 1e-3
    assert found.bound is None or found.bound <= found.value + 1e-2


@pytest.mark.hasty
def test_a_studys_model_keeps_the_meaning_of_its_targets_and_words():
    rows = pd.DataFrame(
        {"pH": [4, 6.5, 7.1, 9, 7.4], "state": ["good", "fair", "poor", "good", "fair"]}
    )

    def table(frame, words, target=7):
        return Problem.from_table(frame, ["state"], levels={"state": words}, targets={"pH": target})

    whole = table(rows, ["poor", "fair", "good"])
    person = prefnet.SimulatedDM(lambda z: z[..., 0] - z[..., 1] / 3, resolution=5)
    model = prefnet.solve(whole, person, rounds=1).model
    values = model.predict(whole.table.points)
    assert optimize(whole, model).value == pytest.approx(values.max())
    fewer = optimize(table(rows[rows.state != "poor"], ["fair", "good"]), model)
    assert fewer.value == pytest.approx(values[rows.state != "poor"].max())
    with pytest.raises(PrefnetError, match=r"needs its distance from 7, but .* from 8"):
        optimize(table(rows, ["poor", "fair", "good"], 8), model)
    with pytest.raises(PrefnetError, match='has not seen "fine"'):
        optimize(table(rows.replace("good", "fine"), ["poor", "fair", "fine"]), model)
