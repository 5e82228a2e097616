"""Any torch module as a batch of networks."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.func import functional_call, vmap

from prefnet.models.network import DTYPE, Network
from solvers.errors import PrefnetError

_PRIOR_SPREAD = 1.0


class ModuleNetwork(Network):
    """Batches a module from (..., k) to (...) or (..., 1) with torch.func.

    It works on a float64 copy in evaluation mode, so the user's module is left as it was.
    """

    name: ClassVar[str] = "module"

    def __init__(self, inputs: int, module: nn.Module) -> None:
        module = copy.deepcopy(module).to("cpu", DTYPE).eval()
        probe = torch.linspace(0.1, 0.9, 3 * inputs, dtype=DTYPE).reshape(3, inputs)
        shape = _attempt(lambda: module(probe).shape, f"failed on an input of shape (3, {inputs})")
        if shape not in ((3,), (3, 1)):
            raise PrefnetError(
                f"The model must map (..., {inputs}) to (...), but for an input of shape "
                f"(3, {inputs}) it returned {tuple(shape)}."
            )
        trainable = {name: p.detach() for name, p in module.named_parameters() if p.requires_grad}
        if not trainable:
            raise PrefnetError("The model has no trainable parameters.")
        super().__init__(inputs, {name: (p, _PRIOR_SPREAD) for name, p in trainable.items()})
        self.module = module
        _attempt(lambda: self(probe), "cannot be batched with torch.func.vmap")

    def draw(self, count: int, generator: torch.Generator) -> Tensor:
        """Fresh starts from the module's own `reset_parameters`; other weights are jittered."""
        module, given = copy.deepcopy(self.module).cpu(), self.mean.cpu()
        starts = []
        with torch.random.fork_rng(devices=[]), torch.no_grad():
            torch.default_generator.manual_seed(int(torch.randint(2**31, (), generator=generator)))
            for _ in range(count):
                for part in module.modules():
                    getattr(part, "reset_parameters", lambda: None)()
                start = torch.cat([module.get_parameter(name).flatten() for name in self.shapes])
                starts.append(start + 0.1 * torch.randn_like(start) * (start == given))
        return torch.stack(starts)

    def evaluate(self, weights: Tensor, points: Tensor) -> Tensor:
        def one(parameters: dict[str, Tensor], rows: Tensor) -> Tensor:
            values: Tensor = functional_call(self.module, parameters, (rows,))
            return values.reshape(len(rows))

        batched: Tensor = vmap(one)(self.blocks(weights), points)
        return batched

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "layers": [type(part).__name__ for part in self.module.modules()],
            "shapes": [[name, list(shape)] for name, shape in self.shapes.items()],
        }

    def fixed_tensors(self) -> dict[str, Tensor]:
        """The buffers and frozen parameters, which a saved model must keep too."""
        state = self.module.state_dict(keep_vars=True)
        return {name: tensor for name, tensor in state.items() if not tensor.requires_grad}


def _attempt(action: Callable[[], Any], failure: str) -> Any:
    try:
        return action()
    except Exception as error:
        raise PrefnetError(f"The model {failure}: {error}") from error
