"""One person's fitted model as an ordinary torch module."""

from __future__ import annotations

import copy
from dataclasses import replace

import torch
from torch import Tensor, nn

from prefnet.data.encoding import Encoding
from prefnet.fitted.posterior import ChoiceSets, Posterior
from prefnet.fitted.predictor import Predictor
from prefnet.models.calling import copy_of
from prefnet.models.module import ModuleNetwork
from prefnet.models.network import DTYPE, Network
from prefnet.models.personal import Personal
from prefnet.models.spec import TrainedModule
from solvers.checks import Array
from solvers.errors import PrefnetError, quote


class FittedModule(TrainedModule):
    """Maps options (..., k), in the user's units, to predictions (...).

    A category is given as its place among the levels. The parameter `weights` (draws, d) holds the
    person's own numbers, and `shared` those of each part that everybody has in common.
    """

    def __init__(self, predictor: Predictor, person: int) -> None:
        super().__init__()
        parts = copy.deepcopy(tuple(part.of_person(person) for part in predictor.parts))
        low, height = (p[min(person, len(p) - 1), None] for p in (predictor.low, predictor.height))
        self.predictor = replace(predictor, parts=parts, low=low, height=height)
        self.weights = nn.Parameter(parts[0].latent[:, 0].to(DTYPE, copy=True))
        self.shared = nn.ParameterList(part.weights for part in parts)

    def forward(self, z: Tensor) -> Tensor:
        encoding = self.predictor.parts[0].encoding
        size = len(encoding.features.attributes)
        if z.ndim == 0 or z.shape[-1] != size:
            raise PrefnetError(f"z must have {size} columns, but its shape is {tuple(z.shape)}.")
        _check_codes(z, encoding)
        parts: list[Posterior] = []
        for part, weights in zip(self.predictor.parts, self.shared, strict=True):
            latent = part.latent.to(z.device) if parts else self.weights[:, None]
            network = part.network.to(z.device)
            parts.append(replace(part, network=network, weights=weights, latent=latent))
        options = z.reshape(-1, 1, size).to(DTYPE)
        person = options.new_zeros(len(options), dtype=torch.long)
        offer = ChoiceSets.of(options, len(encoding.covariates.attributes), person)
        found = replace(self.predictor, parts=tuple(parts)).predictions(offer).estimate
        return found.reshape(z.shape[:-1]).to(z.dtype if z.is_floating_point() else DTYPE)

    @property
    def personal(self) -> Personal:
        network = self.predictor.parts[0].network
        if not isinstance(network, Personal):
            raise PrefnetError(
                "Only a model with a network for each person can be fitted again from as_module. "
                "Give the name or the module that this one was made with."
            )
        return network

    def scales(self) -> tuple[Array, Array, float, float]:
        """The person's centres and units of the inputs, and low and height of the ratings."""
        scaler = self.predictor.parts[0].encoding.features
        return scaler.centres[0], scaler.units[0], self.predictor.low[0], self.predictor.height[0]

    def architecture(self) -> nn.Module:
        """What was fitted, with the first member's running statistics, to be fitted again."""
        network = self.personal.base
        if not isinstance(network, ModuleNetwork):
            return network
        module = copy_of(network.module)
        blocks = self.personal.blocks(self.weights.detach()[:1])
        for name in network.statistics:
            module.get_buffer(name).copy_(blocks[name][0])
        return module

    def start_for(self, network: Network) -> Tensor:
        """The first member's weights (p,), laid out for `network`, made from `architecture`."""
        own = self.personal.base
        first = self.weights.detach()[0].to(network.mean)
        trained = own.size - own.tracked
        return torch.cat([first[:trained], network.mean[trained:], first[own.size :]])


def _check_codes(z: Tensor, encoding: Encoding) -> None:
    """Refuse a wide category's unknown codes, which would look up another level's worth."""
    for place in encoding.only_coded:
        attribute, codes = encoding.features.attributes[place], z[..., place].detach()
        is_known = torch.isin(codes, codes.new_tensor(range(len(attribute.levels))))
        if not (is_known | (codes.isnan() & encoding.has_none)).all():
            raise PrefnetError(
                f"{quote(attribute.name)} must be a level's place, from 0 to "
                f"{len(attribute.levels) - 1}."
            )
