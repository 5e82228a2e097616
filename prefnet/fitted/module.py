"""One person's fitted model as an ordinary torch module."""

from __future__ import annotations

import copy
from dataclasses import replace

import torch
from torch import Tensor, nn

from prefnet.fitted.posterior import Offer
from prefnet.fitted.predictor import Predictor
from prefnet.models.calling import copy_of
from prefnet.models.module import ModuleNetwork
from prefnet.models.network import DTYPE, Network
from prefnet.models.personal import Personal
from solvers.checks import Array
from solvers.errors import PrefnetError


class FittedModule(nn.Module):
    """Maps options (..., k), in the user's units, to predictions (...).

    A category is given as its place among the levels. The parameter `weights` (draws, d) holds the
    person's own numbers, and `shared` those of each part that everybody has in common.
    """

    def __init__(self, predictor: Predictor, person: int) -> None:
        super().__init__()
        first = predictor.parts[0]
        own = first.latent[
            : 1 if first.first_leads else None, min(person, first.latent.shape[1] - 1)
        ]
        self.weights = nn.Parameter(own.detach().to(DTYPE, copy=True))
        self.shared = nn.ParameterList(part.weights.clone() for part in predictor.parts)
        parts = [
            replace(part, network=copy.deepcopy(part.network), effects=None)
            for part in predictor.parts
        ]
        self.predictor = replace(predictor, parts=tuple(parts))
        self.person = person

    def forward(self, z: Tensor) -> Tensor:
        encoding = self.predictor.parts[0].encoding
        size = len(encoding.features.attributes)
        if z.ndim == 0 or z.shape[-1] != size:
            raise PrefnetError(f"z must have {size} columns, but its shape is {tuple(z.shape)}.")
        device = self.weights.device
        parts = [
            replace(
                part,
                network=part.network.to(device),
                weights=weights,
                latent=part.latent if number else self.weights[:, None],
            )
            for number, (part, weights) in enumerate(
                zip(self.predictor.parts, self.shared, strict=True)
            )
        ]
        options = z.reshape(-1, 1, size).to(DTYPE)
        available = options.new_ones(len(options), 1, dtype=torch.bool)
        unknown = options.new_full((len(options), len(encoding.covariates.attributes)), torch.nan)
        person = options.new_full((len(options),), self.person, dtype=torch.long)
        predictor = replace(self.predictor, parts=tuple(parts))
        found = predictor.predictions(Offer(options, available, unknown, person)).estimate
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
        parts = (scaler.centres, scaler.units, self.predictor.low, self.predictor.height)
        centres, units, low, height = (part[min(self.person, len(part) - 1)] for part in parts)
        return centres, units, low, height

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
