"""Small networks and simulated choices, for the tests of the training loop."""

import numpy as np
import torch
from torch import nn

import prefnet


def plain(inputs):
    return nn.Sequential(nn.Linear(inputs, 32), nn.ReLU(), nn.Linear(32, 1))


class Net(prefnet.Utility):
    def __init__(self, sizes):
        super().__init__()
        self.layers = plain(sizes.features)

    def forward(self, batch):
        return self.layers(batch.features)[..., 0]


class Noisy(Net):
    def __init__(self, sizes, rate=0.2):
        super().__init__(sizes)
        self.layers.insert(2, nn.Dropout(rate))


class Personal(prefnet.Utility):
    latent = 1

    def __init__(self, sizes):
        super().__init__()
        self.tastes = nn.Linear(1, sizes.features)

    def forward(self, batch):
        return (batch.features * self.tastes(batch.latent)[:, None]).sum(dim=2)


def adam(parameters):
    return torch.optim.Adam(parameters, lr=0.03)


def choices(count, people=0, spread=1, seed=0):
    """Among three, by tastes that differ between `people` along one direction."""
    rng = np.random.default_rng(seed)
    sets = rng.random((count, 3, 3))
    person = np.arange(count) % max(1, people)
    tastes = [4, 3, 2] + spread * rng.normal(size=(count, 1))[person] * [1, -1, 0]
    chosen = ((sets * tastes[:, None]).sum(axis=2) + rng.gumbel(size=(count, 3))).argmax(axis=1)
    return prefnet.Preferences.choices(sets, chosen, group=person if people else None)
