"""A fitted model as a file holds it."""

from __future__ import annotations

import math
import zlib
from typing import Any, Literal

import numpy as np
import torch
from msgspec import Struct
from torch import Tensor

from prefnet.data.encoding import Encoding
from prefnet.data.roles import Roles
from prefnet.fitted.posterior import Posterior
from prefnet.fitted.predictor import Predictor
from prefnet.fitted.stored import restore_network, stored_network
from prefnet.models.link import LINKS
from prefnet.models.personal import Personal
from solvers.checks import Array
from solvers.plain_data import require
from solvers.statements.objective import Objective


class Packed(Struct):
    """A tensor's little-endian bytes, compressed."""

    shape: tuple[int, ...]
    dtype: Literal["<f4", "<f8"]
    data: bytes

    @classmethod
    def of(cls, values: Tensor | Array) -> Packed:
        array = values.detach().cpu().numpy() if isinstance(values, Tensor) else values
        dtype: Literal["<f4", "<f8"] = "<f4" if array.dtype == np.float32 else "<f8"
        return cls(array.shape, dtype, zlib.compress(array.astype(dtype).tobytes(), 1))

    def tensor(self, device: torch.device) -> Tensor:
        size = math.prod(self.shape) * np.dtype(self.dtype).itemsize
        content = zlib.decompressobj().decompress(self.data, size + 1)
        return torch.tensor(np.frombuffer(content, self.dtype).reshape(self.shape), device=device)


class StoredPosterior(Struct):
    network: dict[str, Any]
    link: str | None  # of a network for each person
    encoding: Encoding
    tensors: dict[
        Literal["weights", "latent", "typical", "effects", "varies", "typical_weights"], Packed
    ]
    first_leads: bool
    scale: float

    @classmethod
    def of(cls, part: Posterior) -> StoredPosterior:
        network = part.network.base if isinstance(part.network, Personal) else part.network
        link = part.network.link.name if isinstance(part.network, Personal) else None
        tensors: Any = {
            name: Packed.of(t) for name, t in vars(part).items() if isinstance(t, Tensor)
        }
        return cls(
            stored_network(network), link, part.encoding, tensors, part.first_leads, part.scale
        )

    def restored(self, model: Any, device: torch.device) -> Posterior:
        network = restore_network(self.network, len(self.encoding.features.attributes), model)
        if self.link is not None:
            network = Personal(network, LINKS[self.link])
        tensors: Any = {name: packed.tensor(device) for name, packed in self.tensors.items()}
        require(all(t.isfinite().all() for t in tensors.values()), "its weights are not finite")
        require(("effects" in tensors) == ("varies" in tensors), _MISFIT)
        fits = tensors["weights"].shape[1:] == (network.size,)
        require(fits and tensors["latent"].shape[2:] == (network.latent,), _MISFIT)
        return Posterior(
            network.to(device),
            self.encoding,
            first_leads=self.first_leads,
            scale=self.scale,
            **tensors,
        )


class StoredModel(Struct):
    objectives: tuple[Objective, ...]
    people: tuple[Any, ...] | None
    has_population: bool
    roles: Roles
    quantiles: Array
    diagnostics: dict[str, Any]
    parts: list[StoredPosterior]
    low: Array
    height: Array
    noise: Array
    gives_odds: bool
    lapse: float
    rivals: Packed | None
    few_values: list[list[float]] = []
    errors: Packed | None = None  # of a trained network's worths

    def predictor(self, model: Any, device: torch.device) -> Predictor:
        parts = tuple(part.restored(model, device) for part in self.parts)
        rows = [len(self.low), len(self.height), len(self.noise)]
        for part in parts:
            scaler = part.encoding.features
            rows += [part.latent.shape[1], len(scaler.centres), len(scaler.units)]
            rows += [len(part.encoding.backgrounds)] * self.has_population
            require(self.quantiles.shape == (5, len(scaler.attributes)), _MISFIT)
            require(len(self.few_values) in (0, len(scaler.attributes)), _MISFIT)
        require(set(rows) <= {1, len(self.people or [None]) + self.has_population}, _MISFIT)
        require(parts and 0 <= self.lapse < 1, "it has no network, or an impossible lapse")
        rivals = None if self.rivals is None else self.rivals.tensor(device)
        return Predictor(
            parts, self.low, self.height, self.noise, self.gives_odds, self.lapse, rivals
        )


_MISFIT = "its arrays do not fit its architecture"
