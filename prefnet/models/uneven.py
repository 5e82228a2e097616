"""The default's prior, which is that of real people: uneven importances, and often additive."""

from __future__ import annotations

import math

import torch
from scipy.stats import norm
from torch import Tensor

from prefnet.models.flexible import fully_on
from prefnet.models.network import Network
from prefnet.models.reparameterised import Reparameterised

# Log-normal priors for up to `_FEW` objectives, and what a factor of e beyond that adds to a mean.
_FEW = 4
# Of the standard deviation of one person's log-importances. Seven public surveys have medians from
# 0.8 to 1.9, the most with the most attributes; see `experiments.real_weights`.
_UNEVENNESS, _STEEPENING = (0.0, 0.35), 0.3
# The surveys measure all unevenness, and the two sides of a split supply this much of it.
_OF_A_SPLIT = 0.7
# Of the soft minimum's temperature. Many objectives are assumed to mostly add up.
_TEMPERATURE, _WARMING = (-2.5, 2.3), 2.0


class UnevenWeightPrior(Reparameterised):
    """`base` begins with the weights of a `FlexibleNetwork`."""

    def __init__(self, base: Network) -> None:
        (count,) = base.shapes["importance"]
        excess = max(1.0, count / _FEW)
        unevenness = torch.tensor([_UNEVENNESS[0] + _STEEPENING * math.log(excess)])
        super().__init__(base, {"unevenness": (unevenness, _UNEVENNESS[1])})
        self.count = count
        self.split = int(self.blocks(torch.arange(self.size)[None])["split"])
        means, spreads = self.blocks(self.mean[None]), self.blocks(self.spread[None])
        spreads["importance"].fill_(1.0)
        means["temperature"].fill_(_TEMPERATURE[0] + _WARMING * math.log(excess))
        spreads["temperature"].fill_(_TEMPERATURE[1])
        # More objectives make it no likelier that a person has some cut-off.
        mean, spread = float(means["cut_offs"][0, 0]), float(spreads["cut_offs"][0, 0])
        if chance := norm.cdf(mean / spread):
            means["cut_offs"].fill_(spread * norm.ppf(chance / excess))

    def of_base(self, weights: Tensor) -> Tensor:
        sizes = [1, self.count, 1, weights.shape[1] - self.count - 2]
        unevenness, importances, temperature, rest = torch.split(weights, sizes, dim=1)
        split = fully_on(weights[:, self.split, None])
        importances = importances * (unevenness - _OF_A_SPLIT * split).clamp(max=1.5).exp()
        # Uneven weights have a larger sum, which would make the soft minimum a hard one.
        mean = importances.logsumexp(dim=1, keepdim=True) - math.log(self.count)
        growth = mean - importances.mean(dim=1, keepdim=True)
        return torch.cat([importances, temperature + growth, rest], dim=1)
