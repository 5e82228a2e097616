"""Calling a user's module with other weights than its own, whatever it is made of."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn
from torch.func import functional_call
from torch.nn.attention import SDPBackend, sdpa_kernel

from prefnet.models.network import tensors_of
from prefnet.torch_state import lock, seeded
from solvers.errors import PrefnetError


@contextlib.contextmanager
def refusing(failure: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise PrefnetError(f"The model {failure}: {error}") from error


def copy_of(module: nn.Module) -> nn.Module:
    """A deep copy. torch refuses to copy a computed tensor, such as `weight_norm` leaves behind."""
    computed = {id(t): t.detach().clone() for t in tensors_of(module).values() if not t.is_leaf}
    return copy.deepcopy(module, computed)


def converted(module: nn.Module, dtype: torch.dtype) -> nn.Module:
    """A copy on the CPU with `dtype`, in evaluation mode. Plain tensors become buffers."""
    module = copy_of(module)
    for part in module.modules():
        for name in [name for name, value in vars(part).items() if isinstance(value, Tensor)]:
            part.register_buffer(name, vars(part).pop(name).detach(), persistent=False)
    return module.to("cpu", dtype).eval()


@torch.enable_grad()
def captured_parameter(original: nn.Module, copied: nn.Module, probe: Any) -> str | None:
    """One of the original's that the copy still uses, since a copy shares stored functions."""
    names = {id(parameter): name for name, parameter in original.named_parameters()}
    with FunctionalModule(copied, []).mode(training=False), seeded(0):
        waiting = [copied(probe).grad_fn]
    seen = set()
    while waiting:
        if (node := waiting.pop()) is None or node in seen:
            continue
        seen.add(node)
        waiting += [earlier for earlier, _ in node.next_functions]
        if name := names.get(id(getattr(node, "variable", None))):
            return name
    return None


def hooked_parameter(module: nn.Module) -> str | None:
    """One with a hook on its gradient, which no copy has."""
    hooks = ("_backward_hooks", "_post_accumulate_grad_hooks")
    named = module.named_parameters()
    return next((name for name, p in named if any(getattr(p, own, None) for own in hooks)), None)


class FunctionalModule:
    """Calls `module` with some of its tensors replaced, by their names in `replaced`."""

    def __init__(self, module: nn.Module, replaced: list[str]) -> None:
        self.module = module
        tensors = tensors_of(module)
        names = {id(tensors[name]): name for name in replaced}
        # One entry for each place that holds such a tensor. torch's own search for tied weights
        # visits a layer that is used twice two times, and then restores it wrongly.
        self.places = {
            f"{prefix}.{attribute}".lstrip("."): names[id(tensor)]
            for prefix, part in module.named_modules()
            for attribute, tensor in (*part._parameters.items(), *part._buffers.items())
            if id(tensor) in names
        }

    def __call__(self, tensors: dict[str, Tensor], inputs: Any) -> Tensor:
        """The module's output. `tensors` gets any buffer that it replaces."""
        placed = {place: tensors[name] for place, name in self.places.items()}
        values: Tensor = functional_call(self.module, placed, (inputs,), tie_weights=False)
        tensors.update({name: placed[place] for place, name in self.places.items()})
        return values

    @contextlib.contextmanager
    def mode(self, training: bool) -> Iterator[None]:
        """Set the mode, avoid kernels that vmap lacks, and drop all that the calls leave behind."""
        with lock, sdpa_kernel(SDPBackend.MATH):
            parts = [(p, dict(vars(p)), dict(p._buffers)) for p in self.module.modules()]
            has_fast_path = torch.backends.mha.get_fastpath_enabled()
            torch.backends.mha.set_fastpath_enabled(False)
            try:
                if training:
                    self.module.train()
                yield
            finally:
                torch.backends.mha.set_fastpath_enabled(has_fast_path)
                for part, attributes, buffers in parts:
                    vars(part).clear()
                    vars(part).update(attributes)
                    part._buffers.update(buffers)
