"""The user's own elementwise loss, in place of squared error or the logistic loss."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from prefnet.likelihoods.pairs import Pairs
from prefnet.likelihoods.ratings import Ratings
from solvers.errors import PrefnetError

Elementwise = Callable[[Tensor, Tensor], Tensor]

# An error of this share of the scale is made to cost what it would under squared error. That frees
# a loss from the ratings' units, which trainers' tolerances and a population's pull need.
_TYPICAL_ERROR = 0.1


@dataclass(frozen=True)
class RatingsWithLoss(Ratings):
    """The loss sees ratings on the user's scale: `units` (m, 3) are low, height and a factor."""

    loss: Elementwise = field(kw_only=True)
    units: Tensor = field(kw_only=True)

    def costs(self, reports: Tensor) -> Tensor:
        low, height, factor = self.units[..., None].unbind(1)
        return factor * _checked(self.loss, low + height * reports, low + height * self.targets)

    def misfit(self, reports: Tensor) -> Tensor:
        return (self.weights * self.costs(reports)).sum(dim=1)


@dataclass(frozen=True)
class PairsWithLoss(Pairs):
    """The loss sees the log-odds that the first option is preferred, and 1, or 0.5 for a tie."""

    loss: Elementwise

    def misfit(self, reports: Tensor) -> Tensor:
        costs = _checked(self.loss, self.differences(reports), self.targets)
        return (self.weights * costs).sum(dim=1)


def with_loss(
    data: Ratings | Pairs, loss: Elementwise, low: Tensor, height: Tensor
) -> Ratings | Pairs:
    """`data` under `loss`. Ratings are `low` + `height` (m,) times the targets."""
    if isinstance(data, Pairs):
        return PairsWithLoss(**vars(data), loss=loss)
    units = torch.stack([low, height, torch.ones_like(low)], dim=1)
    own = RatingsWithLoss(**vars(data), loss=loss, units=units)
    above, at, below = (own.misfit(data.targets + _TYPICAL_ERROR * side) for side in (1, 0, -1))
    factor = _TYPICAL_ERROR**2 * data.weights.sum(dim=1) / (above + below - 2 * at)
    factor = torch.where(factor.isfinite() & (factor > 0), factor, 1.0)
    return replace(own, units=torch.stack([low, height, factor], dim=1))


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
