"""The multinomial logit (McFadden, 1974), the baseline of every choice model."""

import torch
from torch import Tensor, nn

from prefnet.data.batch import Batch
from prefnet.models.utility import Sizes, Utility


class Logit(Utility):
    """Linear in the features, with coefficients that are linear in the covariates."""

    def __init__(self, sizes: Sizes) -> None:
        super().__init__()
        # The last coefficient is the constant, which only ratings need.
        self.coefficients = nn.Parameter(torch.zeros(sizes.features + 1))
        self.effects = nn.Parameter(torch.zeros(sizes.covariates, sizes.features + 1))

    def forward(self, batch: Batch) -> Tensor:
        # Under a standard normal prior, these factors expect small effects beside large tastes.
        own = 5 * self.coefficients + 0.5 * batch.covariates @ self.effects
        return (batch.features * own[:, None, :-1]).sum(dim=2) + own[:, -1:]
