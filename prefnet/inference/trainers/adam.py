"""torch's Adam, which treats each weight alone and so needs no change for a batch."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor, nn, optim
from torch.optim.adamw import adamw

from prefnet.inference.loss import Loss
from prefnet.inference.runs import State
from prefnet.inference.trainers.trainer import Trainer
from prefnet.models.network import Network


def adam_for(network: Network) -> Callable[[Any], optim.Adam]:
    """What "adam" means wherever it is named: from parameters to torch's optimiser."""
    return partial(optim.Adam, lr=network.learning_rate * network.temperature)


class QuickAdamW(optim.Optimizer):
    """AdamW without `Optimizer.__init__`, whose import of torch's compiler outlasts a small fit."""

    def __init__(self, parameters: list[nn.Parameter], lr: float, weight_decay: float) -> None:
        self.param_groups = [{"params": parameters, "lr": lr}]
        self.options: Any = {"lr": lr, "weight_decay": weight_decay, "beta1": 0.9, "beta2": 0.999}
        self.means = [torch.zeros_like(p) for p in parameters]
        self.squares = [torch.zeros_like(p) for p in parameters]
        self.steps = [p.new_zeros((), dtype=torch.float32) for p in parameters]

    def step(self, closure: Any = None) -> Any:
        closure()
        weights = self.param_groups[0]["params"]
        gradients = [parameter.grad for parameter in weights]
        options = self.options | {"fused": True, "amsgrad": False, "maximize": False, "eps": 1e-8}
        adamw(weights, gradients, self.means, self.squares, [], self.steps, **options)

    def state_dict(self) -> State:
        return {"means": self.means, "squares": self.squares, "steps": self.steps}

    def load_state_dict(self, state_dict: State) -> None:
        vars(self).update(state_dict)


class AdamTrainer(Trainer):
    default_iterations: ClassVar[int] = 600

    def __init__(self, loss: Loss, weights: Tensor) -> None:
        super().__init__(loss, weights.clone())
        # A link's weights have no temperature, so the network's are measured in theirs.
        self.units = torch.ones_like(weights)
        self.units[:, : loss.network.size] = loss.network.temperature
        self.scaled = weights / self.units
        self.optimizer = torch.optim.Adam([self.scaled], lr=loss.network.learning_rate)

    def step(self) -> Tensor:
        self.scaled.grad = self.gradient * self.units
        self.optimizer.step()
        self.weights = self.scaled * self.units
        self.losses, self.gradient = self.loss.with_gradient(self.weights)
        return torch.zeros_like(self.losses, dtype=torch.bool)

    def state(self) -> State:
        return super().state() | {"optimizer": self.optimizer.state_dict()}

    def restore(self, state: State) -> None:
        self.optimizer.load_state_dict(state["optimizer"])
        self.scaled.copy_(state["scaled"])  # which the optimiser holds
        super().restore(state | {"optimizer": self.optimizer, "scaled": self.scaled})
