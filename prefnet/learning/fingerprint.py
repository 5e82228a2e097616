"""What tells one call of `fit` from another. Users' code is known by what it computes."""

from __future__ import annotations

import hashlib
import re
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from prefnet.data.preferences import Preferences
from prefnet.inference.trainers.optimizers import tried
from prefnet.learning.settings import FitSettings
from prefnet.likelihoods.own_loss import sample_losses
from prefnet.models.module import Wrapper
from prefnet.models.network import GOLDEN, Network, tensors_of
from prefnet.torch_state import seeded

# Each key says in words what differs if its values do. Numbers may differ by round-off.
Fingerprint = dict[str, str | list[float]]

_OPTIONS = ("seed", "hidden", "members", "pooling", "batch_size", "start", "patience")
_SCHEDULED_STEPS = 1000


def fingerprint(
    parts: list[Preferences], model: Any, network: Network | None, settings: FitSettings
) -> Fingerprint:
    """Describe a call of `fit`. `network` is needed for a `model` that is not a name."""
    found: Fingerprint = {"other data": data_digest(parts)}
    found["another model"] = model if network is None else _digest(_about(network))
    found["a model that computes other values"] = [] if network is None else _samples(network)
    found |= {f"another {name}": repr(getattr(settings, name)) for name in _OPTIONS}
    found["another max_iter"] = repr(settings.max_iter is None)  # a number may be raised
    found["another trainer"] = _about_trainer(settings.trainer, network)
    losses = sample_losses(settings.loss) if settings.loss else []
    found["another loss"] = losses + ([] if settings.lapse is None else [100 * settings.lapse])
    if settings.start == "given" and isinstance(model, nn.Module):
        found["other starting weights"] = _digest(*tensors_of(model).values())
    return found


def difference(ours: Fingerprint, theirs: Fingerprint) -> str | None:
    def is_same(one: Any, other: Any) -> bool:
        if not (isinstance(one, list) and isinstance(other, list) and len(one) == len(other)):
            return bool(one == other)
        return bool(np.allclose(one, other, 1e-3, 1e-4, equal_nan=True))

    return next((key for key in ours if not is_same(ours[key], theirs.get(key))), None)


def digest_of(found: Fingerprint, *more: Any) -> str:
    rounded = [own if isinstance(own, str) else [f"{v:.4g}" for v in own] for own in found.values()]
    return _digest(rounded, *more)


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        part = part.detach().cpu().double().numpy() if isinstance(part, Tensor) else part
        digest.update(part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode())
    return digest.hexdigest()


def data_digest(parts: list[Preferences]) -> str:
    return _digest(*map(_part_digest, parts))


def _part_digest(data: Preferences) -> str:
    # A NaN has many spellings in bytes.
    arrays = (np.nan_to_num(part, nan=-1e300) for part in data.sets)
    return _digest(data.attributes, data.covariates, data.people, data.person, *arrays)


def _about(network: Network) -> str:
    """The printed module shows what acts only in training, such as the rate of a dropout."""
    layers = re.sub(r" at 0x[0-9a-fA-F]+", "", repr(network))
    return f"{network.describe()['name']} {network.shapes} {network.latent} {layers}"


@torch.no_grad()
def _samples(network: Network) -> list[float]:
    """The network's values in both modes, at fixed weights in place of those it was made with."""
    trained = network.size - network.tracked
    steps = torch.arange(1, trained + 1, dtype=torch.float64, device="cpu")
    weights = network.mean.clone()
    weights[:trained] = ((steps * steps * GOLDEN).frac() - 0.4).to(weights) / 2
    if not isinstance(network, Wrapper):
        return network.sample_values(weights[None]).tolist()
    with seeded(0), network.trying():
        batch = network.wide_probe()
        statistics = network.mean[None, trained:].clone()
        found = [network.values(weights[None], batch, own) for own in (None, statistics)]
    if network.is_made_afresh:
        found.append(network.draw(1, torch.Generator().manual_seed(0))[:, :: 1 + trained // 200])
    return [value for own in found for value in own.flatten().tolist()]


def _about_trainer(trainer: Any, network: Network | None) -> str:
    if not callable(trainer):
        return repr(trainer)
    if (made := tried(trainer, network)) is None:
        return "unknown"
    kinds = [type(part).__name__ for part in (made.optimizer, made.scheduler)]
    start = re.sub(r"<[^<>]*(<[^<>]*>[^<>]*)*>", "", repr(made.state()))
    return _digest(kinds, start, [f"{rate:.4g}" for rate in made.rates(_SCHEDULED_STEPS)])
