"""The Polak-Ribière trainer behind torch's optimiser interface."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from prefnet.inference.trainers.polak_ribiere import CAP, PolakRibiereTrainer
from solvers import checks
from solvers.errors import PrefnetError


class PolakRibiere(torch.optim.Optimizer):
    """Conjugate gradients with a golden-section line search, for full-batch losses.

    As with `torch.optim.LBFGS`, `step` needs a closure that clears the gradients, computes the
    loss, calls `backward` and returns the loss. One step is one line search.

    Args:
        params: The parameters.
        cap: The most that the momentum may be.

    Example:
        >>> x = torch.nn.Parameter(torch.zeros(1))
        >>> _ = prefnet.PolakRibiere([x]).step(lambda: (x - 2).square().sum())
        >>> round(x.item(), 3)
        2.0
    """

    def __init__(self, params: Iterable[Any], cap: float = CAP) -> None:
        super().__init__(params, {"cap": checks.positive(cap, "cap")})

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        if closure is None:
            raise PrefnetError("PolakRibiere.step needs a closure that returns the loss.")
        parameters = [p for group in self.param_groups for p in group["params"] if p.requires_grad]
        loss = _ClosureLoss(parameters, closure)
        start = torch.cat([p.flatten() for p in parameters])[None]
        trainer = PolakRibiereTrainer(loss, start, self.param_groups[0]["cap"])
        state, before = self.state[parameters[0]], trainer.losses[0]
        if state:
            trainer.length, trainer.iteration = state["length"], state["iteration"]
            if (state["direction"] * trainer.gradient).sum() < 0:
                trainer.direction = state["direction"]
        trainer.step()
        state.update(
            direction=trainer.direction, length=trainer.length, iteration=trainer.iteration
        )
        return before


class _ClosureLoss:
    """A closure, as the loss of a batch of one."""

    def __init__(self, parameters: list[Tensor], closure: Callable[[], Any]) -> None:
        self.parameters, self.closure = parameters, closure

    def with_gradient(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        parts = torch.split(weights[0], [p.numel() for p in self.parameters])
        for parameter, part in zip(self.parameters, parts, strict=True):
            parameter.copy_(part.view_as(parameter))
            parameter.grad = None
        with torch.enable_grad():
            value = self.closure()
            if value.requires_grad and all(p.grad is None for p in self.parameters):
                value.backward()
        gradients = [torch.zeros_like(p) if p.grad is None else p.grad for p in self.parameters]
        gradient = torch.cat([part.flatten() for part in gradients])
        return value.detach().reshape(1).to(weights), gradient[None]

    def along(self, weights: Tensor, direction: Tensor) -> Callable[[Tensor], Tensor]:
        return lambda step: self.with_gradient(weights + step[:, None] * direction)[0]
