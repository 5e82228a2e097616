"""A network under a prior that is not an independent normal for each weight."""

from __future__ import annotations

from collections.abc import Mapping

import torch
from torch import Tensor

from prefnet.data.batch import Batch
from prefnet.models.network import Network


class Reparameterised(Network):
    """A network under another prior.

    Its weights are the `own` ones, and then those of `base`. `of_base` combines them.
    """

    def __init__(self, base: Network, own: Mapping[str, tuple[Tensor, float]]) -> None:
        blocks = base.blocks(base.mean.cpu()[None])
        inherited = {name: (mean[0], 1.0) for name, mean in blocks.items()}
        super().__init__(base.inputs, {**own, **inherited})
        self.base = base
        self.first = self.size - base.size
        self.spread[self.first :] = base.spread
        for name in ("switches", "steps", "rare", "signs"):
            setattr(self, name, tuple(self.first + i for i in getattr(base, name)))
        for name in ("name", "is_increasing", "is_batched", "has_modes", "tracked"):
            setattr(self, name, getattr(base, name))

    def of_base(self, weights: Tensor) -> Tensor:
        """`weights` (m, p + any more) as those of `base`, followed by the same further ones."""
        raise NotImplementedError

    def draw(self, count: int, generator: torch.Generator) -> Tensor:
        drawn, tracked = super().draw(count, generator), slice(self.size - self.tracked, None)
        drawn[:, tracked] = self.mean[tracked].cpu()
        return drawn

    def evaluate(self, weights: Tensor, points: Tensor) -> Tensor:
        return self.base.evaluate(self.of_base(weights), points)

    def values(self, weights: Tensor, batch: Batch, statistics: Tensor | None = None) -> Tensor:
        return self.base.values(self.of_base(weights), batch, statistics)
