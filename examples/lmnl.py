"""L-MNL: Sifringer, Lurkin and Alahi (2020), Enhancing discrete choice models with
representation learning.

The attributes keep a logit's linear coefficients. A network learns each alternative's constant
from the covariates, which the linear part never sees.
"""

import torch
from torch import nn

import prefnet


class LMNL(prefnet.Utility):
    def __init__(self, sizes, width=100):
        super().__init__()
        self.linear = nn.Linear(sizes.features, 1)
        self.levels = sizes.levels
        self.constants = nn.Sequential(
            nn.Linear(1 + sizes.covariates, width),
            nn.ReLU(),
            nn.Dropout(0.2),
            nn.Linear(width, max(1, sum(sizes.levels))),
        )

    def forward(self, batch):
        values = self.linear(batch.features)[..., 0]
        # A column of ones keeps the network defined where there are no covariates.
        constants = self.constants(nn.functional.pad(batch.covariates, (1, 0), value=1.0))
        start = 0
        for codes, count in zip(batch.codes.unbind(dim=2), self.levels, strict=True):
            values = values + torch.gather(constants, 1, start + codes)
            start += count
        return values
