"""Torch optimisers, own losses and given weights, against plain torch and known minimisers."""

import copy

import numpy as np
import pytest
import torch
from torch import nn

import prefnet
from prefnet import Preferences, PrefnetError, fit
from tests.learning.test_modules import adamw

# Inputs that span 0 to 1 and ratings that span 0.1 to 0.9 are in a network's own units.
Z = np.r_[np.zeros((1, 2)), np.ones((1, 2)), np.random.default_rng(0).random((62, 2))]
RATINGS = 0.1 + 0.8 * np.sqrt(Z @ [0.3, 0.7])
RATED = Preferences.ratings(Z, RATINGS)


def network(*layers):
    torch.manual_seed(1)
    # Before BatchNorm a bias has no gradient, and adaptive steps would follow rounding errors.
    return nn.Sequential(
        nn.Linear(2, 6, bias=not layers), *layers, nn.Tanh(), nn.Linear(6, 1)
    ).double()


def by_hand(module, make_optimizer, steps):
    module = copy.deepcopy(module)
    optimizer = make_optimizer(list(module.parameters()))

    def closure():
        optimizer.zero_grad()
        loss = (module(torch.tensor(Z))[:, 0] - torch.tensor(RATINGS)).square().mean() / 2
        loss.backward()
        return loss

    for _ in range(steps):
        optimizer.step(closure)
    return module.eval()(torch.tensor(Z))[:, 0].detach().numpy()


def no_decay_on_biases(parameters):
    groups = [
        {"params": [p for p in parameters if p.ndim == n], "weight_decay": n - 1} for n in (1, 2)
    ]
    return torch.optim.SGD(groups, lr=0.1)


@pytest.mark.parametrize("layers", [(), (nn.BatchNorm1d(6),)])
@pytest.mark.parametrize(
    "trainer",
    [
        adamw,
        no_decay_on_biases,
        torch.optim.Adafactor,
        lambda parameters: torch.optim.SGD(parameters, lr=0.1, momentum=0.9),
    ],
)
def test_a_torch_optimiser_trains_as_it_does_by_hand(trainer, layers):
    module = network(*layers)
    model = fit(RATED, module, trainer=trainer, start="given", max_iter=15)
    assert model.predict(Z) == pytest.approx(by_hand(module, trainer, 15), abs=1e-6)


@pytest.mark.parametrize("trainer", [prefnet.PolakRibiere, torch.optim.LBFGS])
def test_so_does_one_with_a_line_search(trainer):
    model = fit(RATED, network(), trainer=trainer, start="given", max_iter=2, members=2)
    assert model.predict(Z) == pytest.approx(by_hand(network(), trainer, 2), abs=1e-4)


def test_dropout_shrinks_a_linear_fit_as_theory_says():
    """Dropping half of the inputs is a ridge penalty of each input's sum of squares."""
    module = nn.Sequential(nn.Dropout(0.5), nn.Linear(2, 1, bias=False))
    model = fit(RATED, module, trainer=lambda p: torch.optim.SGD(p, lr=0.05), max_iter=400)
    ridge = np.linalg.solve(Z.T @ Z + np.diag((Z**2).sum(axis=0)), Z.T @ RATINGS)
    assert model.predict(np.eye(2)) == pytest.approx(ridge, abs=0.02)


def test_mini_batches_cover_the_data_and_repeat_with_the_seed():
    seen = []

    def watching(predicted, target):
        seen.extend([target[0].tolist()] * predicted.requires_grad)
        return (predicted - target).square()

    state = torch.get_rng_state()
    options = {"trainer": adamw, "batch_size": 16, "max_iter": 3, "members": 1}
    first, again = (fit(RATED, "concave", loss=watching, **options).predict(Z) for _ in "ab")
    assert [len(batch) for batch in seen] == [16] * 24
    assert np.sort(np.ravel(seen[:4])) == pytest.approx(np.sort(RATINGS))
    assert seen[:4] != seen[4:8]
    assert first.tolist() == again.tolist()
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize("pooling", [True, False])
@pytest.mark.parametrize("kind", ["ratings", "pairs"])
def test_people_with_unequal_data_in_mini_batches(kind, pooling):
    group = np.repeat([0, 1], [44, 20])
    values = Z[range(64), group]
    data = Preferences.ratings(Z, values, group=group)
    if kind == "pairs":
        wins = (values > np.roll(Z, 1, axis=0)[range(64), group])[:, None]
        others = np.roll(Z, 1, axis=0)
        data = Preferences.pairs(np.where(wins, Z, others), np.where(wins, others, Z), group=group)
    module = network(nn.BatchNorm1d(6))
    model = fit(data, module, trainer=adamw, batch_size=16, max_iter=40, members=2, pooling=pooling)
    for person in (0, 1):
        assert (
            np.corrcoef(model.predict(Z, person), Z[:, person])[0, 1] > 0.85
        )  # 0.71 if people were mixed


@pytest.mark.parametrize("trainer", [None, adamw])
def test_a_quantile_loss_gives_that_quantile_in_the_users_units(trainer):
    points = np.random.default_rng(1).random((400, 2))
    ratings = 500 + 100 * points[:, 0] + np.random.default_rng(2).uniform(0, 50, 400)

    def pinball(predicted, target):
        assert target.min() >= 500
        return torch.maximum(0.9 * (target - predicted), 0.1 * (predicted - target))

    model = fit(
        Preferences.ratings(points, ratings), nn.Linear(2, 1), loss=pinball, trainer=trainer
    )
    assert model.predict([[0.5, 0.5]]) == pytest.approx(595, abs=2)


@pytest.mark.parametrize("group", [None, [0, 1] * 32])
def test_absolute_error_shrugs_off_wild_ratings(group):
    data = Preferences.ratings(Z, np.where(np.arange(64) % 9 == 4, 2.0, RATINGS), group=group)
    squared, absolute = (
        np.abs(fit(data, loss=loss, members=1).predict(Z, group) - RATINGS).mean()
        for loss in (None, nn.L1Loss(reduction="none"))
    )
    assert absolute < squared / 4


def test_an_own_loss_on_comparisons_sees_log_odds():
    first, second = np.tile([1.0, 0], (40, 1)), np.tile([0.0, 1], (40, 1))
    swapped = np.arange(40)[:, None] < 10
    data = Preferences.pairs(np.where(swapped, second, first), np.where(swapped, first, second))
    model = fit(data, nn.Linear(2, 1), loss=lambda odds, _: (-odds).exp())
    assert np.subtract(*model.predict(np.eye(2))) == pytest.approx(np.log(3) / 2, abs=1e-3)


@pytest.mark.parametrize("model", ["concave", "ffann", network(nn.Dropout(0.0))])
def test_as_module_equals_predict_and_has_its_gradient(model):
    group = ["a", "b"] * 32
    fitted = fit(
        Preferences.ratings(Z * [9, -2], RATINGS, ["max", "min"], group), model, max_iter=6
    )
    for person in ("b", None):
        module, z = fitted.as_module(person), torch.tensor([[[4.0, -1.0]]], requires_grad=True)
        assert module(z).shape == (1, 1)
        module(z).backward()
        steps = fitted.predict([4, -1] + 1e-6 * np.r_[np.eye(2), [[0, 0]]], person)
        assert module(z).item() == pytest.approx(steps[2], rel=1e-6)
        assert z.grad[0, 0].tolist() == pytest.approx((steps[:2] - steps[2]) / 1e-6, rel=1e-3)
    with torch.no_grad():
        next(module.parameters()).zero_()
    assert fitted.predict([4, -1]) == pytest.approx(steps[2])


def test_a_fitted_model_goes_on_from_where_it_was():
    first = fit(Preferences.ratings(100 * Z, RATINGS))
    few = Preferences.ratings(100 * Z[5:8], RATINGS[5:8])
    still = fit(
        few,
        first.as_module(),
        start="given",
        trainer=lambda p: torch.optim.SGD(p, lr=0),
        max_iter=1,
    )
    assert still.predict(100 * Z) == pytest.approx(first.predict(100 * Z))
    errors = [
        np.abs(fit(few, first.as_module(), start=start).predict(100 * Z) - RATINGS).mean()
        for start in ("given", "reset")
    ]
    assert errors[0] < errors[1] / 2


@pytest.mark.filterwarnings("ignore:The model has layers")
@pytest.mark.parametrize("trainer", [adamw, "lbfgs"])
def test_going_on_keeps_running_statistics_and_loads_with_the_same_module(trainer):
    first = fit(RATED, network(nn.BatchNorm1d(6)), trainer=trainer, max_iter=150, members=1)
    still = fit(RATED, first.as_module(), start="given", trainer="lbfgs", max_iter=1)
    assert still.predict(Z) == pytest.approx(first.predict(Z), abs=0.02)
    moved = fit(RATED, first.as_module(), start="given", trainer=torch.optim.SGD, max_iter=1)
    moved.save("m.json")
    loaded = prefnet.PreferenceModel.load("m.json", model=first.as_module())
    assert loaded.predict(Z) == pytest.approx(moved.predict(Z))
    assert np.corrcoef(moved.predict(Z), RATINGS)[0, 1] > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trainer": torch.optim.Adam(network().parameters())}, "must make an optimiser"),
        ({"trainer": lambda _: torch.optim.Adam(network().parameters())}, "that it is given"),
        ({"trainer": lambda _: None}, "not NoneType"),
        ({"trainer": "lbfgs", "batch_size": 8}, "all the data at once"),
        ({"trainer": torch.optim.SparseAdam}, "The trainer failed"),
        ({"batch_size": 0}, "batch_size must be"),
        ({"loss": nn.MSELoss()}, 'reduction="none"'),
        ({"loss": lambda p, t: (p - t).detach()}, "no gradient"),
        ({"loss": lambda p: p}, "The loss failed"),
        ({"loss": "l1"}, "must be a function"),
        ({"loss": torch.sub, "trainer": "levenberg-marquardt"}, "cannot follow"),
        ({"start": "given"}, "needs a module"),
        ({"start": "gievn"}, 'Did you mean "given"'),
    ],
)
def test_faulty_parts(options, message):
    with pytest.raises(PrefnetError, match=message):
        fit(RATED, **options)
