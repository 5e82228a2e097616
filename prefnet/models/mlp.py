"""A perceptron that also sees the mean of its set, as in Deep Sets (Zaheer et al., 2017)."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from prefnet.data.batch import Batch
from prefnet.models.utility import Sizes, Utility

WIDTH = 32


class PiecewiseLinear(nn.Module):
    """Each number, softly clipped, and how far it is through each interval between its `knots`.

    That lets a network bend sharply, as trees do (Gorishniy, Rubachev and Babenko, 2022).
    """

    rates: Tensor
    starts: Tensor
    medians: Tensor

    def __init__(self, knots: list[list[float]]) -> None:
        super().__init__()
        pieces = [(i, *ends) for i, own in enumerate(knots) if own[2:] for ends in pairwise(own)]
        columns, starts, ends = torch.tensor(pieces).reshape(-1, 3).T
        is_own = torch.arange(len(knots))[:, None] == columns
        self.register_buffer("rates", is_own * 2 / (ends - starts))
        self.register_buffer("starts", 2 * starts / (ends - starts))
        self.register_buffer("medians", (-self.starts).clamp(0, 2))
        self.size = len(knots) + len(pieces)

    def forward(self, numbers: Tensor) -> Tensor:
        pieces = (numbers @ self.rates - self.starts).clamp(0, 2) - self.medians
        clipped = numbers * (1 + (numbers / 3).square()).rsqrt()
        return torch.cat([clipped, pieces], dim=-1)


class Embedding(nn.Module):
    """Each option with its set's covariates, as (sets, options, WIDTH)."""

    def __init__(self, sizes: Sizes) -> None:
        super().__init__()
        self.features = PiecewiseLinear(sizes.knots[: sizes.features])
        self.covariates = PiecewiseLinear(sizes.knots[sizes.features :])
        self.of_option = nn.Linear(self.features.size, WIDTH)
        self.of_set = nn.Linear(self.covariates.size, WIDTH) if sizes.covariates else None

    def forward(self, batch: Batch) -> Tensor:
        hidden: Tensor = self.of_option(self.features(batch.features))
        if self.of_set is not None:
            hidden = hidden + self.of_set(self.covariates(batch.covariates))[:, None]
        return hidden.relu()


class MLP(Utility):
    def __init__(self, sizes: Sizes) -> None:
        super().__init__()
        self.embedding = Embedding(sizes)
        self.of_option = nn.Linear(WIDTH, WIDTH)
        self.of_set = nn.Linear(WIDTH, WIDTH, bias=False)
        self.output = nn.Linear(WIDTH, 1)
        nn.init.zeros_(self.output.weight)

    def forward(self, batch: Batch) -> Tensor:
        hidden = self.embedding(batch)
        shares = batch.available / batch.available.sum(dim=1, keepdim=True)
        context = self.of_set((hidden * shares[..., None]).sum(dim=1, keepdim=True))
        return torch.as_tensor(self.output((self.of_option(hidden) + context).relu())[..., 0])
