"""Comparisons of two options, by the Bradley-Terry model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

from torch import Tensor
from torch.nn import functional

from prefnet.likelihoods.base import Likelihood, Newton, points_of, taken


@dataclass(frozen=True)
class Pairs(Likelihood):
    targets: Tensor  # (m, o): the chance that the first is preferred: 1, or 0.5 for a tie
    pairs: Tensor  # (m, o, 2): indices of points

    def differences(self, reports: Tensor) -> Tensor:
        """The first option's `reports` (m, n, ...) minus the second's, (m, o, ...)."""
        return taken(reports, self.pairs[..., 0]) - taken(reports, self.pairs[..., 1])

    def misfit(self, reports: Tensor) -> Tensor:
        odds = self.differences(reports)
        losses = functional.softplus(-odds, threshold=40) + (1 - self.targets) * odds
        return (self.weights * losses).sum(dim=1)

    def newton(self, reports: Tensor, jacobian: Tensor) -> Newton:
        odds, jacobian = self.differences(reports), self.differences(jacobian)
        chance = odds.sigmoid()
        # Far on the wrong side the loss is straight, and Newton's step would have no limit.
        floor = (chance - self.targets).abs() / (2 + odds.abs())
        curvature = self.weights * (chance * (1 - chance)).maximum(floor)
        slopes = self.weights * (chance - self.targets)
        return Newton((slopes[:, None] @ jacobian)[:, 0], jacobian * curvature.sqrt()[..., None])

    def subset(self, index: Tensor) -> Self:
        points, pairs = points_of(self.points, taken(self.pairs, index))
        weights, targets = taken(self.weights, index), taken(self.targets, index)
        return replace(self, points=points, weights=weights, targets=targets, pairs=pairs)
