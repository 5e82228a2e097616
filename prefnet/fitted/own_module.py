"""The user's own module back from a posterior, with the inputs that it takes."""

from __future__ import annotations

import torch
from torch import Tensor, nn

from prefnet.data.batch import Batch
from prefnet.fitted.posterior import ChoiceSets, Posterior
from prefnet.models.additive import Additive
from prefnet.models.alone import UtilityAlone
from prefnet.models.calling import copy_of
from prefnet.models.linear import Linear
from prefnet.models.module import Wrapper, cast
from prefnet.models.network import Network, tensors_of
from prefnet.models.personal import Personal
from prefnet.models.traits import WithTraits
from prefnet.models.utility import OptionByOption, Utility
from solvers import checks
from solvers.errors import PrefnetError


def _core(posterior: Posterior) -> Network:
    """The user's network without prefnet's additions, whose weights come after its own."""
    network = posterior.network
    if isinstance(network, Additive | Linear):
        raise PrefnetError(
            f'"{network.name}" is no module with trained weights. For one, use as_module.'
        )
    while isinstance(network, Personal | WithTraits):
        network = network.base
    return network


@torch.no_grad()
def module_of(posterior: Posterior, person: int, member: int) -> nn.Module:
    network = _core(posterior)
    rows = posterior.weights
    if isinstance(posterior.network, Personal):
        rows = posterior.latent[:, min(person, posterior.latent.shape[1] - 1)]
    weights = rows[checks.whole(member, "member", 0, len(rows) - 1), None, : network.size]
    if not isinstance(network, Wrapper):
        built_in = copy_of(network)
        built_in.weights = nn.Parameter(weights.clone())
        return built_in
    module = copy_of(network.module)
    tensors = tensors_of(module)
    for name, block in network.blocks(weights).items():
        tensors[name].copy_(block[0].reshape(tensors[name].shape))
    if isinstance(module, UtilityAlone):
        return module.utility
    return module.module if isinstance(module, OptionByOption) else module


@torch.no_grad()
def inputs_of(posterior: Posterior, offer: ChoiceSets) -> Tensor | Batch:
    """A batch for a `Utility`, and otherwise rows (s, j, inputs)."""
    network = _core(posterior)
    batch = posterior.encoding.batch(*offer)
    if not isinstance(network, Wrapper):
        return batch.features[..., : network.inputs]
    module, batch = network.module, cast(batch, network.dtype)
    people = offer.person.clamp(max=posterior.latent.shape[1] - 1)
    if isinstance(module, UtilityAlone):
        first = network.blocks(posterior.latent[:1, 0, : network.size].to(network.dtype))
        return module.batch_of(batch.features, first.get("latent", batch.latent[:1])[0])
    if isinstance(module, OptionByOption):
        return module.rows_of(batch)
    if isinstance(module, Utility):
        # The draws take turns among the members.
        latent = posterior.latent[:: len(posterior.weights)].mean(dim=0)[people]
        return batch._replace(latent=latent.to(network.dtype))
    return batch.features[..., : network.inputs]
