"""The calls behind `fixtures/checkpoints-1`, each of which was interrupted after `BREAK` passes."""

import numpy as np
import torch
from torch import nn

from prefnet import Preferences
from tests.learning.training_cases import Net, Noisy, Personal, adam, choices

BREAK = 3
POINTS = np.random.default_rng(1).random((12, 3))
_Z = np.random.default_rng(0).integers(0, 9, (40, 3)) / 8
_RATED = Preferences.ratings(_Z, (_Z * (2 - _Z)).sum(axis=1), group=np.arange(40) % 2)
_ALONE, _PANEL = choices(120), choices(240, 6)


def small(inputs):
    return nn.Sequential(nn.Linear(inputs, 4), nn.ReLU(), nn.Linear(4, 1))


def normalised(inputs):
    return nn.Sequential(nn.Linear(inputs, 4), nn.BatchNorm1d(4), nn.Dropout(0.1), nn.Linear(4, 1))


class Vector(Net):
    def __init__(self, sizes):
        super().__init__(sizes)
        self.layers = nn.Identity()
        self.tastes = nn.Parameter(torch.zeros(sizes.features))

    def forward(self, batch):
        return batch.features @ self.tastes


def grouped(parameters):
    vectors, matrices = ([p for p in parameters if (p.ndim > 1) == own] for own in (False, True))
    groups = [{"params": vectors, "weight_decay": 0.0}, {"params": matrices, "weight_decay": 1.0}]
    return torch.optim.AdamW(groups, lr=0.05)


CALLS = {
    "optimiser": (_ALONE, Noisy, {"trainer": adam, "batch_size": 16, "max_iter": 7}),
    "named-adam": (_ALONE, Net, {"trainer": "adam", "max_iter": 7}),
    "named-lbfgs": (_ALONE, Net, {"trainer": "lbfgs", "max_iter": 5}),
    "groups": (_ALONE, Vector, {"trainer": grouped, "max_iter": 7}),
    "cross-fitting": (_PANEL, Net, {"members": 2}),
    "latent": (_PANEL, Personal, {"max_iter": 6}),
    "tastes": (_PANEL, "auto", {"max_iter": 20}),
    "logit": (_ALONE, "logit", {"max_iter": 20}),
    "concave": (_RATED, "concave", {"max_iter": 12, "members": 2}),
    "module": (_RATED, small, {"max_iter": 12, "members": 2}),
    "statistics": (_RATED, normalised, {"trainer": adam, "batch_size": 8, "max_iter": 5}),
    "adam": (_ALONE, "monotone", {"trainer": "adam", "max_iter": 8, "members": 2}),
    "lbfgs": (_RATED, "monotone", {"trainer": "lbfgs", "max_iter": 12, "members": 2}),
    "polak-ribiere": (_RATED, "ffann", {"max_iter": 8}),
}
