"""A network for each person, as one model whose latent numbers are that network's weights."""

from __future__ import annotations

from typing import Any

from torch import Tensor

from prefnet.data.batch import Batch
from prefnet.models.link import Link
from prefnet.models.network import Network


class Personal(Network):
    """Nothing is shared. A person's numbers are the weights of `base`, and then those of `link`."""

    def __init__(self, base: Network, link: Link) -> None:
        super().__init__(base.inputs, {"nothing": (base.mean[:0], 1.0)})
        self.base = base
        self.link = link
        self.latent = base.size + link.size
        self.name = base.name  # type: ignore[misc]

    def values(self, weights: Tensor, batch: Batch, statistics: Tensor | None = None) -> Tensor:
        # Where all sets are one person's, `latent` has one row, and the options are one batch.
        own = batch.latent.flatten(0, 1)
        features = batch.features.expand(len(batch.latent), -1, -1, -1)
        points = features.reshape(len(own), -1, self.inputs)
        values = self.base.evaluate(own[:, : self.base.size], points)
        return self.link(own[:, self.base.size :], values).reshape(features.shape[:3])

    def concave_expression(self, weights: Tensor, latent: Tensor, point: Any) -> Any:
        import cvxpy as cp

        members = self.base.to_cvxpy(latent[:, 0, : self.base.size], point)
        return cp.sum(cp.hstack(members)) / len(members)

    def blocks(self, weights: Tensor) -> dict[str, Tensor]:
        """The blocks of everybody's numbers (m, latent), since there are no other weights."""
        return self.base.blocks(weights[:, : self.base.size])
