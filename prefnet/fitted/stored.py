"""A network and its draws as a file has them. Of the user's own, it keeps tensors but no code."""

from __future__ import annotations

import math
import warnings
import zlib
from typing import Any, Literal

import numpy as np
import torch
from msgspec import Struct
from torch import Tensor

from prefnet.data.encoding import Encoding
from prefnet.fitted.posterior import Posterior
from prefnet.fitted.pretrained import AttributeMap, Pretrained
from prefnet.models import FFANN, ConcaveNetwork, MonotoneNetwork
from prefnet.models.additive import Additive, AdditiveForm
from prefnet.models.alone import StudyInputs, UtilityNetwork
from prefnet.models.flexible import UNSTATED_EDGE, FlexibleNetwork
from prefnet.models.linear import Linear, LinearForm
from prefnet.models.link import LINKS
from prefnet.models.module import ModuleNetwork, Wrapper
from prefnet.models.network import DTYPE, GOLDEN, Network
from prefnet.models.personal import Personal
from prefnet.models.shared import SharedNetwork
from prefnet.models.spec import UTILITIES, Architecture, resolve
from prefnet.models.traits import WithTraits
from prefnet.models.utility import Sizes
from solvers.checks import Array
from solvers.errors import PrefnetError, listing
from solvers.plain_data import from_plain, require, to_plain

_BUILT_IN = {own.name: own for own in (ConcaveNetwork, MonotoneNetwork, FFANN, FlexibleNetwork)}
NEEDS_MODULE = (
    "This file was made with your own torch module: pass it as model=, or on the command line "
    "name it with --architecture module:function."
)
MISFIT = "its arrays do not fit its architecture"
_CONTENT = ("fixed", "given", "samples")  # what a description has beside the architecture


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
        network, link = part.network, None
        if isinstance(part.network, Personal):
            network, link = part.network.base, part.network.link.name
        packed: Any = {n: Packed.of(t) for n, t in vars(part).items() if isinstance(t, Tensor)}
        described = stored_network(network)
        return cls(described, link, part.encoding, packed, part.first_leads, part.scale)

    def restored(self, model: Any, device: torch.device) -> Posterior:
        network = restore_network(self.network, len(self.encoding.features.attributes), model)
        if self.link is not None:
            network = Personal(network, LINKS[self.link])
        tensors: Any = {name: packed.tensor(device) for name, packed in self.tensors.items()}
        require(all(t.isfinite().all() for t in tensors.values()), "its weights are not finite")
        require(("effects" in tensors) == ("varies" in tensors), MISFIT)
        fits = tensors["weights"].shape[1:] == (network.size,)
        require(fits and tensors["latent"].shape[2:] == (network.latent,), MISFIT)
        fields = tensors | {"first_leads": self.first_leads, "scale": self.scale}
        return Posterior(network.to(device), self.encoding, **fields)


class StoredPretrained(Struct):
    name: str
    parts: list[StoredPosterior]
    rivals: Packed | None
    sources: list[AttributeMap]
    probes: Array
    own: dict[str, Any]
    known: list[int]

    @classmethod
    def of(cls, network: Pretrained) -> StoredPretrained:
        parts = list(map(StoredPosterior.of, network.parts))
        rivals = None if network.rivals is None else Packed.of(network.rivals)
        own = stored_network(network.own)
        return cls(network.name, parts, rivals, network.sources, network.probes, own, network.known)

    def restored(self, inputs: int, model: Architecture | None) -> Pretrained:
        cpu = torch.device("cpu")
        parts = tuple(part.restored(model, cpu) for part in self.parts)
        require(parts, MISFIT)
        own = restore_network(self.own, inputs, None)
        rivals = None if self.rivals is None else self.rivals.tensor(cpu)
        return Pretrained(parts, rivals, self.sources, self.probes, own, self.known)


def own_module_of(network: Network) -> Architecture | None:
    """The user's code within a restored or fitted `network`, as `restore_network` takes it."""
    if isinstance(network, Personal | WithTraits):
        return own_module_of(network.base)
    if isinstance(network, Pretrained):
        return own_module_of(network.parts[0].network)
    if _is_built_in(network):
        return None
    is_wrapped = isinstance(network, Wrapper) and not isinstance(network, UtilityNetwork)
    return network.module if is_wrapped else network  # type: ignore[return-value]


def _is_built_in(network: Network) -> bool:
    is_shared = isinstance(network, Additive) or network.name in UTILITIES
    return is_shared or type(network) is _BUILT_IN.get(network.name)


def stored_network(network: Network) -> dict[str, Any]:
    if isinstance(network, Pretrained):
        return dict(to_plain(StoredPretrained.of(network)))
    if isinstance(network, WithTraits):
        return network.describe() | {"base": stored_network(network.base)}
    if _is_built_in(network):
        return network.describe()
    return _architecture(network) | {
        "fixed": {name: _listed(tensor) for name, tensor in network.fixed_tensors().items()},
        "given": network.mean.tolist(),
        "samples": _listed(_samples(network)),
    }


def restore_network(stored: dict[str, Any], inputs: int, model: Architecture | None) -> Network:
    """The network that was stored, which takes the user's `model` if it was their own."""
    described = {name: value for name, value in stored.items() if name not in _CONTENT}
    if described["name"] == Pretrained.name:
        return from_plain(described, StoredPretrained).restored(inputs, model)
    if described["name"] == WithTraits.name:
        form = from_plain(described["form"], AdditiveForm)
        objectives = inputs - len(form.curves) - len(form.levels)
        return WithTraits(restore_network(described["base"], objectives, model), form)
    if described["name"] == Additive.name:
        additive = Additive(from_plain(described["form"], AdditiveForm))
        scatter = additive.mean.new_tensor(described["scatter"])
        additive.scatter.copy_(scatter.view_as(additive.scatter))
        return additive
    if described["name"] == Linear.name and "form" in described:
        return Linear(from_plain(described["form"], LinearForm))
    given: Network | None = None
    spec = None if model is None or isinstance(model, str) else resolve(model, inputs)
    if "sizes" in described:
        sizes = from_plain(described["sizes"], Sizes)
        if described["name"] in UTILITIES:
            return resolve(described["name"], inputs).build_shared(sizes, described["widths"])
        given = spec.build_shared(sizes, described["widths"]) if spec else None
    elif spec:
        study = described.get("study_inputs") and from_plain(described["study_inputs"], StudyInputs)
        given = spec.build(inputs, tracks="statistics" in described, study=study)
        if isinstance(given, ModuleNetwork) and "output_scale" in described:
            given.output_scale = from_plain(described["output_scale"], tuple[float, float])
    if described["name"] in _BUILT_IN and "class" not in described:
        # Version 1 did not say whether the network was a subclass, so the user's word is taken.
        if given is not None and given.describe() == described:
            return given
        if described["name"] == FlexibleNetwork.name:
            edge = from_plain(described.get("edge", UNSTATED_EDGE), float)
            require(edge > 0, "its cut-offs have no edge")
            return FlexibleNetwork(inputs, edge)
        options = {name: value for name, value in described.items() if name != "name"}
        return resolve(str(described["name"]), inputs).build(inputs, **options)
    if given is None:
        raise PrefnetError(NEEDS_MODULE)
    if _architecture(given) != described or not _filled(given, stored):
        raise PrefnetError(
            "The module given as model= differs from the one this file was made with."
        )
    return given


def _architecture(network: Network) -> dict[str, Any]:
    is_wrapper = type(network) in (ModuleNetwork, SharedNetwork)
    return network.describe() | ({} if is_wrapper else {"class": type(network).__name__})


@torch.no_grad()
def _filled(network: Network, stored: dict[str, Any]) -> bool:
    """Put the stored tensors into `network`, and say whether it then computes what it did."""
    tensors, kept = network.fixed_tensors(), stored.get("fixed", {})
    for name in tensors.keys() & kept.keys():
        values = torch.from_numpy(np.array(kept[name], dtype=float))
        if values.numel() != tensors[name].numel():
            return False
        tensors[name].copy_(values.reshape(tensors[name].shape))
    if "samples" not in stored:
        if "fixed" in stored and (lost := sorted(tensors.keys() - kept.keys())):
            warnings.warn(
                f"This file is from a version that did not save {listing(lost)}. Its predictions "
                "are right only if the module given holds the same values as it did then.",
                stacklevel=2,
            )
        return True
    if len(stored["given"]) != network.size:
        return False
    network.mean.copy_(network.mean.new_tensor(stored["given"]))
    expected = torch.from_numpy(np.array(stored["samples"], dtype=float))
    return torch.allclose(_samples(network).to(expected), expected, 1e-4, 1e-5, equal_nan=True)


@torch.no_grad()
def _samples(network: Network) -> Tensor:
    """Values at fixed points and weights, which show a change that no layer's name does."""
    steps = torch.arange(1, network.size + 1, dtype=DTYPE, device=network.mean.device)
    weights = network.mean + 0.2 * (steps * GOLDEN).frac().to(network.mean)
    return network.sample_values(weights[None])


def _listed(tensor: Tensor) -> list[Any]:
    """JSON has no infinity, which an attention mask needs, so that goes as text."""
    return [v if math.isfinite(v) else str(v) for v in tensor.flatten().tolist()]
