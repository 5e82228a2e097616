"""A module whose own parameters are one model's weights, which spares each step the batching."""

from __future__ import annotations

from contextlib import AbstractContextManager

import torch
from torch import Tensor

from prefnet.data.batch import Batch
from prefnet.models.calling import FunctionalModule, copy_of
from prefnet.models.module import Wrapper, cast
from prefnet.models.network import Network, tensors_of


class DirectModule:
    """A copy of the network's module that shares its memory with `weights` (1, p)."""

    def __init__(self, network: Wrapper, weights: Tensor) -> None:
        self.network = network
        self.module = copy_of(network.module)
        tensors = tensors_of(self.module)
        self.parameters = [tensors[name] for name in network.shapes]
        for parameter, block in zip(self.parameters, network.blocks(weights).values(), strict=True):
            parameter.data = block[0].view(parameter.shape)
        for name, tensor in network.fixed_tensors().items():
            tensors[name].data = tensor.data
        self._caller = FunctionalModule(self.module, [])

    @classmethod
    def of(cls, network: Network, weights: Tensor) -> DirectModule | None:
        """The direct module, if there is one model and a plain call of the module will do."""
        if not isinstance(network, Wrapper) or len(weights) > 1:
            return None
        is_plain = network.dtype == weights.dtype and not (network.tracked or network.mixes_rows)
        return cls(network, weights) if is_plain else None

    def in_mode(self, training: bool) -> AbstractContextManager[None]:
        return self._caller.mode(training)

    def __call__(self, batch: Batch, is_spare: bool) -> Tensor:
        """The values (1, s, j). Unless `batch` is spare, the module gets a copy to alter."""
        own = batch if is_spare else cast(batch, self.network.dtype)
        return self.network.values_by(self.module, own)

    def differentiate(self, outputs: list[Tensor], factors: list[Tensor], gradient: Tensor) -> None:
        """Write the gradient of the sum of `factors` times `outputs` into `gradient` (1, p)."""
        parts = torch.autograd.grad(outputs, self.parameters, factors, materialize_grads=True)
        torch.cat([part.reshape(1, -1) for part in parts], dim=1, out=gradient)
