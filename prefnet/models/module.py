"""Any torch module as a batch of networks."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.func import vmap

from prefnet.data.batch import Batch
from prefnet.models.calling import Caller, converted, copy_of
from prefnet.models.network import DTYPE, Network, tensors_of
from solvers.errors import PrefnetError

_PRIOR_SPREAD = 1.0  # wide for inputs and outputs that run from 0 to 1
_JITTER = 0.1  # on weights that no `reset_parameters` draws, so that members differ
_PROBED_ROWS = 32  # enough for even a little dropout to show


class ModuleNetwork(Network):
    """Batches a module from (..., k) to (...) or (..., 1), with `torch.func` or else a loop.

    It works on a copy, in float64 if the module allows, so the user's module is left as it was.
    With `tracks`, running statistics such as BatchNorm's are each model's own, and end its row.
    """

    name: ClassVar[str] = "module"

    def __init__(self, inputs: int, module: nn.Module, tracks: bool = False) -> None:
        probe = torch.rand(_PROBED_ROWS, inputs, generator=torch.Generator().manual_seed(0))
        with seeded(0):
            module, dtype = _working_copy(module, probe[:3])
            has_modes, statistics = _training_effects(module, probe.to(dtype))
        trainable = {name: p for name, p in module.named_parameters() if p.requires_grad}
        if not trainable:
            raise PrefnetError("The model has no trainable parameters.")
        blocks = trainable | (statistics if tracks else {})
        super().__init__(inputs, {name: (t.detach(), _PRIOR_SPREAD) for name, t in blocks.items()})
        self.module, self.dtype, self.has_modes = module, dtype, has_modes
        self.statistics = [name for name in blocks if name not in trainable]
        self.tracked = sum(blocks[name].numel() for name in self.statistics)
        self._call, self._mixes_rows = Caller(module, list(blocks)), False
        with seeded(0):
            self._choose_how_to_call(probe[:3].to(DTYPE), tracks)

    def _choose_how_to_call(self, probe: Tensor, trains: bool) -> None:
        weights, self.is_batched = self.draw(1, torch.Generator().manual_seed(0)), False
        with _refusing("cannot be evaluated on one option at a time"), torch.no_grad():
            together, again = (self.evaluate(weights, probe[None]) for _ in range(2))
            apart = self.evaluate(weights.expand(len(probe), -1), probe[:, None]).T
        if not torch.allclose(together, again, equal_nan=True):
            raise PrefnetError("The model gives random values, even in evaluation mode.")
        # Attention takes a plain (n, k) as one sequence, but an option's value must be its own.
        self._mixes_rows = not torch.allclose(together, apart, 1e-4, 1e-5, equal_nan=True)
        self.is_batched = True
        try:
            with warnings.catch_warnings(), torch.enable_grad():
                warnings.filterwarnings("error", ".*performance drop")
                weights = weights.repeat(2, 1).requires_grad_()
                points = probe.expand(2, -1, -1)
                self.evaluate(weights, points).sum().backward()  # type: ignore[no-untyped-call]
                if trains:
                    statistics = weights.detach()[:, self.size - self.tracked :].clone()
                    self._values(weights, points, statistics)
        except Exception:
            self.is_batched = False

    def draw(self, count: int, generator: torch.Generator) -> Tensor:
        """Fresh starts from the module's own `reset_parameters`; other weights are jittered."""
        module, given = copy_of(self.module).cpu(), self.mean.cpu()
        is_free = torch.arange(self.size) < self.size - self.tracked
        starts = []
        with seeded(int(torch.randint(2**31, (), generator=generator))), torch.no_grad():
            for _ in range(count):
                for part in module.modules():
                    for reset in ("reset_parameters", "_reset_parameters"):
                        getattr(part, reset, lambda: None)()
                tensors = tensors_of(module)
                start = torch.cat([tensors[name].flatten() for name in self.shapes]).to(DTYPE)
                starts.append(
                    start + _JITTER * torch.randn_like(start) * (start == given) * is_free
                )
        return torch.stack(starts)

    def evaluate(self, weights: Tensor, points: Tensor) -> Tensor:
        return self._values(weights, points, None)

    def values(self, weights: Tensor, batch: Batch, statistics: Tensor | None = None) -> Tensor:
        points = batch.features.flatten(1, 2)
        return self._values(weights, points, statistics).reshape(batch.available.shape)

    def _values(self, weights: Tensor, points: Tensor, statistics: Tensor | None) -> Tensor:
        models, count = points.shape[:2]
        if statistics is not None:
            weights = torch.cat([weights[:, : self.size - self.tracked], statistics], dim=1)
        if self._mixes_rows:
            weights, points = weights.repeat_interleave(count, 0), points.flatten(0, 1)[:, None]
        blocks, points = self.blocks(weights.to(self.dtype)), points.to(self.dtype)
        blocks |= {name: blocks[name].detach().clone() for name in self.statistics}

        def one(tensors: dict[str, Tensor], rows: Tensor) -> tuple[Tensor, Tensor]:
            values = self._call(tensors, rows)
            kept = [tensors[name].flatten() for name in self.statistics]
            return values, torch.cat([values[:0], *kept]).detach()

        with self._call.mode(training=statistics is not None):
            if self.is_batched:
                values, updated = vmap(one, randomness="different")(blocks, points)
            else:
                each = [
                    one({name: block[i].clone() for name, block in blocks.items()}, rows)
                    for i, rows in enumerate(points)
                ]
                values, updated = (torch.stack(parts) for parts in zip(*each, strict=True))
        if statistics is not None and self.tracked:
            statistics.copy_(updated.reshape(models, -1, self.tracked).mean(dim=1))
        return torch.as_tensor(values.reshape(models, count).to(weights))

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "layers": [type(part).__name__ for part in self.module.modules()],
            "shapes": [[name, list(shape)] for name, shape in self.shapes.items()],
        } | ({"statistics": self.statistics} if self.statistics else {})

    def fixed_tensors(self) -> dict[str, Tensor]:
        return {name: t for name, t in tensors_of(self.module).items() if name not in self.shapes}


@contextlib.contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch's own random numbers, and afterwards put the user's back."""
    with torch.random.fork_rng(devices=range(torch.cuda.device_count())):
        torch.manual_seed(seed)
        yield


@contextlib.contextmanager
def _refusing(failure: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise PrefnetError(f"The model {failure}: {error}") from error


def _working_copy(module: nn.Module, probe: Tensor) -> tuple[nn.Module, torch.dtype]:
    """A copy that runs on `probe` (3, k), and its precision: float32 only if it insists."""

    def tried(dtype: torch.dtype) -> tuple[nn.Module, torch.dtype, tuple[int, ...]]:
        working = converted(module, dtype)
        with torch.no_grad():
            return working, dtype, tuple(working(probe.to(dtype, copy=True)).shape)

    k = probe.shape[1]
    with _refusing(f"failed on an input of shape (3, {k})"):
        try:
            working, dtype, shape = tried(DTYPE)
        except RuntimeError:
            working, dtype, shape = tried(torch.float32)
    if shape not in ((3,), (3, 1), (1, 3)):
        raise PrefnetError(
            f"The model must map (..., {k}) to (...), but for an input of shape "
            f"(3, {k}) it returned {shape}."
        )
    return working, dtype


@torch.no_grad()
def _training_effects(module: nn.Module, probe: Tensor) -> tuple[bool, dict[str, Tensor]]:
    """Whether training mode changes what `module` does, and the buffers that it updates."""
    training = copy_of(module).train()
    try:
        is_same = torch.allclose(training(probe.clone()), module(probe.clone()), 1e-4, 1e-5, True)
    except Exception:
        return True, {}
    after = dict(training.named_buffers())
    # A buffer that evaluation also rewrites is derived from the weights, and is no statistic.
    moved = {
        name: buffer
        for name, buffer in module.named_buffers()
        if buffer.is_floating_point() and not torch.equal(buffer, after[name])
    }
    return not is_same or bool(moved), moved
