"""The base of modules that value whole sets of options."""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor, nn

from prefnet.data.batch import Batch


class Sizes(NamedTuple):
    """What a `Utility` is built from."""

    features: int
    covariates: int
    levels: tuple[int, ...]  # the number of codes of each category
    knots: list[list[float]]  # quantiles of each feature, then of each covariate


class Utility(nn.Module):
    """A network that values whole sets of options. In `fit`, everybody shares its weights.

    `forward(batch)` returns (sets, options): log-odds up to a constant, or standardised ratings.
    A rating is a set of one, and so is every option of a study. `batch` has these tensors, of which
    the real ones are float32 in `fit`:

    - `features` (sets, options, features): numbers standardised, and turned round where less is
      better; then categories one-hot; then a flag for "none of these", if the data have that.
    - `codes` (sets, options, categories), and `available` (sets, options).
    - `covariates` (sets, covariates), encoded like features.
    - `latent` (sets, latent): the person's own numbers, of which the attribute `latent` asks for
      some. They are sampled under a population, from which new people get theirs.

    Args:
        sizes: Has the counts `features` and `covariates`, and in `levels` each category's codes.

    Example:
        >>> class Linear(prefnet.Utility):
        ...     def __init__(self, sizes):
        ...         super().__init__()
        ...         self.layer = torch.nn.Linear(sizes.features, 1)
        ...
        ...     def forward(self, batch):
        ...         return self.layer(batch.features)[..., 0]
        >>> prefnet.fit(data, Linear).score(data)["rank_correlation"] > 0.9
        True
    """

    latent: int = 0

    def __init__(self, sizes: Sizes | None = None) -> None:
        super().__init__()


class OptionByOption(Utility):
    """A plain module, which gets one row for each option: its features, then the covariates."""

    skips_padding = False  # in training

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module

    @staticmethod
    def rows_of(batch: Batch) -> Tensor:
        covariates = batch.covariates[:, None].expand(*batch.available.shape, -1)
        return torch.cat([batch.features, covariates], dim=2)

    def forward(self, batch: Batch) -> Tensor:
        rows = self.rows_of(batch)
        if not (self.training and self.skips_padding):
            return torch.as_tensor(self.module(rows.flatten(0, 1)).reshape(batch.available.shape))
        values: Tensor = self.module(rows[batch.available]).flatten()
        return values.new_zeros(batch.available.shape).masked_scatter(batch.available, values)
