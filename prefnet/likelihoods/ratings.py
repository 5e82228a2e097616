"""Ratings on one fixed scale, with normal errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Self

from torch import Tensor

from prefnet.likelihoods.base import Likelihood, Newton, taken


@dataclass(frozen=True)
class Ratings(Likelihood):
    """Each point has one rating, so o is n."""

    targets: Tensor  # (m, o)
    leeway: Tensor | None = None  # (m, o): further error that is allowed on each

    has_noise_level: ClassVar[bool] = True

    def misfit(self, reports: Tensor) -> Tensor:
        errors = reports - self.targets
        return (self.weights * errors * errors).sum(dim=1) / 2

    def newton(self, reports: Tensor, jacobian: Tensor) -> Newton:
        slopes = self.weights * (reports - self.targets)
        return Newton((slopes[:, None] @ jacobian)[:, 0], jacobian * self.weights.sqrt()[..., None])

    def subset(self, index: Tensor) -> Self:
        points, weights, targets = (
            taken(t, index) for t in (self.points, self.weights, self.targets)
        )
        return replace(self, points=points, weights=weights, targets=targets, leeway=None)

    def at_noise(self, level: Tensor, shocks: Tensor | None = None) -> Self:
        variances = level.square() + (0.0 if self.leeway is None else self.leeway.square())
        targets = self.targets if shocks is None else self.targets + level * shocks
        return replace(self, weights=self.weights / variances, targets=targets)

    def noise(self, reports: Tensor, link_weights: Tensor) -> Tensor:
        return (2 * Ratings.misfit(self, reports) / self.weights.sum(dim=1)).sqrt()
