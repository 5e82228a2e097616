"""A network whose prior is that of a population, rather than its architecture's."""

from __future__ import annotations

import torch
from torch import Tensor

from prefnet.models.network import Network
from prefnet.models.reparameterised import Reparameterised
from solvers.checks import Array

# How far a person strays from the population, as a share of the architecture's own spread. It is
# log-normal: usually a tenth, but now and then so much that the population no longer matters.
_DEVIATION_SCALE = (-2.3, 1.2)


class PopulationPrior(Reparameterised):
    """`base`, with its first c weights around `centre` (c,), and correlated by `factor` (r, c).

    Its own weights are r for the factor, and the person's deviation.
    """

    def __init__(self, base: Network, centre: Array, factor: Array) -> None:
        own = {
            "prior factor": (torch.zeros(len(factor)), 1.0),
            "prior strangeness": (torch.tensor(_DEVIATION_SCALE[:1]), _DEVIATION_SCALE[1]),
        }
        super().__init__(base, own)
        self.centre, self.factor = centre, factor

    def of_base(self, weights: Tensor) -> Tensor:
        first, informed = self.first, slice(self.first, self.first + len(self.centre))
        deviation = weights[:, first - 1, None].clamp(max=0.3).exp()
        centre, factor = weights.new_tensor(self.centre), weights.new_tensor(self.factor)
        strays = deviation * (weights[:, informed] - self.mean[informed].to(weights))
        own = centre + weights[:, : first - 1] @ factor + strays
        return torch.cat([own, weights[:, informed.stop :]], dim=1)
