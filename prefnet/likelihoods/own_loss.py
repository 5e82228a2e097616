"""The user's own loss, of each rating, pair or whole set, in place of the likelihood."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import torch
from torch import Tensor

from prefnet.likelihoods.choices import Choices
from prefnet.likelihoods.ratings import RatingLikelihood
from solvers.errors import PrefnetError

Elementwise = Callable[[Tensor, Tensor], Tensor]


class Answers(NamedTuple):
    """What a `set_loss` gets beside the values. Each is (sets, options)."""

    chosen: Tensor  # 1 for the first choice, which options that tie share, and otherwise 0
    places: Tensor  # lower is better, and equal places tie; inf if unranked or not on offer
    available: Tensor


class SetLoss(NamedTuple):
    function: Callable[[Tensor, Answers], Tensor]


OwnLoss = Elementwise | SetLoss

_NOT_ON_OFFER = -1e9  # a value that any softmax ignores, and whose square is still finite

# An error of this share of the scale is made to cost what it would under squared error. That frees
# a loss from the ratings' units, which trainers' tolerances and a population's pull need.
_TYPICAL_ERROR = 0.1


@dataclass(frozen=True)
class RatingsWithLoss(RatingLikelihood):
    """The loss sees ratings on the user's scale: `units` (m, s, 3) are low, height and a factor."""

    loss: Elementwise = field(kw_only=True)
    units: Tensor = field(kw_only=True)

    @classmethod
    def replacing(
        cls, data: RatingLikelihood, loss: Elementwise, low: Tensor, height: Tensor
    ) -> RatingLikelihood:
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
        losses = checked_losses(
            self.loss, low + height * reports[..., 0], low + height * self.targets
        )
        return -factor * losses / self.variances


@dataclass(frozen=True)
class PairsWithLoss(Choices):
    """Comparisons under the user's own loss.

    For each pair that a set implies, the loss sees the log-odds, and 1, or 0.5 for a tie.
    """

    loss: Elementwise
    pair_targets: Tensor  # (m, s, j, j): of one option over another, or 0 where it is not implied
    pair_weights: Tensor  # (m, s)

    def log_prob(self, reports: Tensor, parameters: Tensor) -> Tensor:
        odds = reports[..., None] - reports[:, :, None]
        is_implied = self.pair_targets > 0
        losses = checked_losses(self.loss, odds[is_implied], self.pair_targets[is_implied])
        by_pair = torch.zeros_like(odds).masked_scatter(is_implied, losses)
        return -self.pair_weights * by_pair.sum(dim=(2, 3))


@dataclass(frozen=True)
class SetsWithLoss(Choices):
    loss: SetLoss
    places: Tensor  # (m, s, j), as in `Choices.of`

    def log_prob(self, reports: Tensor, parameters: Tensor) -> Tensor:
        places = self.places.expand_as(reports).flatten(0, 1)
        return -_set_losses(self.loss, reports.flatten(0, 1), places).reshape(reports.shape[:2])


def _set_losses(loss: SetLoss, values: Tensor, places: Tensor) -> Tensor:
    available = ~places.isnan()
    places = places.where(available, torch.inf)
    is_first = places == places.amin(dim=1, keepdim=True)
    answers = Answers((is_first / is_first.sum(dim=1, keepdim=True)).to(values), places, available)
    values = values.where(available, _NOT_ON_OFFER)
    return _checked("set_loss", "set", values[:, 0], lambda: loss.function(values, answers))


def checked_losses(loss: Elementwise, predicted: Tensor, targets: Tensor) -> Tensor:
    return _checked("loss", "prediction", predicted, lambda: loss(predicted, targets))


def _checked(name: str, unit: str, like: Tensor, compute: Callable[[], Tensor]) -> Tensor:
    try:
        losses = compute()
    except Exception as error:
        raise PrefnetError(f"The {name} failed: {error}") from error
    if not isinstance(losses, Tensor) or losses.shape != like.shape:
        raise PrefnetError(
            f"{name} must return a tensor with one value for each {unit}, and not their sum or "
            'mean. For torch\'s own losses, use reduction="none".'
        )
    if like.requires_grad and not losses.requires_grad:
        raise PrefnetError(f"The {name} has no gradient. Compute it with torch, and do not detach.")
    return losses


@torch.no_grad()
def sample_losses(loss: OwnLoss) -> list[float]:
    """A few of them, by which to recognise the function. It may need other shapes than these."""
    values = torch.linspace(-9, 9, 12, dtype=torch.float64).sin() * torch.arange(12)
    try:
        if isinstance(loss, SetLoss):
            places = torch.arange(3).expand(4, 3).to(values)
            return _set_losses(loss, values.view(4, 3), places).tolist()
        return checked_losses(loss, values, torch.ones_like(values)).tolist()
    except PrefnetError:
        return []
