"""Limited-memory BFGS for a batch. torch's own would share one history and step among models."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

from prefnet.inference.trainers.trainer import Trainer, dot

_MEMORY = 10  # pairs of moves and changes kept, as in SciPy
_MOST_HALVINGS = 30  # after which a step is a billionth, and counts as none


class LBFGSTrainer(Trainer):
    def __init__(self, loss: Any, weights: Tensor) -> None:
        super().__init__(loss, weights)
        self.moves = weights.new_zeros(len(weights), 0, weights.shape[1])
        self.changes = self.moves.clone()
        self.scale = 1 / self.gradient.norm(dim=1).clamp(min=1e-12)

    def step(self) -> Tensor:
        direction = self._direction()
        line, slope = self.loss.along(self.weights, direction), dot(direction, self.gradient)
        length = torch.ones_like(slope)
        for _ in range(_MOST_HALVINGS):
            enough = line(length) <= self.losses + 1e-4 * length * slope
            if enough.all():
                break
            length = torch.where(enough, length, length / 2)
        move = torch.where(enough[:, None], length[:, None] * direction, 0.0)
        before, previous = self.losses, self.gradient
        self.weights = self.weights + move
        self.losses, self.gradient = self.loss.with_gradient(self.weights)
        change = self.gradient - previous
        # A pair without positive curvature is stored as zeros, which the recursion passes over.
        curved = dot(move, change) > 1e-10 * move.norm(dim=1) * change.norm(dim=1)
        self.scale = torch.where(curved, dot(move, change) / dot(change, change), 2 * self.scale)
        self.moves = torch.cat([self.moves, (move * curved[:, None])[:, None]], 1)[:, -_MEMORY:]
        self.changes = torch.cat([self.changes, change[:, None]], 1)[:, -_MEMORY:]
        return torch.as_tensor(~(before - self.losses > 1e-12 * before.abs()))

    def _direction(self) -> Tensor:
        curvatures = dot(self.moves, self.changes)
        inverse = torch.where(curvatures > 0, 1 / curvatures, 0.0)
        parts = (self.moves, self.changes, inverse)
        pairs = list(zip(*(part.unbind(1) for part in parts), strict=True))
        direction, shares = -self.gradient, []
        for move, change, weight in reversed(pairs):
            shares.append(weight * dot(move, direction))
            direction = direction - shares[-1][:, None] * change
        direction = self.scale[:, None] * direction
        for move, change, weight in pairs:
            direction = direction + (shares.pop() - weight * dot(change, direction))[:, None] * move
        return torch.as_tensor(direction)
