"""Any torch module as a batch of networks."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, TypeVar

import torch
from torch import Tensor, nn
from torch.func import vmap

from prefnet.data.batch import Batch
from prefnet.models.calling import (
    FunctionalModule,
    captured_parameter,
    converted,
    copy_of,
    hooked_parameter,
    refusing,
)
from prefnet.models.network import DTYPE, GOLDEN, Network, tensors_of
from prefnet.torch_state import keeping_random_state, random_state, resume_random_state, seeded
from solvers.errors import PrefnetError
from solvers.global_state import caught_warnings

_PRIOR_SPREAD = 1.0  # wide for inputs and outputs that run from 0 to 1
_JITTER = 0.1  # on weights that no `reset_parameters` draws, so that members differ
_PROBED_ROWS = 32  # enough for even a little dropout to show


Inputs = Tensor | Batch  # rows (n, k) for a plain module, or sets for a `Utility`
_Inputs = TypeVar("_Inputs", bound=Inputs)


class Wrapper(Network):
    """Batches a copy of a module over models, with `torch.func` or else a loop.

    The copy has the first of `dtypes` in which it runs on `probes`. With `tracks`, running
    statistics such as BatchNorm's are each model's own, and end its row of weights.
    """

    mixes_rows = False  # whether each option must be given alone
    is_made_afresh = False  # whether starting weights come from the module's own `__init__`
    probe: Batch  # a few sets to try it on

    def __init__(
        self,
        inputs: int,
        module: nn.Module,
        probes: Sequence[Inputs],
        dtypes: tuple[torch.dtype, torch.dtype],
        tracks: bool,
    ) -> None:
        if isinstance(module, torch.jit.ScriptModule):
            raise PrefnetError(
                "A TorchScript module cannot be trained here. Give the module itself."
            )
        original = module
        with seeded(0):
            module, dtype = _working_copy(module, probes, dtypes)
            has_modes, statistics = _training_effects(module, probes[0], dtype)
        trainable = {name: p for name, p in module.named_parameters() if p.requires_grad}
        if not trainable:
            raise PrefnetError("The model has no trainable parameters.")
        blocks = trainable | (statistics if tracks else {})
        super().__init__(inputs, {name: (t.detach(), _PRIOR_SPREAD) for name, t in blocks.items()})
        self.module = module
        self.dtype = dtype
        self.captured = captured_parameter(original, module, cast(probes[0], dtype))
        self.hooked = hooked_parameter(original)
        self.has_modes = has_modes
        self.statistics = [name for name in blocks if name not in trainable]
        self.tracked = sum(blocks[name].numel() for name in self.statistics)
        self._call = FunctionalModule(module, list(blocks))

    def _first_values(self, batch: Batch, weights: Tensor, trains: bool) -> Tensor:
        """`values` of one model, once it is known that they are not random, and how to batch."""
        self.is_batched = False
        with refusing("cannot be evaluated"), torch.enable_grad():
            first, again = (self.values(weights.clone().requires_grad_(), batch) for _ in range(2))
        if not first.requires_grad:
            raise PrefnetError("The model's values have no gradient by its parameters.")
        if not torch.allclose(first, again, equal_nan=True):
            raise PrefnetError("The model gives random values, even in evaluation mode.")
        self.is_batched = True
        try:
            with caught_warnings() as caught, torch.enable_grad(), self.trying():
                weights = weights.repeat(2, 1).requires_grad_()
                batch = batch.map(lambda tensor: torch.cat([tensor, tensor]))
                torch.autograd.grad(self.values(weights, batch).sum(), weights)
                if trains:
                    statistics = weights.detach()[:, self.size - self.tracked :].clone()
                    torch.autograd.grad(self.values(weights, batch, statistics).sum(), weights)
            self.is_batched = not any("performance drop" in str(warning) for warning in caught)
        except Exception:
            self.is_batched = False
        return first.detach()

    @contextlib.contextmanager
    def trying(self) -> Iterator[None]:
        """Calls within it leave the module's counters as they were."""
        counters = [(b, b.clone()) for b in self.module.buffers() if not b.is_floating_point()]
        try:
            yield
        finally:
            for counter, before in counters:
                counter.copy_(before)

    def wide_probe(self) -> Batch:
        """One model's sets, which reach as far as real ones."""
        return self.probe.map(lambda tensor: tensor[None].to(self.mean.device))

    def draw(self, count: int, generator: torch.Generator) -> Tensor:
        """Fresh starts from the module's own `reset_parameters`; other weights are jittered."""
        module = copy_of(self.module).cpu()
        is_free = torch.arange(self.size, device="cpu") < self.size - self.tracked
        is_free &= self._is_never_reset()
        starts = []
        seed = int(torch.randint(2**31, (), generator=generator, device="cpu"))
        with seeded(seed), torch.no_grad():
            for _ in range(count):
                _reset(module)
                start = self._weights_of(module)
                jittered = start + _JITTER * torch.randn_like(start) * is_free
                # A weight under a root or a logarithm may have left its domain.
                is_sound = self.sample_values(jittered[None].to(self.mean)).isfinite().all()
                starts.append(jittered if is_sound else start)
        return torch.stack(starts)

    def _weights_of(self, module: nn.Module) -> Tensor:
        tensors = tensors_of(module)
        return torch.cat([tensors[name].flatten() for name in self.shapes]).to(DTYPE)

    @torch.no_grad()
    def _is_never_reset(self) -> Tensor:
        """Which weights (p,) keep a mark through the module's `reset_parameters`."""
        module = copy_of(self.module).cpu()
        for parameter in module.parameters():
            parameter.fill_(GOLDEN)
        marked = self._weights_of(module)
        with seeded(0):
            _reset(module)
        return self._weights_of(module) == marked

    def _call_each(self, weights: Tensor, inputs: Inputs, statistics: Tensor | None) -> Tensor:
        """Each model's output for its own `inputs` (m, ...)."""
        if statistics is not None and self.tracked:
            copies = statistics.repeat_interleave(len(weights) // len(statistics), dim=0)
            weights = torch.cat([weights[:, : self.size - self.tracked], copies], dim=1)
        blocks = self.blocks(weights.to(self.dtype))
        blocks |= {name: blocks[name].detach().clone() for name in self.statistics}

        def one(tensors: dict[str, Tensor], own: Inputs) -> tuple[Tensor, Tensor]:
            values = self._call(tensors, cast(own, self.dtype)).reshape(_shape_of_values(own))
            kept = [tensors[name].flatten() for name in self.statistics]
            return values, torch.cat([values.flatten()[:0], *kept]).detach()

        def model(number: int) -> tuple[Tensor, Tensor]:
            own = inputs.map(lambda t: t[number]) if isinstance(inputs, Batch) else inputs[number]
            return one({name: block[number].clone() for name, block in blocks.items()}, own)

        with self._call.mode(training=statistics is not None):
            if self.is_batched and len(weights) > 1:
                values, updated = vmap(one, randomness="different")(blocks, inputs)
            else:
                outputs = map(model, range(len(weights)))
                values, updated = map(torch.stack, zip(*outputs, strict=True))
        if statistics is not None and self.tracked:
            statistics.copy_(updated.reshape(len(statistics), -1, self.tracked).mean(dim=1))
        return torch.as_tensor(values.to(weights))

    def values_by(self, module: nn.Module, batch: Batch) -> Tensor:
        """The values (1, s, j) that a copy of the module gives `batch`, which it may alter."""
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "layers": [type(part).__name__ for part in self.module.modules()],
            "shapes": [[name, list(shape)] for name, shape in self.shapes.items()],
        } | ({"statistics": self.statistics} if self.statistics else {})

    def fixed_tensors(self) -> dict[str, Tensor]:
        return {name: t for name, t in tensors_of(self.module).items() if name not in self.shapes}


class ModuleNetwork(Wrapper):
    """A module from (..., k) to (...) or (..., 1), in float64 if it allows."""

    name: ClassVar[str] = "module"
    output_scale: tuple[float, float] | None = None  # the output that counts as 0, and the unit

    def __init__(self, inputs: int, module: nn.Module, tracks: bool = False) -> None:
        generator = torch.Generator().manual_seed(0)
        rows = torch.rand(_PROBED_ROWS, inputs, generator=generator, device="cpu").to(DTYPE)
        super().__init__(inputs, module, [rows, rows[:3]], (DTYPE, torch.float32), tracks)
        self.probe = Batch.of(rows[:8, None])
        weights = self.draw(1, torch.Generator().manual_seed(0))
        batch = Batch.of(rows[None, :3, None])
        with seeded(0):
            together = self._first_values(batch, weights, tracks)
            with refusing("cannot be evaluated on one option at a time"), torch.no_grad():
                apart = torch.cat([self.evaluate(weights, row[None, None]) for row in rows[:3]])
            # Attention takes a plain (n, k) as one sequence, but an option's value must be its own.
            if not torch.allclose(together[0], apart, 1e-4, 1e-5, equal_nan=True):
                self.mixes_rows = True
                self._first_values(batch, weights, tracks)

    def evaluate(self, weights: Tensor, points: Tensor, statistics: Tensor | None = None) -> Tensor:
        if not self.mixes_rows:
            return self._scaled(self._call_each(weights, points, statistics))
        copies = weights.repeat_interleave(points.shape[1], dim=0)
        values = self._call_each(copies, points.flatten(0, 1)[:, None], statistics)
        return self._scaled(values.reshape(points.shape[:2]))

    def _scaled(self, outputs: Tensor) -> Tensor:
        if self.output_scale is None:
            return outputs
        return (outputs - self.output_scale[0]) / self.output_scale[1]

    @torch.no_grad()
    def scale_to_given(self, objectives: int) -> None:
        """Have the given weights' values run from 0 at the nadir to about 1 at the ideal.

        Each layer's prior then has the size of its weights, whatever units those are in.
        """
        least = 0.3 * float(self.mean.square().mean().sqrt()) or _PRIOR_SPREAD
        spreads = self.blocks(self.spread[None])
        for name, block in self.blocks(self.mean[None]).items():
            spreads[name].fill_(max(float(block.square().mean().sqrt()), least))
        self.output_scale = None
        ends = torch.arange(2.0)[:, None].expand(-1, self.inputs)
        points = torch.cat([ends, self.probe.features[:, 0]])
        points[:, objectives:] = 0
        values = self.evaluate(self.mean[None], points[None].to(self.mean))[0]
        # A value that is not increasing may be much the same at both ends.
        height = max(float(values[1] - values[0]), float(values.max() - values.min()))
        self.output_scale = (float(values[0]), height) if 0 < height < torch.inf else None

    def describe(self) -> dict[str, Any]:
        scale = {"output_scale": list(self.output_scale)} if self.output_scale else {}
        return super().describe() | scale

    def values(self, weights: Tensor, batch: Batch, statistics: Tensor | None = None) -> Tensor:
        points = batch.features.flatten(1, 2)
        return self.evaluate(weights, points, statistics).reshape(batch.available.shape)

    def values_by(self, module: nn.Module, batch: Batch) -> Tensor:
        values: Tensor = module(batch.features.flatten(0, 2))
        return self._scaled(values.reshape(batch.available.shape))


def _reset(module: nn.Module) -> None:
    """A parent has the last word, as when torch builds a module.

    It also draws first, so that a seed starts torch's layers as it does in earlier releases.
    """
    state = random_state()
    _reset_own(module)
    for child in module.children():
        _reset(child)
    if any(module.children()):
        with keeping_random_state():
            resume_random_state(state)
            _reset_own(module)


def _reset_own(module: nn.Module) -> None:
    for name in ("reset_parameters", "_reset_parameters"):
        getattr(module, name, lambda: None)()


def cast(inputs: _Inputs, dtype: torch.dtype) -> _Inputs:
    """A contiguous copy, since a first layer may work in place."""

    def copied(tensor: Tensor) -> Tensor:
        own = dtype if tensor.is_floating_point() else tensor.dtype
        return tensor.to(own, memory_format=torch.contiguous_format, copy=True)

    return inputs.map(copied) if isinstance(inputs, Batch) else copied(inputs)  # type: ignore[return-value]


def _shape_of_values(inputs: Inputs) -> torch.Size:
    return inputs.available.shape if isinstance(inputs, Batch) else inputs.shape[:1]


@torch.no_grad()
def _working_copy(
    module: nn.Module, probes: Sequence[Inputs], dtypes: tuple[torch.dtype, torch.dtype]
) -> tuple[nn.Module, torch.dtype]:
    def tried(dtype: torch.dtype) -> tuple[nn.Module, torch.dtype, list[torch.Size]]:
        working = converted(module, dtype)
        return working, dtype, [working(cast(probe, dtype)).shape for probe in probes]

    first = probes[0]
    if isinstance(first, Batch):
        given = f"{first.features.shape[2]} features and {first.covariates.shape[1]} covariates"
    else:
        given = f"an input of shape {tuple(first.shape)}"
    with refusing(f"failed on {given}"):
        try:
            working, dtype, shapes = tried(dtypes[0])
        except RuntimeError:
            working, dtype, shapes = tried(dtypes[1])
    for shape, wanted in zip(shapes, map(_shape_of_values, probes), strict=True):
        if [size for size in shape if size != 1] != [size for size in wanted if size != 1]:
            raise PrefnetError(
                f"The model must map each option to one value: {tuple(wanted)} for {given}. It "
                f"returned {tuple(shape)}."
            )
    return working, dtype


@torch.no_grad()
def _training_effects(
    module: nn.Module, probe: Inputs, dtype: torch.dtype
) -> tuple[bool, dict[str, Tensor]]:
    """Whether training mode changes what `module` does, and the buffers that it updates."""
    training = copy_of(module).train()
    try:
        outputs = [part(cast(probe, dtype)) for part in (training, module)]
        is_same = torch.allclose(outputs[0], outputs[1], 1e-4, 1e-5, equal_nan=True)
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
