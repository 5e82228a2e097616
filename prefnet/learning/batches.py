"""People's judgments in the units of a network, padded into batches of bounded size."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import torch

from prefnet.data.batch import Batch
from prefnet.data.preferences import Preferences
from prefnet.learning.scaling import Scaling
from prefnet.likelihoods.base import Likelihood, Term
from prefnet.likelihoods.choices import Choices
from prefnet.likelihoods.own_loss import Elementwise, PairsWithLoss, RatingsWithLoss
from prefnet.likelihoods.ratings import Ratings
from prefnet.models.link import Link
from solvers.checks import Array
from solvers.dialogue.evidence import PAIRS_AN_OPTION
from solvers.problem.objective import signs_of

LAPSE = 0.005


def rows_by_person(data: Preferences) -> list[Array]:
    """The indices of each person's judgments."""
    if data.person is None:
        return [np.arange(len(data))]
    order = np.argsort(data.person, kind="stable")
    return np.split(order, np.cumsum(np.bincount(data.person))[:-1])


def ordinary(data: Preferences) -> Array:
    """Which judgments (o,) have no value far outside the others, such as a code for "missing"."""

    def within_reach(values: Array) -> Array:
        low, high = np.quantile(values, [0.1, 0.9], axis=0)
        reach = np.where(high > low, 5 * (high - low), np.inf)
        return np.asarray((values >= low - reach) & (values <= high + reach))

    options = np.asarray(within_reach(data.points).all(axis=1))
    found = (
        options & within_reach(data.targets)
        if data.compared is None
        else options[data.compared].all(axis=1)
    )
    return np.asarray(found | ~found.any())


def scaling_for(data: Preferences, groups: list[Array], margin: float) -> Scaling:
    """A scaling for each group of judgments. Its ratings run from `margin` to 1 - `margin`."""
    signs, parts = signs_of(data.objectives), []
    for rows in groups:
        gains = signs * data.points[rows if data.compared is None else data.compared[rows].ravel()]
        best, span = gains.max(axis=0), np.ptp(gains, axis=0)
        low, height = 0.0, 1.0
        if data.compared is None:
            ratings = data.targets[rows]
            height = (np.ptp(ratings) or 1e-6 * (abs(ratings[0]) or 1.0)) / (1 - 2 * margin)
            low = (ratings.min() + ratings.max() - height) / 2
        # Nothing can be learned about a constant column, so it is given almost no effect.
        span = np.where(span > 0, span, 1e6 * np.maximum(np.abs(best), 1))
        parts.append((signs * best, signs * span, low, height))
    return Scaling(*map(np.array, zip(*parts, strict=True)))


def padded(
    data: Preferences,
    groups: list[Array],
    scaling: Scaling,
    link: Link,
    device: torch.device,
    loss: Elementwise | None = None,
) -> Term:
    """One model's data for each group of judgments, in the matching row of `scaling`."""
    if data.sets is not None:
        assert data.source is not None
        groups = [np.unique(data.source[rows]) for rows in groups]
    sizes = np.array([len(rows) for rows in groups])
    present = torch.tensor(1.0 * (np.arange(sizes.max()) < sizes[:, None]), device=device)
    # Padding repeats a person's own judgments, with no weight, so that batch statistics hold.
    index = np.array([np.resize(rows, sizes.max()) for rows in groups])
    options = index[..., None] if data.sets is None else data.sets.options[index]
    used = np.where(options >= 0, options, options.max(axis=2, keepdims=True))
    points = 1 + (data.points[used] - scaling.best[:, None, None]) / scaling.span[:, None, None]
    likelihood: Likelihood
    if data.sets is None:
        low, height = (present.new_tensor(p)[:, None].expand_as(present) for p in scaling[2:])
        ratings = Ratings.of(link, (present.new_tensor(data.targets[index]) - low) / height)
        likelihood = RatingsWithLoss.replacing(ratings, loss, low, height) if loss else ratings
    else:
        places = present.new_tensor(np.where(options >= 0, data.sets.places[index], np.nan))
        is_ranking = torch.tensor(data.sets.is_ranking[index], device=device)
        likelihood = Choices.of(link, places, is_ranking, LAPSE)
        if loss:
            shares = (PAIRS_AN_OPTION / (~places.isnan()).sum(dim=2)).clamp(max=1)
            likelihood = PairsWithLoss(
                **vars(likelihood),
                loss=loss,
                pair_targets=present.new_tensor(data.sets.pair_targets()[index]),
                pair_weights=shares.where(is_ranking, 1.0).to(present),
            )
    return Term(Batch.of(present.new_tensor(points)), likelihood).changed(weights=present)


def similar_sizes(groups: list[Array], budget: int) -> Iterator[Array]:
    """Indices of groups, in batches of at most `budget` judgments with little padding."""
    sizes = np.array([len(rows) for rows in groups])
    order = np.argsort(-sizes, kind="stable")
    while len(order):
        largest = sizes[order[0]]
        batch = order[: max(1, budget // largest)]
        if largest * len(batch) > budget // 4:
            batch = batch[2 * sizes[batch] >= largest]
        yield batch
        order = order[len(batch) :]
