"""What a loss needs from each kind of judgment."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import torch
from torch import Tensor

from prefnet.models.link import CHOICE_NOISE, Link
from solvers.checks import Array


class Newton(NamedTuple):
    """A misfit near some weights: its gradient, and rows R such that Rᵀ R is its curvature."""

    gradient: Tensor  # (m, p)
    rows: Tensor  # (m, r, p)


@dataclass(frozen=True)
class Likelihood(ABC):
    """o judgments by each of m people, padded with judgments of zero weight.

    They are about `points`, whose values `link` turns into reports (m, n). Every tensor has the
    person as its first axis. The defaults suit judgments that are only ordinal.
    """

    link: Link
    points: Tensor  # (m, n, k)
    weights: Tensor  # (m, o)

    has_noise_level: ClassVar[bool] = False  # whether a fit must estimate one

    @abstractmethod
    def misfit(self, reports: Tensor) -> Tensor:
        """Minus the log-likelihood (m,), up to a constant."""

    @abstractmethod
    def newton(self, reports: Tensor, jacobian: Tensor) -> Newton:
        """The misfit's derivatives, from those of the reports (m, n, p)."""

    @abstractmethod
    def subset(self, index: Tensor) -> Self:
        """The judgments numbered `index` (m, b), with the points that they need."""

    def select(self, rows: Tensor) -> Self:
        """The judgments of some of the people."""
        tensors = {name: v[rows] for name, v in vars(self).items() if isinstance(v, Tensor)}
        return replace(self, **tensors)  # type: ignore[arg-type]

    def slopes(self, values: Array, link_weights: Array) -> tuple[Array, Array, Array]:
        """For a sampler: the misfit (m,) of a network's `values` (m, n), and its two gradients."""
        inputs = [self.points.new_tensor(part).requires_grad_() for part in (values, link_weights)]
        with torch.enable_grad():
            costs = self.misfit(self.link(inputs[1], inputs[0]))
            gradients = torch.autograd.grad(costs.sum(), inputs, materialize_grads=True)
        by_values, by_link = (gradient.detach().cpu().numpy() for gradient in gradients)
        return costs.detach().cpu().numpy(), by_values, by_link

    def at_noise(self, level: Tensor, shocks: Tensor | None = None) -> Self:
        """As weighed for a noise of `level` (m, 1), and with that much of `shocks` (m, o) added."""
        return self

    def noise(self, reports: Tensor, link_weights: Tensor) -> Tensor:
        """The spread (m,) of a judgment's error, in the network's values."""
        return CHOICE_NOISE / self.link(link_weights, torch.ones_like(reports[:, :1]))[:, 0]


def taken(values: Tensor, index: Tensor) -> Tensor:
    """Each person's `values` (m, n, ...) at their own `index` (m, ...)."""
    people = torch.arange(len(values), device=values.device)
    return values[people.reshape(-1, *[1] * (index.ndim - 1)), index]


def points_of(points: Tensor, members: Tensor) -> tuple[Tensor, Tensor]:
    """Only the `points` (m, n, k) that `members` (m, b, j) number, and their new numbers."""
    numbers = torch.arange(members[0].numel(), device=members.device).reshape(members.shape[1:])
    return taken(points, members.flatten(1)), numbers.expand_as(members)
