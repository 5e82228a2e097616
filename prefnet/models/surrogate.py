"""Trained networks as `solvers` sees them: a value and a gradient at each point."""

import numpy as np
import torch
from torch import Tensor

from prefnet.models.network import Network
from solvers.checks import Array
from solvers.search.surrogate import Surrogate
from solvers.subproblems.goal import Differentiable


def each_member(network: Network, weights: Tensor) -> Differentiable:
    """A batch of functions, one for each row of `weights` (b, p)."""

    def surrogate(points: Array) -> tuple[Array, Array]:
        inputs = torch.tensor(points, device=weights.device, requires_grad=True)
        with torch.enable_grad():
            values = network.evaluate(weights[:, : network.size], inputs)
            gradients = torch.autograd.grad(values.sum(), inputs)[0]
        return values.detach().cpu().numpy(), gradients.cpu().numpy()

    return surrogate


def mean_of(network: Network, weights: Tensor) -> Surrogate:
    """One surrogate: the mean of the networks in `weights` (m, p)."""
    members = each_member(network, weights)

    def surrogate(points: Array) -> tuple[Array, Array]:
        values, gradients = members(points.reshape(1, -1, network.inputs).repeat(len(weights), 0))
        return values.mean(0).reshape(points.shape[:-1]), gradients.mean(0).reshape(points.shape)

    return Surrogate(surrogate, network.is_increasing, network.is_concave)


@torch.no_grad()
def values_at(network: Network, weights: Tensor, points: Array) -> Array:
    """Each network's value (m, n) at the same `points` (n, k)."""
    if not len(points):
        return np.empty((len(weights), 0))
    inputs = torch.tensor(points, device=weights.device).expand(len(weights), -1, -1)
    blocks = [
        network.evaluate(weights[:, : network.size], part) for part in torch.split(inputs, 2048, 1)
    ]
    return torch.cat(blocks, dim=1).cpu().numpy()
