"""The base of all architectures: a batch of value functions with one row of weights each."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from solvers import checks

DTYPE = torch.float64


class Network(nn.Module):
    """m networks over k inputs, scaled so that 0 is each input's worst value and 1 its best.

    `weights` is (m, p). Trainers use `evaluate`, which takes the weights as an argument.
    """

    name: ClassVar[str]
    is_concave: ClassVar[bool] = False  # increasing and concave for any weights
    is_increasing: ClassVar[bool] = False  # and then also 0 at the nadir and 1 at the ideal
    mean: Tensor
    spread: Tensor

    def __init__(self, inputs: int, prior: Mapping[str, tuple[Tensor, float]]) -> None:
        """`prior` gives each block of weights its mean, which sets its shape, and its spread."""
        super().__init__()
        self.inputs = checks.whole(inputs, "inputs")
        self.shapes = {name: tuple(mean.shape) for name, (mean, _) in prior.items()}
        means = [mean.flatten().to(DTYPE) for mean, _ in prior.values()]
        spreads = [torch.full_like(m, s) for m, (_, s) in zip(means, prior.values(), strict=True)]
        self.register_buffer("mean", torch.cat(means))
        self.register_buffer("spread", torch.cat(spreads))
        self.weights = nn.Parameter(self.mean[None].clone())

    @property
    def size(self) -> int:
        return len(self.mean)

    def reset(self, models: int = 1, seed: int = 0) -> Network:
        """Become a batch of `models` networks with random weights."""
        drawn = self.draw(models, torch.Generator().manual_seed(seed))
        self.weights = nn.Parameter(drawn.to(self.mean.device))
        return self

    def draw(self, count: int, generator: torch.Generator) -> Tensor:
        """Random starting weights (count, p), on the CPU so that devices agree."""
        return self.mean.cpu() + self.spread.cpu() * opposed_draws(count, self.size, generator)

    def blocks(self, weights: Tensor) -> dict[str, Tensor]:
        """Views of `weights` (m, p) by name, each (m, *shape)."""
        parts = torch.split(weights, [math.prod(shape) for shape in self.shapes.values()], dim=1)
        return {
            name: part.reshape(len(weights), *shape)
            for (name, shape), part in zip(self.shapes.items(), parts, strict=True)
        }

    def evaluate(self, weights: Tensor, points: Tensor) -> Tensor:
        """Values (m, n) for `weights` (m, p) at `points` (m, n, k)."""
        raise NotImplementedError

    def along(
        self, weights: Tensor, direction: Tensor, points: Tensor
    ) -> Callable[[Tensor], Tensor]:
        """The values (m, n) as a function of step lengths (m,) along `direction` (m, p)."""
        return lambda step: self.evaluate(torch.addcmul(weights, step[:, None], direction), points)

    def forward(self, points: Tensor) -> Tensor:
        """Each network's value (m, ...) at `points` (..., k)."""
        flat = points.to(DTYPE).reshape(1, -1, self.inputs).expand(len(self.weights), -1, -1)
        return self.evaluate(self.weights, flat).reshape(len(self.weights), *points.shape[:-1])

    def describe(self) -> dict[str, Any]:
        """Plain data that names the architecture."""
        return {"name": self.name}


def opposed_draws(count: int, size: int, generator: torch.Generator) -> Tensor:
    """Standard normal rows (count, size) in opposite pairs, so that a few average out well."""
    half = torch.randn((count + 1) // 2, size, generator=generator, dtype=DTYPE)
    return torch.stack([half, -half], dim=1).flatten(0, 1)[:count]
