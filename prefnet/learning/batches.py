"""People's judgments in the units of a network, padded into batches of bounded size."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import torch

from prefnet.data.preferences import Preferences
from prefnet.learning.scaling import Scaling
from prefnet.likelihoods.choices import Choices
from prefnet.likelihoods.pairs import Pairs
from prefnet.likelihoods.ratings import Ratings
from prefnet.models.link import Link
from solvers.checks import Array
from solvers.problem.objective import signs_of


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
    data: Preferences, groups: list[Array], scaling: Scaling, link: Link, device: torch.device
) -> Ratings | Pairs:
    """One model's data for each group of judgments, in the matching row of `scaling`."""
    sizes = np.array([len(rows) for rows in groups])
    present = np.arange(sizes.max()) < sizes[:, None]
    # Padding repeats a person's own judgments, with no weight, so that batch statistics hold.
    index = np.array([np.resize(rows, sizes.max()) for rows in groups])
    targets, pairs = data.targets[index], None
    if data.compared is None:
        targets, used = (targets - scaling.low[:, None]) / scaling.height[:, None], index
    else:
        distinct = [np.unique(row, return_inverse=True) for row in data.compared[index]]
        used = np.array([np.resize(ids, max(len(i) for i, _ in distinct)) for ids, _ in distinct])
        pairs = torch.tensor(
            np.array([places.reshape(-1, 2) for _, places in distinct]), device=device
        )
    points = 1 + (data.points[used] - scaling.best[:, None]) / scaling.span[:, None]
    arrays = (points, targets, data.weights[index] * present)
    inputs, wanted, weights = (torch.tensor(array, device=device) for array in arrays)
    if pairs is None:
        return Ratings(link, inputs, weights, wanted)
    return Pairs(link, inputs, weights, wanted, pairs)


def padded_choices(
    data: Preferences, groups: list[Array], scaling: Scaling, link: Link, device: torch.device
) -> Choices:
    """The same for whole sets. A choice among j options is one pick, and not j − 1 pairs."""
    own = [data.offered(rows)[0].picks()[1:] for rows in groups]
    most = max(len(counts) for _, _, counts in own)
    options, picked, counts = (
        np.array([np.resize(part, (most, *part.shape[1:])) for part in parts])
        for parts in zip(*own, strict=True)
    )
    counts = counts * (np.arange(most) < np.array([[len(c)] for _, _, c in own]))
    offered, size = options >= 0, options.shape[2]
    # An absent option repeats a present one, so that batch statistics hold.
    used = np.where(offered, options, options.max(axis=2, keepdims=True)).reshape(len(own), -1)
    points = 1 + (data.points[used] - scaling.best[:, None]) / scaling.span[:, None]
    order = np.argsort(~picked, axis=2, kind="stable")[..., : picked.sum(axis=2).max()]
    shares = np.take_along_axis(picked, order, 2) / picked.sum(axis=2, keepdims=True)
    members = np.broadcast_to(np.arange(most * size).reshape(most, size), options.shape)
    left = np.repeat(1.0 * offered[:, :, None], order.shape[2], axis=2)
    parts = (points, counts, members, order, left, shares)
    return Choices(link, *(torch.tensor(part, device=device) for part in parts))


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
