"""Sets of options as the tensors that a model sees."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor


class Batch(NamedTuple):
    """What a `Utility` gets. Elsewhere every tensor has a further first axis, for the models."""

    features: Tensor  # (sets, options, features): numbers scaled, categories one-hot
    codes: Tensor  # (sets, options, categories): each category's level, from 0
    available: Tensor  # (sets, options): false where a set has no such option
    covariates: Tensor  # (sets, covariates): numbers scaled, categories one-hot
    latent: Tensor  # (sets, latent): the person's own numbers

    @classmethod
    def of(cls, features: Tensor) -> Batch:
        """Full sets (..., sets, options, k) of plain numbers."""
        available = features.new_ones(features.shape[:-1], dtype=torch.bool)
        nothing = features[..., 0, :0]
        return cls(features, features[..., :0].long(), available, nothing, nothing)

    def to(self, like: Tensor) -> Batch:
        """The batch with its real numbers in the precision of `like`."""
        return self.map(lambda tensor: tensor.to(like) if tensor.is_floating_point() else tensor)

    def map(self, change: Callable[[Tensor], Tensor]) -> Batch:
        return Batch(*map(change, self))
