"""The user's own elementwise loss, in place of squared error or the logistic loss."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from prefnet.likelihoods.choices import Choices
from prefnet.likelihoods.ratings import Ratings
from solvers.errors import PrefnetError

Elementwise = Callable[[Tensor, Tensor], Tensor]

# An error of this share of the scale is made to cost what it would under squared error. That frees
# a loss from the ratings' units, which trainers' tolerances and a population's pull need.
_TYPICAL_ERROR = 0.1


@dataclass(frozen=True)
class RatingsWithLoss(Ratings):
    """The loss sees ratings on the user's scale: `units` (m, s, 3) are low, height and a factor."""

    loss: Elementwise = field(kw_only=True)
    units: Tensor = field(kw_only=True)

    @classmethod
    def replacing(cls, data: Ratings, loss: Elementwise, low: Tensor, height: Tensor) -> Ratings:
        """Ratings are `low` + `height` (m, s) times the targets."""
        units = torch.stack([low, height, torch.ones_like(low)], dim=2)
        own = cls(**vars(data), loss=loss, units=units)
        reports = [data.targets[..., None] + _TYPICAL_ERROR * side for side in (1, 0, -1)]
        above, at, below = ((own.log_prob(r, r[:, 0]) * data.weights).sum(dim=1) for r in reports)
        factor = _TYPICAL_ERROR**2 * data.weights.sum(dim=1) / (2 * at - above - below)
        factor = torch.where(factor.isfinite() & (factor > 0), factor, 1.0)
        return replace(own, units=torch.stack([low, height, factor[:, None].expand_as(low)], dim=2))

    def log_prob(self, reports: Tensor, parameters: Tensor) -> Tensor:
        low, height, factor = self.units.unbind(2)
        losses = _checked(self.loss, low + height * reports[..., 0], low + height * self.targets)
        return -factor * losses / self.variances


@dataclass(frozen=True)
class PairsWithLoss(Choices):
    """For each pair that a set implies, the loss sees the log-odds, and 1, or 0.5 for a tie."""

    loss: Elementwise
    pair_targets: Tensor  # (m, s, j, j): of one option over another, or 0 where it is not implied
    pair_weights: Tensor  # (m, s)

    def log_prob(self, reports: Tensor, parameters: Tensor) -> Tensor:
        odds = reports[..., None] - reports[:, :, None]
        is_implied = self.pair_targets > 0
        losses = _checked(self.loss, odds[is_implied], self.pair_targets[is_implied])
        by_pair = torch.zeros_like(odds).masked_scatter(is_implied, losses)
        return -self.pair_weights * by_pair.sum(dim=(2, 3))


def _checked(loss: Elementwise, predicted: Tensor, targets: Tensor) -> Tensor:
    try:
        costs = loss(predicted, targets)
    except Exception as error:
        raise PrefnetError(f"The loss failed: {error}") from error
    if not isinstance(costs, Tensor) or costs.shape != predicted.shape:
        raise PrefnetError(
            "loss must return a tensor with one value for each prediction, and not their sum or "
            'mean. For torch\'s own losses, use reduction="none".'
        )
    if predicted.requires_grad and not costs.requires_grad:
        raise PrefnetError("The loss has no gradient. Compute it with torch, and do not detach.")
    return costs
