"""A `Utility` as a batch of networks."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm

from prefnet.data.batch import Batch
from prefnet.models.calling import converted, refusing
from prefnet.models.logit import Logit
from prefnet.models.module import Wrapper, cast
from prefnet.models.network import GOLDEN, Network, tensors_of
from prefnet.models.utility import OptionByOption, Sizes, Utility
from prefnet.torch_state import seeded
from solvers import checks
from solvers.errors import PrefnetError
from solvers.plain_data import to_plain

_PROBED_SETS = 11


class SharedNetwork(Wrapper):
    """`model` is a `Utility`, a plain module, or a function without arguments that makes either.

    It is tried on sets of each of `widths` options, the first of which is the usual one.
    """

    learning_rate = 0.01  # its inputs are standardised

    def __init__(self, model: Any, sizes: Sizes, widths: list[int], name: str) -> None:
        inputs = sizes.features + sizes.covariates
        is_factory = callable(model) and not isinstance(model, nn.Module)
        make: Callable[[], nn.Module] | None = model if is_factory else None
        with seeded(0), refusing("could not be made"):
            module = _as_utility(make() if make else model)
        latent = checks.whole(module.latent, "latent", 0)
        probes = [_probe(sizes, width, latent) for width in widths]
        super().__init__(inputs, module, probes, (torch.float32, torch.float64), tracks=True)
        self.mean = self.mean.float()
        self.spread = self.spread.float()
        self.name = name  # type: ignore[misc]
        self.latent = latent
        self.sees_sets = not isinstance(module, OptionByOption | Logit)
        self.sizes = sizes
        self.widths = widths
        self._make = make
        self.is_made_afresh = make is not None
        self.probe = probes[0]
        with seeded(0):
            self._check_rows()

    def _check_rows(self) -> None:
        batch = self.probe.map(lambda tensor: tensor[None])
        # Weights that start at zero could hide what the model looks at.
        weights = self.mean[None] + 0.1 * torch.rand_like(self.mean)
        together = self._first_values(batch, weights, trains=True)
        apart = self.values(weights, batch.map(lambda tensor: tensor[:, :2]))
        if not torch.allclose(together[:, :2], apart, 1e-3, 1e-4, equal_nan=True):
            raise PrefnetError(
                "The model's values depend on what else is in the batch. A Utility may look across "
                "the options of one set, and a plain module only at one option."
            )

    def draw(self, count: int, generator: torch.Generator) -> Tensor:
        """A model that can be made afresh starts as its own `__init__` has it."""
        if self._make is None:
            return super().draw(count, generator).float()
        starts = []
        with seeded(int(torch.randint(2**31, (), generator=generator, device="cpu"))):
            for _ in range(count):
                module = converted(_as_utility(self._make()), self.dtype)
                module(cast(self.probe, self.dtype))  # which sizes any lazy layers
                tensors = tensors_of(module)
                start = torch.cat([tensors[name].detach().flatten() for name in self.shapes])
                # Weights may go with the random tensors that they were made with, and all members
                # have those of the first making.
                fixed = self.fixed_tensors().items()
                is_alike = all(torch.equal(tensors[name], own.cpu()) for name, own in fixed)
                starts.append(start if is_alike else self.mean.cpu().to(start))
        return torch.stack(starts).float()

    def leave_out_padding(self) -> None:
        """Keep the rows that pad a set out of a plain module's batch statistics."""
        has_norm = any(isinstance(part, _BatchNorm) for part in self.module.modules())
        if isinstance(self.module, OptionByOption) and (self.tracked or has_norm):
            self.module.skips_padding = True
            self.is_batched = False  # since the models then have unequally many rows

    def wide_probe(self) -> Batch:
        batch = super().wide_probe()
        available = batch.available.clone()
        available[:, ::2, 2:3] = False
        features = (8 * batch.features - 4) * available[..., None]
        return batch._replace(
            features=features, available=available, covariates=8 * batch.covariates - 4
        )

    def values(self, weights: Tensor, batch: Batch, statistics: Tensor | None = None) -> Tensor:
        shape = (len(weights), batch.available.shape[1])
        batch = batch.map(lambda tensor: tensor.expand(*shape, *tensor.shape[2:]))
        return self._call_each(weights, batch, statistics).where(batch.available, 0.0)

    def values_by(self, module: nn.Module, batch: Batch) -> Tensor:
        values: Tensor = module(batch.map(lambda tensor: tensor[0]))
        values = values.reshape(batch.available.shape)
        return values if batch.available.all() else values.where(batch.available, 0.0)

    def sample_values(self, weights: Tensor) -> Tensor:
        return self.values(weights, self.probe.map(lambda t: t[None].to(weights.device))).flatten()

    def describe(self) -> dict[str, Any]:
        about = {"sizes": to_plain(self.sizes), "widths": self.widths, "latent": self.latent}
        return super().describe() | about


def _as_utility(module: Any) -> Utility:
    if isinstance(module, Network):
        raise PrefnetError("it takes only numbers of known direction, and no covariates")
    if not isinstance(module, nn.Module):
        raise PrefnetError(f"it must be a name or a torch module, not {type(module).__name__}")
    return module if isinstance(module, Utility) else OptionByOption(module)


def _probe(sizes: Sizes, width: int, latent: int) -> Batch:
    """Sets of scattered numbers, the same on every machine, since saved files hold their values."""

    def scattered(*shape: int) -> Tensor:
        steps = torch.arange(1, torch.Size(shape).numel() + 1, dtype=torch.float64, device="cpu")
        return (steps * steps * GOLDEN).frac().reshape(shape).float()

    features = scattered(_PROBED_SETS, width, sizes.features)
    codes = scattered(_PROBED_SETS, width, len(sizes.levels)) * features.new_tensor(sizes.levels)
    others = (scattered(_PROBED_SETS, size) for size in (sizes.covariates, latent))
    return Batch(features, codes.long(), features[..., 0] >= 0, *others)
