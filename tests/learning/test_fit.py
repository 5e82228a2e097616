import json

import cvxpy as cp
import numpy as np
import pytest
import torch
from scipy.stats import kendalltau

from experiments.choices import measured
from prefnet import PreferenceModel, Preferences, PrefnetError, fit
from tests.helpers import public_data, write

SENSE = ["max", "min", "max"]
TINY = Preferences.ratings([[1, 2], [2, 1]], [1, 2])


def options(*shape, seed=0):
    return np.random.default_rng(seed).random((*shape, 3)) * [1000, 2, 0.01]


def value(z):
    return 3 + 2 * np.sqrt(z[..., 0] / 1000 + 0.1) - 0.4 * z[..., 1] ** 2 + 60 * z[..., 2]


def tau(model, group=None):
    test = options(300, seed=9)
    return kendalltau(model.predict(test, group), value(test))[0]


# Its Dropout is there to show that predictions do not use it.
pytestmark = pytest.mark.filterwarnings("ignore:The model has layers such as Dropout")


def own_module(inputs=3):
    return torch.nn.Sequential(
        torch.nn.Linear(inputs, 4), torch.nn.Tanh(), torch.nn.Dropout(0.5), torch.nn.Linear(4, 1)
    )


@pytest.mark.parametrize("model", ["concave", "monotone", "ffann", own_module])
def test_ratings_are_predicted_on_their_own_scale(model):
    fitted, test = (
        fit(Preferences.ratings(options(60), value(options(60)), SENSE), model),
        options(100, seed=1),
    )
    assert fitted.predict(test).shape == (100,)
    assert np.abs(fitted.predict(test) - value(test)).mean() < 0.05


@pytest.mark.parametrize("kind", ["pairs", "rankings", "choices"])
def test_ordinal_data(kind):
    sets = options(60, 2 if kind == "pairs" else 4)
    ranked = np.take_along_axis(sets, np.argsort(-value(sets))[..., None], axis=1)
    arguments = {
        "pairs": (ranked[:, 0], ranked[:, 1]),
        "rankings": (ranked,),
        "choices": (sets, value(sets).argmax(1)),
    }
    assert tau(fit(getattr(Preferences, kind)(*arguments[kind], sense=SENSE))) > 0.85


@pytest.mark.filterwarnings("ignore:The data say")
def test_differences_are_log_odds_and_ties_count_half():
    first, second = np.tile([1.0, 0], (400, 1)), np.tile([0.0, 1], (400, 1))
    swapped, tied = np.arange(400)[:, None] < 50, np.arange(400) >= 300
    model = fit(
        Preferences.pairs(
            np.where(swapped, second, first), np.where(swapped, first, second), ties=tied
        )
    )
    assert np.subtract(*model.predict([[1, 0], [0, 1]])) == pytest.approx(np.log(3), abs=0.05)


@pytest.mark.parametrize("noise", [0.06, 0.3])
def test_the_noise_is_estimated(noise):
    ratings = value(options(150)) + np.random.default_rng(1).normal(0, noise, 150)
    assert fit(Preferences.ratings(options(150), ratings, SENSE)).noise[0] == pytest.approx(
        noise, rel=0.25
    )


def test_the_spread_shrinks_with_data():
    spreads = [
        fit(Preferences.ratings(options(n), value(options(n)), SENSE))
        .predict(options(50, seed=1), spread=True)[1]
        .mean()
        for n in (4, 60)
    ]
    assert spreads[0] > 5 * spreads[1] > 0


def ragged_people():
    group = np.repeat(["one row", "twins", "many"], [1, 6, 30])
    points = options(37)
    points[1:7], points[1:7, 2] = points[[1, 1, 2, 2, 3, 3]], 0.005
    return points, value(points), group


@pytest.mark.parametrize(
    "settings",
    [{"model": "ffann", "max_iter": 12}, {"max_iter": 6}, {"model": own_module, "max_iter": 3}],
)
def test_without_pooling_a_batch_equals_separate_fits(settings):
    points, ratings, group = ragged_people()
    together = fit(Preferences.ratings(points, ratings, SENSE, group), pooling=False, **settings)
    for person in together.people:
        rows = group == person
        alone = fit(Preferences.ratings(points[rows], ratings[rows], SENSE), **settings)
        assert together.predict(points, person) == pytest.approx(alone.predict(points), rel=1e-4)


def test_people_with_little_data_borrow_strength():
    points, group = options(120), np.repeat(range(40), 3)
    data = Preferences.ratings(
        points, value(points) + np.random.default_rng(0).normal(0, 0.05, 120), SENSE, group
    )
    pooled, separate = fit(data, members=1), fit(data, members=1, pooling=False)
    assert np.mean([tau(pooled, p) - tau(separate, p) for p in range(10)]) > 0.1
    assert tau(pooled, "a newcomer") > 0.9
    with pytest.raises(PrefnetError, match="a newcomer"):
        separate.predict(points, "a newcomer")


def test_pooling_keeps_people_apart_where_their_data_does():
    points, group = np.random.default_rng(0).random((120, 2)), np.repeat(range(6), 20)
    model = fit(Preferences.ratings(points, points[range(120), group % 2], group=group))
    assert model.predict([[0.9, 0.1]] * 2, [0, 1]) == pytest.approx((0.9, 0.1), abs=0.1)


@pytest.mark.parametrize("model", ["concave", "ffann", own_module])
@pytest.mark.parametrize("pooling", [True, False])
@pytest.mark.filterwarnings("ignore:The model predicts these judgments no better")
def test_degenerate_pairs_are_ordinary_data(model, pooling):
    points, _, group = ragged_people()
    data = Preferences.pairs(points, np.r_[points[:4], points[:3:-1]], SENSE, group)
    assert np.isfinite(fit(data, model, pooling=pooling, max_iter=8).predict(points, group)).all()


def test_real_travellers_are_predicted_as_well_as_by_hierarchical_bayes():
    found = measured((public_data("choices/train.csv"), "prefnet", 0))
    assert np.mean(found["losses"]) < 0.427 + 0.005


@pytest.mark.parametrize("model", ["concave", "monotone", "ffann", own_module])
def test_saved_models_predict_the_same(model):
    points, ratings, group = ragged_people()
    fitted = fit(Preferences.ratings(points, ratings, SENSE, group), model, max_iter=4)
    fitted.save("m.json")
    loaded = PreferenceModel.load("m.json", model=None if isinstance(model, str) else own_module())
    assert loaded.predict(points, group).tolist() == fitted.predict(points, group).tolist()


def test_faulty_model_files():
    fit(Preferences.ratings(options(5), value(options(5))), own_module, max_iter=1).save("m.json")
    with pytest.raises(PrefnetError, match="pass it as model="):
        PreferenceModel.load("m.json")
    with pytest.raises(PrefnetError, match="differs"):
        PreferenceModel.load("m.json", model=torch.nn.Linear(3, 1))
    with open("m.json") as file:
        document = json.load(file)
    document["parts"][0]["tensors"]["latent"]["shape"] = [1, 1, 1]
    write("short.json", json.dumps(document))
    with pytest.raises(PrefnetError, match="damaged"):
        PreferenceModel.load("short.json", model=own_module)


def test_the_users_module_and_random_state_are_left_alone():
    module = own_module()
    before, state = torch.nn.utils.parameters_to_vector(module.parameters()), torch.get_rng_state()
    fit(Preferences.ratings(options(9), value(options(9))), module, max_iter=3)
    assert torch.equal(before, torch.nn.utils.parameters_to_vector(module.parameters()))
    assert torch.equal(state, torch.get_rng_state())
    assert module.training


def test_the_cvxpy_expression_is_concave_and_equals_the_network():
    model, z = fit(Preferences.ratings(options(30), value(options(30)), SENSE)), cp.Variable(3)
    expression = model.to_cvxpy(z)
    assert model.to_cvxpy([cp.sqrt(z[0]), cp.square(z[1]), z[2]]).is_concave()
    for z.value in options(3, seed=4):
        assert expression.value == pytest.approx(model.value(z.value))


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Preferences.ratings([[1, np.nan]], [1]), r"Z\[0, 1\] is NaN"),
        (lambda: Preferences.ratings([[1, 2]], [1, 2]), "1 rows, but there are 2"),
        (lambda: Preferences.ratings([[1, 2]], [1], group=[1, 2]), "one label for each"),
        (lambda: Preferences.ratings([[1, 2]], [1], group=[np.nan]), r"group\[0\]"),
        (lambda: Preferences.pairs([[1, 2]], [[1, 2, 3]]), "losers has"),
        (lambda: Preferences.choices([[[1, 2], [2, 1]]], [2]), r"chosen\[0\]"),
        (lambda: Preferences.rankings([[[1, 2]]]), "at least two options"),
        (lambda: fit(options(3)), "Preferences.ratings"),
        (lambda: fit(TINY, "fann"), 'Did you mean "ffann"'),
        (lambda: fit(TINY, trainer="sgd"), "Unknown trainer"),
        (lambda: fit(TINY, torch.nn.Linear(2, 2)), "must map"),
        (lambda: fit(TINY, torch.nn.Linear(5, 1)), "failed on an input"),
        (lambda: fit(TINY, device="abacus"), 'device "abacus"'),
        (lambda: fit(TINY, max_iter=1).predict([[1, 2, 3]]), "2 columns"),
        (lambda: fit(TINY, "ffann", max_iter=1).to_cvxpy(cp.Variable(2)), "concave"),
    ],
)
def test_bad_input(action, message):
    with pytest.raises(PrefnetError, match=message):
        action()


@pytest.mark.parametrize(("point", "rating"), [([500, 1, 0.005], 9999), ([1e12, 1, 0.005], 4)])
def test_one_wild_value_does_not_spoil_the_others(point, rating):
    points, group = options(24), [*np.repeat(["a", "b", "c"], 8), "d"]
    model = fit(
        Preferences.ratings([*points, point], [*value(points), rating], SENSE, group), members=1
    )
    assert model.predict(points[:8], "a") == pytest.approx(value(points[:8]), abs=0.05)
