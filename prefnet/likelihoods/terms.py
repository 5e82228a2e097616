"""Judgments as the likelihoods that `fit` uses."""

from __future__ import annotations

from typing import Any

import torch
from torch import Tensor

from prefnet.data.sets import Sets
from prefnet.likelihoods.base import Likelihood
from prefnet.likelihoods.choices import Choices, Favourites
from prefnet.likelihoods.own_loss import (
    OwnLoss,
    PairsWithLoss,
    RatingsWithLoss,
    SetLoss,
    SetsWithLoss,
)
from prefnet.likelihoods.ratings import RatingLikelihood
from prefnet.models.link import Link

LAPSE = 0.005  # the probability that a pick in a survey is random, unless `fit` is told otherwise


def likelihood_of(
    sets: Sets,
    link: Link,
    scale: tuple[Any, Any],
    like: Tensor,
    loss: OwnLoss | None,
    lapse: float,
) -> Likelihood:
    """The likelihood of `sets` (m, s, ...) of one kind.

    A rating is `scale[0]` + `scale[1]` times a report.
    """
    if sets.is_rating.all():
        assert not isinstance(loss, SetLoss)
        low, height = (like.new_tensor(part).expand(sets.ratings.shape) for part in scale)
        ratings = RatingLikelihood.of(link, like.new_tensor((sets.ratings - scale[0]) / scale[1]))
        return RatingsWithLoss.replacing(ratings, loss, low, height) if loss else ratings
    is_ranking = like.new_tensor(sets.is_ranking, dtype=torch.bool)
    are_favourites = not sets.is_ranking.any() and (sets.firsts.sum(axis=-1) == 1).all()
    kind = Favourites if are_favourites else Choices
    choices = kind.of(link, like.new_tensor(sets.places), is_ranking, lapse)
    if loss is None:
        return choices
    if isinstance(loss, SetLoss):
        return SetsWithLoss(**vars(choices), loss=loss, places=like.new_tensor(sets.places))
    return PairsWithLoss(
        **vars(choices),
        loss=loss,
        pair_targets=like.new_tensor(sets.pair_targets()),
        pair_weights=like.new_tensor(sets.pair_weights()),
    )
