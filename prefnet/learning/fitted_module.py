"""One person's fitted model as an ordinary torch module."""

from __future__ import annotations

import copy

import torch
from torch import Tensor, nn

from prefnet.learning.scaling import Scaling
from prefnet.models.calling import copy_of
from prefnet.models.link import Link
from prefnet.models.module import ModuleNetwork
from prefnet.models.network import DTYPE, Network
from solvers.errors import PrefnetError


class FittedModule(nn.Module):
    """Maps options (..., k), in the user's units, to the mean report (...) of its members.

    Its one parameter is `weights` (members, p). `scaling` is that of one model.
    """

    def __init__(self, network: Network, link: Link, weights: Tensor, scaling: Scaling) -> None:
        super().__init__()
        # Kept out of the module's tree, where the network's own unused weights would show.
        vars(self)["network"] = copy.deepcopy(network)
        self.link, self.scaling = link, scaling
        self.weights = nn.Parameter(weights.detach().clone())

    def architecture(self) -> nn.Module:
        """What was fitted, with the first member's running statistics, to be fitted again."""
        network: Network = vars(self)["network"]
        if not isinstance(network, ModuleNetwork):
            return network
        module = copy_of(network.module)
        blocks = network.blocks(self.weights.detach()[:1, : network.size])
        for name in network.statistics:
            module.get_buffer(name).copy_(blocks[name][0])
        return module

    def start_for(self, network: Network) -> Tensor:
        """The first member's weights (p,), laid out for `network`, made from `architecture`."""
        own: Network = vars(self)["network"]
        first, trained = self.weights.detach()[0].to(network.mean), own.size - own.tracked
        return torch.cat([first[:trained], network.mean[trained:], first[own.size :]])

    def forward(self, z: Tensor) -> Tensor:
        network: Network = vars(self)["network"].to(self.weights.device)
        if z.ndim == 0 or z.shape[-1] != network.inputs:
            raise PrefnetError(
                f"z must have {network.inputs} columns, but its shape is {tuple(z.shape)}."
            )
        weights = self.weights.to(DTYPE)
        best, span, low, height = (weights.new_tensor(part) for part in self.scaling)
        points = (1 + (z.reshape(-1, network.inputs) - best) / span).expand(len(weights), -1, -1)
        values = network.evaluate(weights[:, : network.size], points)
        reports = low + height * self.link(weights[:, network.size :], values).mean(dim=0)
        return reports.reshape(z.shape[:-1]).to(z.dtype if z.is_floating_point() else DTYPE)
