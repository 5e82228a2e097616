"""A user's module starts, trains and predicts as it would in a plain torch loop."""

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

import prefnet
from prefnet import Preferences, fit
from tests.learning.saved_runs import Vector, grouped
from tests.learning.training_cases import Net, Noisy, choices

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"task": np.arange(360) // 3, "brand": RNG.choice(["ash", "elm"], 360)})
FRAME["price"] = RNG.uniform(1, 4, 360)
FELT = (FRAME.brand == "elm") - FRAME.price + RNG.gumbel(size=360)
FRAME["chosen"] = FELT.groupby(FRAME.task).rank(ascending=False) == 1


def survey(frame=FRAME):
    columns = {"minimize": ["price"], "categories": ["brand"]}
    return Preferences.from_frame(frame, choice="chosen", set="task", **columns)


def still(parameters):
    return torch.optim.SGD(parameters, lr=0.0)


def test_a_linear_module_predicts_a_line():
    Z = RNG.random((200, 2))
    ratings = np.exp(3 * Z.mean(axis=1))
    model = fit(Preferences.ratings(Z, ratings), nn.Linear(2, 1), members=1)
    design = np.c_[Z, np.ones(200)]
    line = design @ np.linalg.lstsq(design, ratings)[0]
    assert np.diff(model.predict(np.linspace([0, 0], [1, 1], 5)), 2) == pytest.approx(0, abs=1e-9)
    assert model.predict(Z) == pytest.approx(line, abs=0.5)  # a member sees them with added noise


class Head(nn.Module):
    def __init__(self, inputs):
        super().__init__()
        self.out = nn.Linear(inputs, 1, bias=False)
        self.reset_parameters()

    def reset_parameters(self):
        self.out.weight.data.fill_(5.0)

    def forward(self, rows):
        return self.out(rows)


@pytest.mark.parametrize("data", [survey(), choices(40)], ids=["shared", "own"])
def test_a_modules_own_initialisation_has_the_last_word(data):
    model = fit(data, Head(3), trainer=still, max_iter=1)
    assert model.trained_module().out.weight.tolist() == [[5, 5, 5]]


@pytest.mark.parametrize("members", [1, 2])
def test_a_weight_that_its_group_exempts_does_not_decay(members):
    def undecayed(parameters):
        return torch.optim.AdamW(parameters, lr=0.05, weight_decay=0.0)

    ours, expected = (
        fit(survey(), Vector, trainer=trainer, max_iter=40, members=members).trained_module().tastes
        for trainer in (grouped, undecayed)
    )
    assert ours.tolist() == pytest.approx(expected.tolist(), abs=1e-4)


def test_batch_statistics_are_those_of_real_options():
    ragged = FRAME[(FRAME.index % 3 < 2) | FRAME.chosen | (FRAME.task % 10 == 0)]
    module = nn.Sequential(nn.BatchNorm1d(3, momentum=0.5), nn.Linear(3, 1))
    model = fit(survey(ragged), module, trainer=still, max_iter=30)
    expected = model.encode(ragged).mean(dim=0).tolist()
    assert model.trained_module()[0].running_mean.tolist() == pytest.approx(expected, abs=1e-4)
    assert sum(expected[1:]) == pytest.approx(1)


@pytest.mark.parametrize("trainer", ["adam", "lbfgs", "polak-ribiere"])
@pytest.mark.parametrize("members", [1, 2])
def test_a_named_trainer_keeps_a_utility_in_evaluation_mode(trainer, members):
    options = {"trainer": trainer, "max_iter": 3, "members": members}
    with pytest.warns(UserWarning, match="keeps it in evaluation mode"):
        dropping = fit(choices(60), Noisy, **options)
    points = RNG.random((5, 3))
    expected = fit(choices(60), Net, **options).predict(points)
    assert dropping.predict(points) == pytest.approx(expected, abs=1e-4)


class Sized(prefnet.Utility):
    def __init__(self, features):
        super().__init__()
        self.layer = nn.Linear(features, 1)

    def forward(self, batch):
        return self.layer(batch.features)[..., 0]


def unpacking(sizes):
    features, *_ = sizes
    return Sized(features)


@pytest.mark.parametrize("make", [unpacking, lambda s: Sized(s[0]), lambda s: Sized(s.features)])
def test_a_function_may_read_its_sizes_in_any_way(make):
    assert fit(choices(60), make, max_iter=2).diagnostics["engine"] == "trainer"
