"""The learned increasing map from a network's value to what a person reports."""

from __future__ import annotations

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from prefnet.models.network import DTYPE


@dataclass(frozen=True)
class Link:
    """The weights of a link follow the network's in a model's row of weights.

    "none" reports the value itself. "rating" shifts, stretches and bends it. "logit" stretches
    it, so that a difference of values is the log-odds of a choice.
    """

    kind: str

    def prior(self) -> tuple[Tensor, Tensor]:
        """The mean and the spread (size,) of the link's weights."""
        rows = {
            "none": [],
            "rating": [(0.0, 0.3), (0.0, 0.3), (0.0, 1.0), (0.0, 0.3)],
            "logit": [(math.log(100), 1.0)],
        }[self.kind]
        mean, spread = torch.tensor(rows, dtype=DTYPE).reshape(-1, 2).T
        return mean, spread

    def __call__(self, weights: Tensor, values: Tensor) -> Tensor:
        """Reports (m, n), from the link's `weights` (m, size) and `values` (m, n)."""
        if self.kind == "none":
            return values
        if self.kind == "logit":
            return values * weights.clamp(max=20).exp()
        offset, log_gain, bend, wave = weights[..., None].unbind(1)
        # Both maps keep 0 and 1 in place. The first adds an S, the second a one-sided bend.
        values = values + 0.9 * wave.tanh() * torch.sin(2 * math.pi * values) / (2 * math.pi)
        bend = torch.where(bend.abs() < 1e-6, bend + 2e-6, bend)
        bent = torch.expm1((bend * values).clamp(max=30)) / torch.expm1(bend.clamp(max=30))
        return offset + log_gain.exp() * bent
