"""Networks with shared weights, on simulated surveys whose truth is known."""

import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import torch
from scipy.special import expit, softmax
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn

import prefnet
from prefnet import PreferenceModel, Preferences, PrefnetError, Problem, Study, fit
from prefnet.models import ConcaveNetwork
from prefnet.models.additive import Additive
from prefnet.models.shared import SharedNetwork
from tests.helpers import write
from tests.learning.test_choices import KINDS, ROLES, loss, survey

pytestmark = pytest.mark.filterwarnings("ignore:Sampling has not settled")


def perceptron(inputs):
    return nn.Sequential(nn.Linear(inputs, 16), nn.ReLU(), nn.Linear(16, 1))


class Relative(prefnet.Utility):
    """Each option beside the mean of its set."""

    def __init__(self, sizes):
        super().__init__()
        self.layers = perceptron(2 * sizes.features + sizes.covariates)

    def forward(self, batch):
        mean = batch.features.sum(1, keepdim=True) / batch.available.sum(1)[:, None, None]
        covariates = batch.covariates[:, None].expand(*batch.available.shape, -1)
        return self.layers(torch.cat([batch.features, batch.features - mean, covariates], 2))[
            ..., 0
        ]


class Kinds(prefnet.Utility):
    latent = 2

    def __init__(self, sizes):
        super().__init__(sizes)
        self.tastes = nn.Sequential(nn.Linear(2, 16), nn.Tanh(), nn.Linear(16, sizes.features))

    def forward(self, batch):
        return (batch.features * self.tastes(batch.latent)[:, None]).sum(2)


def decoys(count, seed):
    """Two even rivals, and a decoy just behind one of them, which then wins 85 times in 100."""
    rng = np.random.default_rng(seed)
    rivals = np.array([[0.8, 0.2], [0.2, 0.8]]) + rng.normal(0, 0.03, (count, 2, 2))
    target = rng.integers(2, size=count)
    sets = np.concatenate([rivals, rivals[range(count), target, None] - 0.12], axis=1)
    return Preferences.choices(sets, np.where(rng.random(count) < 0.85, target, 1 - target))


@pytest.mark.parametrize("model", [Relative, "attention", "auto"])
def test_a_network_over_sets_learns_a_decoy_effect(model):
    fitted = fit(decoys(800, 0), model, members=2)
    assert fitted.score(decoys(500, 1))["set_log_loss"] < entropy(0.85) + 0.08


def entropy(p):
    return -p * np.log(p) - (1 - p) * np.log(1 - p)


def test_no_model_of_single_options_can():
    """For it the decoy only takes share from both rivals alike, so log 2 is the best there is."""
    fitted = fit(decoys(800, 0), perceptron, members=1, trainer="lbfgs")
    assert fitted.score(decoys(500, 1))["set_log_loss"] > np.log(2) - 0.03


def test_the_default_of_plain_numbers_keeps_its_concave_part_for_cvxpy():
    model, z = fit(decoys(400, 0), members=2), cp.Variable(2, value=[0.5, 0.4])
    with pytest.warns(UserWarning, match="leaves them out"):
        expression = model.to_cvxpy(z)
    assert (expression.is_concave(), expression.value) == (
        True,
        pytest.approx(model.value(z.value)),
    )


@pytest.mark.hasty
def test_latent_numbers_recover_two_kinds_of_people():
    rng = np.random.default_rng(0)
    sets, group = rng.random((60 * 16, 3, 2)), np.repeat(range(60), 16)
    tastes = np.where(group[:, None] % 2, [6, -3], [-3, 6])
    chosen = ((sets * tastes[:, None]).sum(2) + rng.gumbel(size=(len(sets), 3))).argmax(1)
    model = fit(Preferences.choices(sets, chosen, group=group), Kinds)
    pair = np.array([[0.9, 0.1], [0.1, 0.9]])
    firsts = np.array([model.probabilities(pair, person)[0] for person in range(60)])
    rightly = np.where(np.arange(60) % 2, firsts, 1 - firsts)
    assert (rightly.min() > 0.5, np.median(rightly) > 0.95) == (True, True)
    assert model.probabilities(pair, "somebody new")[0] == pytest.approx(0.5, abs=0.2)
    assert model.diagnostics["engine"] == "trainer and hmc"
    model.save("m.json")
    loaded = PreferenceModel.load("m.json", model=Kinds)
    assert loaded.predict(pair, [3, "new"]).tolist() == model.predict(pair, [3, "new"]).tolist()


def weather(count, seed, *, crossing=False):
    """Nobody is named. Rain favours the bus, or with `crossing`, only when it is also cold."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"set": np.arange(2 * count) // 2, "mode": ["bike", "bus"] * count})
    frame["sky"] = rng.choice(["dry", "rain"], count).repeat(2)
    frame["degrees"] = rng.uniform(-10, 10, count).repeat(2)
    frame["minutes"] = rng.uniform(10, 30, 2 * count)
    pull = np.where(frame.sky == "rain", 2, -2) * (np.sign(-frame.degrees) if crossing else 1)
    value = (pull * (frame["mode"] == "bus") - 0.2 * frame.minutes).to_numpy().reshape(-1, 2)
    frame["truth"] = softmax(value, axis=1).ravel()
    felt = value + rng.gumbel(size=value.shape)
    frame["chosen"] = (felt == felt.max(axis=1, keepdims=True)).ravel()
    return frame


def trips(frame, **more):
    columns = {"minimize": ["minutes"], "categories": ["mode"], "covariates": ["sky", "degrees"]}
    return Preferences.from_frame(frame, choice="chosen", set="set", **columns, **more)


@pytest.mark.parametrize("group", [None, "person"])
@pytest.mark.parametrize("model", ["tastes", "logit"])
def test_covariates_change_from_set_to_set(model, group):
    frame, later = (weather(500, seed).assign(person=lambda f: f.set % 20) for seed in (0, 1))
    chances = fit(trips(frame, group=group), model, max_iter=120).probabilities(later)
    assert loss(chances, later) < loss(later.truth, later) + 0.03


@pytest.mark.parametrize("crossing", [False, True])
def test_the_default_adds_a_network_only_for_an_interaction(crossing):
    frame, later = (weather(1000, seed, crossing=crossing) for seed in (0, 1))
    model = fit(trips(frame), max_iter=80)
    assert (model.diagnostics["network_weight"] > 0, "mlp" in repr(model)) == (crossing, crossing)
    assert loss(model.probabilities(later), later) < loss(later.truth, later) + 0.06
    minutes, bus = model.part_worths()[8], model.willingness_to_pay("minutes")[0]
    assert minutes["value"] == pytest.approx(-4, abs=1.5)
    assert (minutes["at"], bus["level"]) == ({"mode": "bike"}, "bus")
    assert bus["at"]["minutes"] == pytest.approx(frame.minutes.median())
    model.save("m.json")
    loaded = PreferenceModel.load("m.json")
    assert loaded.probabilities(later).tolist() == model.probabilities(later).tolist()
    assert loaded.diagnostics == model.diagnostics
    points = np.array([[12.0, 0], [25, 1]])
    assert loaded.as_module()(torch.tensor(points)).tolist() == pytest.approx(model.predict(points))


@pytest.fixture(scope="module")
def products():
    frame = survey(40, 10)
    frame["stars"] = (5 + frame.value + np.random.default_rng(0).normal(0, 0.3, len(frame))).where(
        frame.price.notna()
    )
    frame["shown"] = frame.chosen | (frame.index % 7 > 0)
    return frame


JUDGMENTS = {
    "choices": {"choice": "chosen"},
    "rankings": {"rank": "place"},
    "ratings": {"rating": "stars"},
    "both": {"choice": "chosen", "rating": "stars"},
}


@pytest.mark.parametrize("kind", JUDGMENTS)
@pytest.mark.parametrize("model", [Relative, perceptron, "mlp"])
def test_every_kind_of_judgment_with_gaps_and_none(products, model, kind):
    frame = products.dropna(subset="price") if kind == "ratings" else products
    roles = ROLES | {"choice": None, "available": "shown", "covariates": ["age"]} | JUDGMENTS[kind]
    fitted = fit(Preferences.from_frame(frame, **roles, **KINDS), model, members=1)
    real = frame.dropna(subset="price").assign(shown=True)
    both = real.assign(predicted=fitted.predict(real))[["predicted", "value"]]
    # Choices say nothing of what age adds to all options alike.
    assert (both - both.groupby(real.age).transform("mean")).corr().value.predicted > 0.8
    if "rating" in JUDGMENTS[kind]:
        assert np.abs(fitted.predict(real) - real.stars).mean() < 0.6 * real.stars.std()
    chances = fitted.probabilities(frame)
    assert (chances[~frame.shown].any(), chances.sum()) == (False, pytest.approx(400))
    fitted.save("m.json")
    loaded = PreferenceModel.load("m.json", model=None if model == "mlp" else model)
    assert loaded.probabilities(frame).tolist() == chances.tolist()


def test_what_a_utility_is_given():
    seen = {}

    class Watching(prefnet.Utility):
        def __init__(self, sizes):
            super().__init__()
            seen["sizes"] = sizes
            self.brands = nn.Embedding(sizes.levels[0], 1)

        def forward(self, batch):
            seen["batch"] = batch
            return self.brands(batch.codes[..., 0])[..., 0]

    frame = survey(2, 3).assign(shown=lambda f: f.chosen | (f.index != 1 - f.chosen[1]))
    data = Preferences.from_frame(frame, **ROLES, **KINDS, covariates=["age"], available="shown")
    fit(data, Watching, max_iter=1).probabilities(frame)
    batch, sizes = seen["batch"], seen["sizes"]
    assert (sizes.features, sizes.covariates, sizes.levels) == (2 + 3 + 1, 2, (3 + 1,))
    shapes = [(6, 4, 6), (6, 4, 1), (6, 4), (6, 2), (6, 0)]
    assert ([t.shape for t in batch], batch.features.dtype) == (shapes, torch.float32)
    assert batch.available.flatten().tolist() == frame.shown.tolist()
    assert batch.codes[:, 3, 0].tolist() == [3] * 6
    assert batch.features[:, 3].tolist() == [[0, 0, 0, 0, 0, 1]] * 6
    is_real = (frame.shown & frame.price.notna()).to_numpy()
    prices = batch.features[..., 0].flatten()[is_real.copy()]
    assert np.corrcoef(prices, frame.price[is_real])[0, 1] == pytest.approx(-1)
    assert batch.covariates.tolist() == [[0, 1]] * 3 + [[1, 0]] * 3


def test_a_utility_trains_as_it_does_by_hand():
    class Linear(prefnet.Utility):
        def __init__(self, sizes=None):
            super().__init__()
            self.weight = nn.Parameter(torch.tensor([0.5]))

        def forward(self, batch):
            return batch.features[..., 0] * self.weight

    # Standardised, these options are -1 and 1. The second wins three times in four.
    winners = np.array([[1.0]] * 3 + [[-1.0]])
    data = Preferences.pairs(np.tile(winners, (50, 1)), np.tile(-winners, (50, 1)))
    model = fit(
        data, Linear(), trainer=lambda p: torch.optim.SGD(p, 0.3), max_iter=7, start="given"
    )
    weight = torch.tensor(0.5, requires_grad=True)
    for _ in range(7):
        chances = 0.995 * torch.sigmoid(2 * weight * torch.tensor(winners)) + 0.0025
        weight = weight + 0.3 * torch.autograd.grad(chances.log().mean(), weight)[0]
    assert np.diff(model.predict([[-1], [1]]))[0] == pytest.approx(2 * weight.item(), rel=1e-5)
    expected = 0.995 * expit(2 * weight.item()) + 0.0025
    assert model.probabilities([[1], [-1]])[0] == pytest.approx(expected, rel=1e-5)


@pytest.mark.hasty
def test_a_utility_logs_and_serves_as_a_prior():
    rng = np.random.default_rng(0)
    sets = rng.random((500, 3, 2))
    chosen = (sets @ [8, 2] + rng.gumbel(size=(500, 3))).argmax(1)
    training, held_out = Preferences.choices(sets, chosen).split(0.2)
    model = fit(training, Relative, logdir="log", validation=held_out)
    logged = EventAccumulator("log").Reload()
    first, *_, last = (event.value for event in logged.Scalars("validation/set_log_loss"))
    assert first > last == pytest.approx(model.score(held_out)["set_log_loss"], rel=1e-4)
    assert "weights/layers.0.weight" in logged.Tags()["histograms"]
    assert model.predict(sets[0]).tolist() == fit(training, Relative).predict(sets[0]).tolist()
    angles = np.linspace(0, np.pi / 2, 50)
    result = Study(Problem.from_points(np.c_[np.cos(angles), np.sin(angles)]), prior=model).finish()
    assert np.arctan2(*result.z[::-1]) == pytest.approx(np.arctan2(2, 8), abs=0.2)


def test_a_file_knows_its_utility():
    class Other(Relative):
        def forward(self, batch):
            return -super().forward(batch)

    Other.__name__ = "Relative"
    fit(decoys(40, 0), lambda sizes: Relative(sizes), max_iter=1).save("m.json")
    for given, message in ((None, "pass it as model="), (Other, "differs"), (Kinds, "differs")):
        with pytest.raises(PrefnetError, match=message):
            PreferenceModel.load("m.json", model=given)
    assert json.loads(Path("m.json").read_text())["version"] == 4


class Faulty(prefnet.Utility):
    def __init__(self, change):
        super().__init__()
        self.layer, self.change = nn.Linear(2, 1), change

    def forward(self, batch):
        return self.change(self.layer(batch.features)[..., 0])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Faulty(lambda v: v.sum(1)), {}, r"one value: \(11, 3\)"),
        (Faulty(lambda v: v - v.mean(0)), {}, "what else is in the batch"),
        (Faulty(lambda v: v + torch.rand_like(v)), {}, "random values"),
        (Faulty(lambda v: v.missing), {}, "failed on 2 features and 0 covariates"),
        (Faulty(lambda v: v * torch.nan), {}, "diverged"),
        (Faulty(lambda v: v.detach()), {}, "no gradient"),
        (Relative, {"trainer": "levenberg-marquardt"}, "cannot train"),
        (Kinds, {"loss": torch.sub}, "leave out loss"),
        ("tastes", {"members": 3}, "takes no members"),
        ("mlp", {"hidden": [3]}, "hidden applies"),
    ],
)
def test_a_faulty_model_is_refused(model, options, message):
    with pytest.raises(PrefnetError, match=message):
        fit(decoys(40, 0), model, **options)


def test_a_study_takes_a_utility_only_as_its_prior():
    with pytest.raises(PrefnetError, match="prior="):
        Study(Problem.from_points(np.eye(2)), model=Relative)


def test_no_option_swaps_the_model_unannounced():
    sets = np.random.default_rng(0).random((40, 3, 2))
    data = Preferences.choices(sets, sets.sum(2).argmax(1), group=np.arange(40) % 4)
    assert "tastes" in repr(fit(data, members=5, max_iter=20))
    with pytest.warns(UserWarning, match='"concave" is fitted instead'):
        assert "concave" in repr(fit(data, trainer="lbfgs", max_iter=2, members=1))


@pytest.mark.parametrize("model", ["auto", "logit", "mlp", Kinds, "concave"])
@pytest.mark.hasty
def test_every_tensor_is_made_on_the_device_that_was_asked_for(model, monkeypatch):
    """With another default device, any tensor that is not placed fails to meet the others."""

    def on_the_cpu(function):
        def wrapped(*arguments, **options):
            with torch.device("cpu"):
                return function(*arguments, **options)

        return wrapped

    # Networks are made on the CPU, and then moved.
    for cls in (SharedNetwork, Additive, ConcaveNetwork):
        for name in ("__init__", "draw"):
            monkeypatch.setattr(cls, name, on_the_cpu(getattr(cls, name)))
    monkeypatch.setattr(torch, "as_tensor", on_the_cpu(torch.as_tensor))
    data = trips(weather(320, 0).assign(person=lambda f: f.set % 5), group="person")
    data = decoys(40, 0) if model == "concave" else data
    with torch.device("meta"):
        fitted = fit(data, model, device="cpu", max_iter=2, members=None if model == "logit" else 2)
        fitted.save("m.json")
        loaded = PreferenceModel.load("m.json", model=None if isinstance(model, str) else model)
        assert np.isfinite(loaded.score(data)["set_log_loss"])


def test_the_commands_take_a_utility_and_covariates_without_people(cli, monkeypatch):
    monkeypatch.syspath_prepend(".")
    weather(200, 0).to_csv("w.csv", index=False)
    write("own_utility.py", "from tests.learning.test_utility import Relative")
    flags = "--choice chosen --set set --minimize minutes --categories mode --covariates sky"
    own = ("--model", "own_utility:Relative")
    shown = cli("train", "w.csv", *flags.split(), *own, "--price", "minutes").out
    assert "mode: bike" in shown.split("They hold at")[1]
    assert cli("predict", "w.model.json", "w.csv", *own, "-o", "p.csv").code == 0
    predicted = pd.read_csv("p.csv")
    assert np.abs(predicted.probability - predicted.truth).mean() < 0.12


class ByPosition(prefnet.Utility):
    def __init__(self, sizes):
        super().__init__()
        self.slope, self.constants = nn.Parameter(torch.zeros(1)), nn.Parameter(torch.zeros(3))

    def forward(self, batch):
        return self.slope * batch.features[..., 0] + self.constants


def modes(count, seed=0):
    """No set offers all three. Their constants are -1, 0 and 1, and a unit of price is worth -1."""
    rng, names = np.random.default_rng(seed), np.array(["bus", "car", "rail"])
    prices, offered = (
        rng.uniform(0, 4, (count, 3)),
        np.arange(3) != rng.integers(3, size=(count, 1)),
    )
    felt = [-1, 0, 1] - prices + rng.gumbel(size=(count, 3)) - 99 * ~offered
    frame = pd.DataFrame(
        np.c_[prices, offered], columns=[f"{c}_{n}" for c in ("price", "av") for n in names]
    )
    return frame.assign(choice=names[felt.argmax(axis=1)])


def by_mode(frame):
    return Preferences.from_frame(frame, choice="choice", minimize=["price"], categories=["option"])


def test_options_keep_their_positions():
    frame = modes(1500)
    model = fit(by_mode(frame), ByPosition)
    constants = [entry["value"] for entry in model.part_worths()[-3:]]
    assert constants == pytest.approx([-1, 0, 1], abs=0.25)
    both = frame.assign(av_bus=0, av_car=1, av_rail=1)
    without = model.probabilities(both.drop(columns=["price_bus", "av_bus"]))
    assert without == pytest.approx(model.probabilities(both)[:, 1:])


@pytest.mark.parametrize("seed", range(3))
def test_few_data_do_not_stop_training_at_random(seed):
    data, later = by_mode(modes(120, seed)), by_mode(modes(1000, 9))
    early, whole = fit(data, ByPosition), fit(data, ByPosition, trainer="lbfgs", max_iter=10)
    assert early.score(later)["set_log_loss"] < whole.score(later)["set_log_loss"] + 0.03


def test_a_price_that_people_like_is_warned_of_and_is_no_money():
    frame = modes(300)
    frame[["price_bus", "price_car", "price_rail"]] *= -1
    with pytest.warns(UserWarning, match='more of "price" is preferred'):
        model = fit(by_mode(frame), "logit", max_iter=40)
    with pytest.raises(PrefnetError, match='opposite direction for "price"'):
        model.willingness_to_pay("price")
