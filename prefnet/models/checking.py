"""Whether a user's module can be trained right: asked once, of its behaviour, before training."""

from __future__ import annotations

import warnings

import torch
from torch import Tensor

from prefnet.data.batch import Batch
from prefnet.models.calling import copy_of, refusing, seeded
from prefnet.models.module import Wrapper, cast
from prefnet.models.network import Network, tensors_of
from solvers.errors import PrefnetError, quote

_PROJECTIONS = 4  # random sums of the values, whose derivatives are compared
_AWAY = 0.2  # from the module's own weights, which a faulty path may still be using
_STEPS = (2e-3, 6e-3)  # differences count only where these two agree, and so not across a jump
_TOLERANCE = 0.2  # relative
_FOR_SETS = "To let options see their rivals, subclass prefnet.Utility, which gets whole sets."


@torch.enable_grad()
def check_training(network: Network) -> None:
    if not isinstance(network, Wrapper):
        return
    if network.captured:
        raise PrefnetError(
            f"The model reaches {quote(network.captured)} through a lambda or another stored "
            "function, so a copy of it would never train that. Call the layer in a method."
        )
    with seeded(0):
        batch = network.probe.map(lambda tensor: tensor[None].to(network.mean.device))
        is_trained = torch.arange(network.size, device="cpu") < network.size - network.tracked
        shift = _AWAY * torch.randn(network.size, device="cpu") * is_trained
        weights = (network.mean + shift.to(network.mean))[None]
        _check_gradient(network, weights, batch)
        if network.mixes_rows:
            _check_rows(network, weights, batch)


def _check_gradient(network: Wrapper, weights: Tensor, batch: Batch) -> None:
    """Against finite differences, along a random direction in each parameter."""
    leaf = weights.clone().requires_grad_()
    values = network.values(leaf, batch).flatten()
    projections = torch.randn(_PROJECTIONS, len(values), device="cpu").to(values)
    with refusing("has no gradient that can be computed"):
        rows = [torch.autograd.grad(values @ p, leaf, retain_graph=True)[0] for p in projections]
    gradients = torch.cat(rows)
    # Round-off limits what differences can show.
    floor = 30 * torch.finfo(torch.float32).eps * float(values.detach().norm()) / _STEPS[0]
    for name in network.shapes:
        if name in network.statistics:
            continue
        direction = torch.zeros_like(weights)
        block = network.blocks(direction)[name]
        block.copy_(torch.randn(block.shape, device="cpu") / block.numel() ** 0.25)
        fine, coarse = _differences(network, weights, direction, batch) @ projections.T
        is_telling = fine.norm() > floor and _agree(coarse, fine, _TOLERANCE / 4)
        found = gradients @ direction[0]
        if not is_telling or _agree(found, fine, _TOLERANCE):
            continue
        is_own = _agree(_own_gradients(network, weights, batch, projections), gradients, 1e-3)
        _report(name, is_own, is_downhill=bool(found @ fine > 0))


def _report(name: str, is_own: bool, is_downhill: bool) -> None:
    """A module may bend its gradient on purpose, as a straight-through estimator does."""
    fault = f"The model's gradient by {quote(name)} does not match finite differences"
    if not is_own:
        raise PrefnetError(
            f"{fault}, since its backward pass reads the module's weights again. Leave out "
            "torch.utils.checkpoint, or whatever else does that."
        )
    if not is_downhill:
        raise PrefnetError(
            f"{fault}, so that would not be trained. Look for a detach, a no_grad or a faulty "
            "backward. To keep a parameter fixed, set its requires_grad to False."
        )
    warnings.warn(
        f"{fault}. Unless that is meant, look for a detach or a faulty backward.", stacklevel=2
    )


@torch.no_grad()
def _differences(network: Wrapper, weights: Tensor, direction: Tensor, batch: Batch) -> Tensor:
    """The central difference quotients (steps, values)."""
    steps = weights.new_tensor(_STEPS)[:, None]
    moved = weights + torch.cat([steps, -steps]) * direction
    copies = batch.map(lambda tensor: tensor.expand(len(moved), *tensor.shape[1:]))
    above, below = network.values(moved, copies).flatten(1).chunk(2)
    return (above - below) / (2 * steps)


def _agree(found: Tensor, expected: Tensor, tolerance: float) -> bool:
    return bool((found - expected).norm() <= tolerance * expected.norm())


def _own_gradients(network: Wrapper, weights: Tensor, batch: Batch, projections: Tensor) -> Tensor:
    """What a plain loop would get (projections, p), from a module that holds `weights` itself."""
    module = copy_of(network.module)
    tensors = tensors_of(module)
    for name, block in network.blocks(weights.to(network.dtype)).items():
        tensors[name].data = block[0].reshape(tensors[name].shape)
    trained = [tensors[name] for name in network.shapes if name not in network.statistics]
    values = network.values_by(module, cast(batch, network.dtype)).flatten()
    rows = []
    for projection in projections.to(values):
        parts = torch.autograd.grad(values, trained, projection, True, materialize_grads=True)
        rows.append(torch.cat([*(p.flatten() for p in parts), values.new_zeros(network.tracked)]))
    return torch.stack(rows).to(weights)


@torch.no_grad()
def _check_rows(network: Wrapper, weights: Tensor, batch: Batch) -> None:
    fault = (
        "The model looks across the rows of its input, but a plain module gets each option alone"
    )
    values = network.values(weights, batch)
    if torch.allclose(values, values.mean(), 1e-6, 1e-9):
        raise PrefnetError(f"{fault}, and then gives all of them the same value. {_FOR_SETS}")
    warnings.warn(f"{fault}. {_FOR_SETS}", stacklevel=2)
