"""Ratings on one fixed scale, with normal errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import torch
from torch import Tensor

from prefnet.likelihoods.base import Likelihood
from prefnet.models.link import Link


@dataclass(frozen=True)
class RatingLikelihood(Likelihood):
    """A rating is about a set of one. Its error has the variance `variances`, times the link's."""

    targets: Tensor  # (m, s)
    variances: Tensor  # (m, s)
    leeway: Tensor | None = None  # (m, s): further error that `at_noise` allows on each
    log_noise: Tensor | None = None  # (m, s): by which each person's error exceeds the link's
    least_noise: float = 0.0  # that a person can have, as rounding alone gives

    has_noise_level: ClassVar[bool] = True

    @classmethod
    def of(cls, link: Link, targets: Tensor, noise: float = 1.0) -> Self:
        return cls(link, torch.ones_like(targets), targets, torch.full_like(targets, noise**2))

    def log_prob(self, reports: Tensor, parameters: Tensor) -> Tensor:
        squares = (reports[..., 0] - self.targets).square() / self.variances
        if (noise := self.link.noise(parameters)) is None:
            return -squares / 2
        if self.log_noise is not None:
            noise = noise * self.log_noise.clamp(-9, 9).exp() + self.least_noise
        return -squares / (2 * noise.square()) - noise.log()

    def of_people(self, log_noise: Tensor | None) -> Self:
        return self if log_noise is None else replace(self, log_noise=log_noise)

    def fisher_root(self, reports: Tensor) -> Tensor:
        return (self.weights / self.variances).sqrt()[..., None, None]

    def at_noise(self, level: Tensor, shocks: Tensor | None = None) -> Self:
        leeway = torch.zeros_like(self.targets) if self.leeway is None else self.leeway
        targets = self.targets if shocks is None else self.targets + level * shocks
        return replace(self, targets=targets, variances=level.square() + leeway.square())

    def noise(self, reports: Tensor, parameters: Tensor) -> Tensor:
        squares = self.weights * (reports[..., 0] - self.targets).square()
        return (squares.sum(dim=1) / self.weights.sum(dim=1)).sqrt()
