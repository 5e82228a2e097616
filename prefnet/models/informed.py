"""A network whose prior is that of a population, rather than its architecture's."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from prefnet.models.network import Network
from solvers.checks import Array

# How far a person strays from the population, as a share of the architecture's own spread. It is
# log-normal: usually a tenth, but now and then so much that the population no longer matters.
_STRANGENESS = (-2.3, 1.2)


class Informed(Network):
    """`base`, with its first c weights around `centre` (c,), and correlated by `factor` (r, c).

    Its own weights are those of `base`, then r for the factor, and the person's strangeness.
    """

    def __init__(self, base: Network, centre: Array, factor: Array) -> None:
        blocks = {"base": (base.mean, 1.0), "factor": (torch.zeros(len(factor)), 1.0)}
        super().__init__(
            base.inputs, blocks | {"strangeness": (torch.tensor(_STRANGENESS[:1]), _STRANGENESS[1])}
        )
        self.spread[: base.size] = base.spread
        self.base, self.centre, self.factor = base, centre, factor
        self.switches, self.steps = base.switches, base.steps
        vars(self).update(name=base.name, is_increasing=base.is_increasing)

    def of_base(self, weights: Tensor) -> Tensor:
        """`weights` (m, p + any more) as those of `base`, followed by the same further ones."""
        count, size = len(self.centre), self.base.size
        strays = weights[:, self.size - 1, None].clamp(max=0.3).exp() * (
            weights[:, :count] - self.mean[:count]
        )
        shared = weights.new_tensor(self.centre) + weights[
            :, size : self.size - 1
        ] @ weights.new_tensor(self.factor)
        return torch.cat([shared + strays, weights[:, count:size], weights[:, self.size :]], dim=1)

    def evaluate(self, weights: Tensor, points: Tensor) -> Tensor:
        return self.base.evaluate(self.of_base(weights), points)

    def pullback(self, weights: Array, points: Array) -> tuple[Array, Callable[[Array], Array]]:
        given = self.mean.new_tensor(weights).requires_grad_()
        with torch.enable_grad():
            mapped = self.of_base(given)
        values, back = self.base.pullback(mapped.detach().cpu().numpy(), points)

        def to_weights(by_values: Array) -> Array:
            by_base = given.new_tensor(back(by_values))
            return np.asarray(torch.autograd.grad(mapped, given, by_base)[0].cpu().numpy())

        return values, to_weights
