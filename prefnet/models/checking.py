"""Whether a user's module can be trained right: asked once, of its behaviour, before training."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import torch
from torch import Tensor, nn

from prefnet.data.batch import Batch
from prefnet.models.calling import copy_of, refusing
from prefnet.models.module import Wrapper, cast
from prefnet.models.network import Network, tensors_of
from prefnet.torch_state import seeded
from solvers.errors import PrefnetError, quote

_PROJECTIONS = 4  # random sums of the values, whose derivatives are compared
_AWAY = 0.2  # from the module's own weights, which a faulty path may still be using
_STEPS = (2e-3, 6e-3)  # differences count only where these two agree, and so not across a jump
_POINTS = 5  # at which a parameter is tried, once it has failed at the first
_TOLERANCE = 0.2  # relative
_FOR_SETS = "To let options see their rivals, subclass prefnet.Utility, which gets whole sets."


@torch.enable_grad()
def check_training(network: Network, *, has_modes: bool) -> None:
    """Refuse a module that cannot be trained.

    With `has_modes`, the module will be trained in training mode, and so is checked in that.
    """
    if not isinstance(network, Wrapper):
        return
    if network.captured:
        raise PrefnetError(
            f"The model reaches {quote(network.captured)} through a lambda or another stored "
            "function, so a copy of it would never train that. Call the layer in a method."
        )
    if network.hooked:
        raise PrefnetError(
            f"{quote(network.hooked)} has a hook on its gradient, which a copy of the model would "
            "lack. Apply any mask in forward, or give the optimiser the hook."
        )
    with seeded(0):
        batch = network.probe.map(lambda tensor: tensor[None].to(network.mean.device))
        trial = _Trial(network, batch, has_modes)
        weights = _somewhere(network)
        if has_modes and not network.mixes_rows:
            _check_memory(trial, weights)
        with refusing("has no gradient that can be computed"):
            is_own = _is_own(trial, weights)
        if not is_own:
            raise PrefnetError(
                "The model's gradient would be wrong, since its backward pass reads the module's "
                "weights again. Leave out torch.utils.checkpoint, or whatever else does that."
            )
        _check_gradient(trial)
        if network.mixes_rows:
            _check_rows(network, weights, batch)


def _somewhere(network: Wrapper) -> Tensor:
    """Random weights (1, p), with the module's own statistics."""
    is_trained = torch.arange(network.size, device="cpu") < network.size - network.tracked
    shift = _AWAY * torch.randn(network.size, device="cpu") * is_trained
    return (network.mean + shift.to(network.mean))[None]


class _Trial(NamedTuple):
    """Each call sees the same sets, statistics and random numbers."""

    network: Wrapper
    batch: Batch
    has_modes: bool

    def __call__(self, weights: Tensor) -> Tensor:
        network = self.network
        statistics = network.mean[None, network.size - network.tracked :].clone()
        with seeded(1), network.trying():
            values = network.values(weights, self.batch, statistics if self.has_modes else None)
        return values[0].flatten()

    def module_with(self, weights: Tensor) -> nn.Module:
        """A copy that holds them itself, as in a plain loop."""
        module = copy_of(self.network.module).train(self.has_modes)
        tensors = tensors_of(module)
        for name, block in self.network.blocks(weights.to(self.network.dtype, copy=True)).items():
            tensors[name].data = block[0].reshape(tensors[name].shape)
        return module

    def by(self, module: nn.Module) -> Tensor:
        with seeded(1):
            return self.network.values_by(module, cast(self.batch, self.network.dtype)).flatten()


@torch.no_grad()
def _check_memory(trial: _Trial, weights: Tensor) -> None:
    """Refuse a module that keeps state elsewhere than in buffers.

    Only a buffer of real numbers is each member's own from step to step.
    """
    module = trial.module_with(weights)

    def numbers() -> dict[str, float]:
        return {
            f"{prefix}.{name}".lstrip("."): float(value)
            for prefix, part in module.named_modules()
            for name, value in (*vars(part).items(), *part.named_buffers(recurse=False))
            if isinstance(value, int | float) or _is_counter(name, value)
        }

    with refusing("fails in training mode"):
        first = trial.by(module)
        before = numbers()
        second = trial.by(module)
    for name in (name for name, number in numbers().items() if number != before.get(name, number)):
        fault = (
            f"The model changes {quote(name)} as it trains, which is lost between steps. Keep it "
            "in a buffer of floats."
        )
        if not (trial.network.tracked or torch.allclose(first, second, equal_nan=True)):
            raise PrefnetError(fault)
        warnings.warn(fault, stacklevel=2)


def _is_counter(name: str, value: object) -> bool:
    is_whole = isinstance(value, Tensor) and value.numel() == 1 and not value.is_floating_point()
    return is_whole and name != "num_batches_tracked"


def _check_gradient(trial: _Trial) -> None:
    """A kink can spoil the differences at one point, so a fault must show at several."""
    network = trial.network
    suspects = [name for name in network.shapes if name not in network.statistics]
    cosines: dict[str, list[float]] = {name: [] for name in suspects}
    for _ in range(_POINTS):
        for name, cosine in _mismatches(trial, _somewhere(network), suspects).items():
            cosines[name].append(cosine)
        if not (suspects := [name for name in suspects if cosines[name]]):
            return
    for name in suspects:
        if len(cosines[name]) > _POINTS / 2:
            _report(name, is_downhill=sum(cosines[name]) > 0)


def _mismatches(trial: _Trial, weights: Tensor, names: list[str]) -> dict[str, float]:
    """Along a random direction in each parameter: the cosine of a gradient that is not right."""
    network = trial.network
    leaf = weights.clone().requires_grad_()
    values = trial(leaf)
    projections = torch.randn(_PROJECTIONS, len(values), device="cpu").to(values)
    rows = [torch.autograd.grad(values @ p, leaf, retain_graph=True)[0] for p in projections]
    gradients = torch.cat(rows)
    # Round-off limits what differences can show.
    floor = 30 * torch.finfo(torch.float32).eps * float(values.detach().norm()) / _STEPS[0]

    def difference(direction: Tensor, step: float) -> Tensor:
        # Without gradients, some layers take another path, with other random numbers.
        rise = (trial(leaf + step * direction) - trial(leaf - step * direction)).detach()
        return projections @ rise / (2 * step)

    cosines = {}
    for name in names:
        direction = torch.zeros_like(weights)
        block = network.blocks(direction)[name]
        block.copy_(torch.randn(block.shape, device="cpu") / block.numel() ** 0.25)
        found = gradients @ direction[0]
        fine = difference(direction, _STEPS[0])
        if not fine.norm() > floor or _agree(found, fine, _TOLERANCE):
            continue
        if _agree(difference(direction, _STEPS[1]), fine, _TOLERANCE / 4):
            cosines[name] = float(torch.cosine_similarity(found, fine, dim=0))
    return cosines


def _report(name: str, is_downhill: bool) -> None:
    """A module may bend its gradient on purpose, as a straight-through estimator does."""
    fault = f"The model's gradient by {quote(name)} does not match finite differences"
    if not is_downhill:
        raise PrefnetError(
            f"{fault}, so that would not be trained. Look for a detach, a no_grad or a faulty "
            "backward. To keep a parameter fixed, set its requires_grad to False."
        )
    warnings.warn(
        f"{fault}. Unless that is meant, look for a detach or a faulty backward.", stacklevel=2
    )


def _agree(found: Tensor, expected: Tensor, tolerance: float) -> bool:
    return bool((found - expected).norm() <= tolerance * expected.norm())


def _is_own(trial: _Trial, weights: Tensor) -> bool:
    """Whether a plain loop would get the same gradient, as far as it gets the same values."""
    network = trial.network
    module = trial.module_with(weights)
    tensors = tensors_of(module)
    trained = [tensors[name] for name in network.shapes if name not in network.statistics]
    leaf = weights.clone().requires_grad_()
    ours = trial(leaf)
    theirs = trial.by(module).to(ours)
    if not _agree(theirs.detach(), ours.detach(), 1e-3):
        return True
    projection = torch.randn(len(ours), device="cpu").to(ours)
    parts = torch.autograd.grad(theirs @ projection, trained, materialize_grads=True)
    own = torch.cat([part.flatten() for part in parts]).to(weights)
    found = torch.autograd.grad(ours @ projection, leaf)[0][0, : len(own)]
    return _agree(found, own, 1e-2) or not own.isfinite().all()


@torch.no_grad()
def _check_rows(network: Wrapper, weights: Tensor, batch: Batch) -> None:
    fault = (
        "The model looks across the rows of its input, but a plain module gets each option alone"
    )
    values = network.values(weights, batch)
    if torch.allclose(values, values.mean(), 1e-6, 1e-9):
        raise PrefnetError(f"{fault}, and then gives all of them the same value. {_FOR_SETS}")
    warnings.warn(f"{fault}. {_FOR_SETS}", stacklevel=2)
