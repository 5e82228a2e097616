"""The base of all architectures: a batch of value functions with one row of weights each."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from prefnet.data.batch import Batch
from solvers import checks
from solvers.errors import PrefnetError, quote

DTYPE = torch.float64
GOLDEN = 0.6180339887  # the fractions of its multiples scatter evenly


class Network(nn.Module):
    """m networks over k inputs, scaled so that 0 is each input's worst value and 1 its best.

    `weights` is (m, p). Trainers use `evaluate`, which takes the weights as an argument.
    """

    name: ClassVar[str] = "network"
    is_concave: ClassVar[bool] = False  # increasing and concave for any weights
    is_increasing: ClassVar[bool] = False  # and then also 0 at the nadir and 1 at the ideal
    is_batched = True  # False if models are evaluated one by one, which makes Jacobians slow
    has_modes = False  # whether it has parts, such as dropout, that act differently in training
    tracked = 0  # how many of the last weights are running statistics, which no gradient moves
    switches: tuple[int, ...] = ()  # weights that turn something on, so no gradient leads there
    steps: tuple[int, ...] = ()  # those of them in which the value is not smooth at all
    rare: tuple[int, ...] = ()  # and those whose shape is hard to find, since it has many modes
    signs: tuple[int, ...] = ()  # weights around 0 of which mostly the sign matters
    learning_rate = 0.03  # Adam's; inputs and outputs run from 0 to 1, so weights move by about 1
    temperature = 1.0  # what its weights are divided by, which calls for longer steps
    latent = 0  # how many numbers each person has, beside the weights that all share
    sees_sets = False  # whether an option's value may depend on its rivals
    mean: Tensor
    spread: Tensor

    def __init_subclass__(cls) -> None:
        """A subclass that computes other values inherits no claim or shortcut about them."""
        super().__init_subclass__()
        if vars(cls).keys() & {"evaluate", "_curves", "_units"}:
            for name in ("is_concave", "is_increasing", "along", "to_cvxpy"):
                setattr(cls, name, vars(cls).get(name, vars(Network)[name]))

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
        return self.mean.shape[0]

    def reset(self, models: int = 1, seed: int = 0) -> Network:
        """Become a batch of `models` networks with random weights, drawn from `seed`."""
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
            name: part if len(shape) == 1 else part.reshape(len(weights), *shape)
            for (name, shape), part in zip(self.shapes.items(), parts, strict=True)
        }

    def evaluate(self, weights: Tensor, points: Tensor) -> Tensor:
        """Values (m, n) for `weights` (m, p) at `points` (m, n, k)."""
        raise NotImplementedError

    def values(self, weights: Tensor, batch: Batch, statistics: Tensor | None = None) -> Tensor:
        """The values (m, s, j) of whole sets.

        With `statistics` (m, tracked), the network is in training mode, and updates them in place.
        """
        return self.evaluate(weights, batch.features.flatten(1, 2)).reshape(batch.available.shape)

    def prepared(self, batch: Batch) -> Batch:
        """`batch` as `values` takes it, after any work that does not depend on the weights."""
        return batch

    def by_context(self, batch: Batch, context: Tensor) -> Callable[[Tensor, Tensor], Tensor]:
        """`values` of a prepared `batch`, from weights (m, p) and latent numbers (m, n, d).

        `context` (s,) says which of the n rows each set has.
        """

        def values(weights: Tensor, latent: Tensor) -> Tensor:
            return self.values(weights, batch._replace(latent=latent.index_select(1, context)))

        return values

    def log_noise(self, latent: Tensor) -> Tensor | None:
        """How much noisier than usual each person's ratings are (...), if `latent` says that."""
        return None

    def latent_prior(self) -> tuple[Tensor, Tensor]:
        """The prior scales (latent,) of the population's means, and of its standard deviations."""
        return self.mean.new_ones(self.latent), self.mean.new_ones(self.latent)

    def attenuation(self, latent: Tensor) -> Tensor:
        """The factor (s,) that makes the mean value over draws `latent` (m, s, d) log-odds."""
        return torch.ones_like(latent.sum(dim=(0, 2)))

    def along(self, weights: Tensor, direction: Tensor, batch: Batch) -> Callable[[Tensor], Tensor]:
        """`values` as a function of step lengths (m,) along `direction` (m, p)."""
        return lambda step: self.values(torch.addcmul(weights, step[:, None], direction), batch)

    def forward(self, points: Tensor) -> Tensor:
        """Each network's value (m, ...) at `points` (..., k)."""
        flat = points.to(DTYPE).reshape(1, -1, self.inputs).expand(len(self.weights), -1, -1)
        return self.evaluate(self.weights, flat).reshape(len(self.weights), *points.shape[:-1])

    def to_cvxpy(self, weights: Tensor, point: Any) -> list[Any]:
        """Each network's value as a concave cvxpy expression of the concave `point` (k,)."""
        raise PrefnetError(
            "Only the concave model can be written for cvxpy, and this one is "
            f'{quote(type(self).__name__)}. Use model="concave", or prefnet.optimize.'
        )

    def concave_expression(self, weights: Tensor, latent: Tensor, point: Any) -> Any:
        """The mean value for cvxpy, over draws of `weights` and a person's `latent` (m, 1, d)."""
        raise PrefnetError(
            'Only "concave" and "tastes" can be written for cvxpy, and only for one kind of '
            "judgment of plain numbers with known directions. prefnet.optimize takes any model."
        )

    def sample_values(self, weights: Tensor) -> Tensor:
        """Values at a few fixed points, by which a file recognises the user's network."""
        steps = torch.arange(1, 5 * self.inputs + 1, device=weights.device).to(weights)
        return self.evaluate(weights, (steps * GOLDEN).frac().reshape(1, 5, -1))[0]

    def describe(self) -> dict[str, Any]:
        """Plain data that names the architecture."""
        return {"name": self.name}

    def fixed_tensors(self) -> dict[str, Tensor]:
        """All tensors but the weights, which a saved model must keep too."""
        own = ("weights", "mean", "spread")
        return {name: tensor for name, tensor in tensors_of(self).items() if name not in own}


def tensors_of(module: nn.Module) -> dict[str, Tensor]:
    """Parameters, buffers whether persistent or not, and tensors kept as plain attributes."""
    found: dict[str, Tensor] = dict(module.named_parameters()) | dict(module.named_buffers())
    for prefix, part in module.named_modules():
        plain = {name: value for name, value in vars(part).items() if isinstance(value, Tensor)}
        found |= {f"{prefix}.{name}".lstrip("."): value for name, value in plain.items()}
    return found


def opposed_draws(count: int, size: int, generator: torch.Generator) -> Tensor:
    """Standard normal rows (count, size) in opposite pairs, so that a few average out well."""
    half = torch.randn((count + 1) // 2, size, generator=generator, dtype=DTYPE, device="cpu")
    return torch.stack([half, -half], dim=1).flatten(0, 1)[:count]
