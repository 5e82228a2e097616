"""The conjugate gradient trainer in Appendix A of Sun, Stam and Steuer (1996), for a batch."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

from prefnet.inference.trainers.line_search import line_search
from prefnet.inference.trainers.trainer import Trainer, dot

CAP = 20.0  # a tight cap on the momentum slows training in long, narrow valleys


class PolakRibiereTrainer(Trainer):
    """`cap` is the paper's α₀, `least_decrease` its ε₁ and `least_gradient` its ε₂."""

    def __init__(
        self,
        loss: Any,
        weights: Tensor,
        cap: float = CAP,
        least_decrease: float = 1e-12,
        least_gradient: float = 1e-8,
    ) -> None:
        super().__init__(loss, weights)
        self.cap, self.least_decrease, self.least_gradient = cap, least_decrease, least_gradient
        self.direction = -self.gradient
        self.length = 1 / self.gradient.norm(dim=1).clamp(min=1e-12)
        self.iteration = 1

    def step(self) -> Tensor:
        length, lowest = line_search(
            self.loss, self.weights, self.direction, self.losses, self.length
        )
        decrease, previous = self.losses - lowest, self.gradient
        moved = self.weights + length[:, None] * self.direction
        self.weights = torch.where((length > 0)[:, None], moved, self.weights)
        # Step lengths zigzag, so a running mean is a better next guess than the last one.
        self.length = torch.where(length > 0, length**0.3 * self.length**0.7, self.length)
        self.losses, self.gradient = self.loss.with_gradient(self.weights)
        self.iteration += 1
        momentum = dot(self.gradient - previous, self.gradient) / dot(previous, previous)
        direction = momentum.clamp(max=self.cap)[:, None] * self.direction - self.gradient
        # Besides the paper's regular restart, restart wherever the direction would lead uphill.
        conjugate = (dot(direction, self.gradient) < 0) & (self.iteration % direction.shape[1] != 0)
        self.direction = torch.where(conjugate[:, None], direction, -self.gradient)
        is_steep = self.gradient.norm(dim=1) >= self.least_gradient
        return torch.as_tensor(~((decrease >= self.least_decrease) & is_steep))
