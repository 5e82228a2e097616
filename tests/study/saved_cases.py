"""The inputs behind `fixtures/v2-learning` and `v3`, and what is asked of each saved model."""

import numpy as np
import torch
from torch import nn

import prefnet

SURVEY = {
    "person": [0, 0, 0, 3, 3, 3, 99, 99, 99, 98, 98, 98],
    "task": [0] * 12,
    "age": [20] * 3 + [50] * 3 + [70] * 3 + [None] * 3,
    "job": ["a"] * 3 + ["b"] * 3 + ["c"] * 3 + ["unseen"] * 3,
    "brand": ["ash", "elm", "oak"] * 4,
    "price": [2.0, 4.5, 0.2, 1.0, 3.0, 7.0] * 2,
    "sweet": [0.3, -0.8, 1.4, 0.0, 0.5, -0.2] * 2,
}
WITH_NONE = SURVEY | {
    name: [None if row % 3 == 2 else value for row, value in enumerate(SURVEY[name])]
    for name in ("brand", "price", "sweet")
}
KNOWN_PEOPLE = {name: column[:6] for name, column in SURVEY.items()}
POINTS = np.array([[[0.2, 0.7], [0.9, 0.1], [1.3, -0.2]], [[0.5, 0.5], [0.4, 0.8], [0.0, 1.0]]])

# For each model: the options to predict for, whose values, and the attribute that is money.
ASKED = {
    "tastes-covariates": (WITH_NONE, None, "price"),
    "tastes-ratings": (SURVEY, None, "price"),
    "tastes-mixed": (SURVEY, None, "price"),
    "tastes-unpooled": (KNOWN_PEOPLE, None, "price"),
    "tastes-nobody": (SURVEY, None, "price"),
    "tastes-concave": (POINTS, [1, 99], "f2"),
    "pooled-pairs": (POINTS, [1, 99], "f2"),
    "monotone-apart": (POINTS, [1, 0], "f2"),
    "ffann-members": (POINTS, None, "f2"),
    "module-adam": (POINTS, [1, 99], "f2"),
    "flexible": (POINTS, None, "f2"),
}
VERSION_3 = ("tastes", "logit", "mlp", "attention", "utility", "interactions")


def own_module(k):
    return nn.Sequential(nn.Linear(k, 3), nn.BatchNorm1d(3), nn.Tanh(), nn.Linear(3, 1))


def small_module(k):
    return nn.Sequential(nn.Linear(k, 3), nn.Tanh(), nn.Linear(3, 1))


def answers_of(model, name):
    options, group, money = ASKED.get(name, (SURVEY | {"task": np.arange(12) // 3}, None, "price"))
    values, spreads = model.predict(options, group, spread=True)
    return {
        "values": values.ravel().tolist(),
        "spreads": spreads.ravel().tolist(),
        "probabilities": model.probabilities(options, group).ravel().tolist(),
        "noise": model.noise.tolist(),
        "part_worths": [entry["value"] for entry in model.part_worths()],
        "willingness_to_pay": [entry["value"] for entry in model.willingness_to_pay(money)],
    }


class OwnUtility(prefnet.Utility):
    latent = 1

    def __init__(self, sizes):
        super().__init__()
        self.tastes = nn.Linear(1 + sizes.covariates, sizes.features)

    def forward(self, batch):
        tastes = self.tastes(torch.cat([batch.latent, batch.covariates], dim=1))
        return (batch.features * tastes[:, None]).sum(dim=2)


def rectified(k):
    return nn.Sequential(nn.Linear(k, 4), nn.ReLU(), nn.Linear(4, 1))


def wide(k):
    return nn.Sequential(nn.Linear(k, 80), nn.Tanh(), nn.Linear(80, 1))


# The own model of each file in `fixtures/v3-own`.
OWN_MODELS = {"rated": rectified, "pooled": rectified, "chosen": rectified, "shared": rectified}
OWN_STUDIES = {"default": None, "sampled": small_module, "trained": wide, "prior": None}
OWN_STUDIES |= {"traits": small_module, "finished": small_module}
