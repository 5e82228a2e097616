"""TasteNet: Han, Pereira, Ben-Akiva and Zegras (2022), A neural-embedded discrete choice model.

A network maps a person's covariates to the coefficients of a linear utility, so that willingness
to pay stays a ratio of two coefficients.
"""

import torch
from torch import nn

import prefnet


class TasteNet(prefnet.Utility):
    """The first `signed` features, those maximised or minimised, get positive coefficients."""

    def __init__(self, sizes, width=80, signed=0):
        super().__init__()
        self.signed = signed
        self.tastes = nn.Sequential(
            nn.Linear(1 + sizes.covariates, width),
            nn.ReLU(),
            nn.Linear(width, sizes.features + 1),  # the last is a constant, which ratings need
        )

    def forward(self, batch):
        # A column of ones keeps the network defined where there are no covariates.
        tastes = self.tastes(nn.functional.pad(batch.covariates, (1, 0), value=1.0))
        positive = nn.functional.softplus(tastes[:, : self.signed])
        coefficients = torch.cat([positive, tastes[:, self.signed : -1]], dim=1)
        return (batch.features * coefficients[:, None]).sum(dim=2) + tastes[:, -1:]
