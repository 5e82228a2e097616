"""A network whose prior is that of a population, rather than its architecture's."""

from __future__ import annotations

import torch
from torch import Tensor

from prefnet.data.batch import Batch
from prefnet.models.network import Network
from solvers.checks import Array

# How far a person strays from the population, as a share of the architecture's own spread. It is
# log-normal: usually a tenth, but now and then so much that the population no longer matters.
_STRANGENESS = (-2.3, 1.2)


class Informed(Network):
    """`base`, with its first c weights around `centre` (c,), and correlated by `factor` (r, c).

    Its own weights are r for the factor, the person's strangeness, and then those of `base`.
    """

    def __init__(self, base: Network, centre: Array, factor: Array) -> None:
        own = {
            "prior factor": (torch.zeros(len(factor)), 1.0),
            "prior strangeness": (torch.tensor(_STRANGENESS[:1]), _STRANGENESS[1]),
        }
        blocks = base.blocks(base.mean.cpu()[None])
        super().__init__(base.inputs, own | {name: (mean[0], 1.0) for name, mean in blocks.items()})
        self.base, self.centre, self.factor, self.first = base, centre, factor, len(factor) + 1
        self.spread[self.first :] = base.spread
        for name in ("switches", "steps", "rare", "signs"):
            setattr(self, name, tuple(self.first + i for i in getattr(base, name)))
        for name in ("name", "is_increasing", "is_batched", "has_modes", "tracked"):
            setattr(self, name, getattr(base, name))

    def draw(self, count: int, generator: torch.Generator) -> Tensor:
        drawn, tracked = super().draw(count, generator), slice(self.size - self.tracked, None)
        drawn[:, tracked] = self.mean[tracked].cpu()
        return drawn

    def of_base(self, weights: Tensor) -> Tensor:
        """`weights` (m, p + any more) as those of `base`, followed by the same further ones."""
        first, informed = self.first, slice(self.first, self.first + len(self.centre))
        strangeness = weights[:, first - 1, None].clamp(max=0.3).exp()
        centre, factor = weights.new_tensor(self.centre), weights.new_tensor(self.factor)
        strays = strangeness * (weights[:, informed] - self.mean[informed].to(weights))
        return torch.cat(
            [centre + weights[:, : first - 1] @ factor + strays, weights[:, informed.stop :]], dim=1
        )

    def evaluate(self, weights: Tensor, points: Tensor) -> Tensor:
        return self.base.evaluate(self.of_base(weights), points)

    def values(self, weights: Tensor, batch: Batch, statistics: Tensor | None = None) -> Tensor:
        return self.base.values(self.of_base(weights), batch, statistics)
