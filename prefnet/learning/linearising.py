"""Giving a trained model what it needs for ranges, which it works out only when asked."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch

from prefnet.data.preferences import Preferences
from prefnet.data.splits import sample_of
from prefnet.fitted.laplace import DIRECTIONS, JudgedSets, Linearised
from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.ranges import is_trained
from prefnet.models.personal import Personal

_MOST_SETS, _LEAST_SETS = 20_000, 1000
_MOST_WORK = 5e10  # options × directions × weights, which takes a few seconds


def with_ranges(model: PreferenceModel, data: Preferences, has_own_loss: bool) -> PreferenceModel:
    """`model` was fitted to `data`. Of large data a sample counts, which widens the ranges."""
    if model.is_unpooled or not is_trained(model):
        return model
    network = model.predictor.parts[-1].network
    is_personal = isinstance(network, Personal)
    weights = network.latent if is_personal else network.size
    each = data.sets.places.shape[1] * min(weights, DIRECTIONS) * weights
    most = min(_MOST_SETS, int(_MOST_WORK / max(1, each)))
    steps = [len(model.profile().steps(place)) for place in range(len(data.attributes))]
    reason = ""
    if has_own_loss:
        reason = "They rest on the likelihood, which your own loss has replaced."
    elif most < min(_LEAST_SETS, len(data.person)):
        reason = f"The network has {weights:,} weights, which is too many."
    elif weights > DIRECTIONS and sum(steps) > DIRECTIONS / 2:
        reason = 'A large network has too many worths to bound. For ranges, use model="tastes".'
    if reason:
        model.diagnostics["no_range"] = reason
        return model
    judged = []
    for part in _sample(data, most).parts:
        offer = model.offer_of(part)
        if is_personal:  # the typical person's network is the one that was fitted to everybody
            last = model.predictor.parts[0].latent.shape[1] - 1
            offer = offer._replace(person=torch.full_like(offer.person, last))
        labels = model.rows_for(part.people, len(part.people or [None]))
        judged.append(JudgedSets(offer, part.sets, labels[part.person]))
    places = np.arange(len(steps)).repeat(steps)
    return replace(model, ranges=Linearised(model.predictor, judged, model.typical_offer(), places))


def _sample(data: Preferences, most: int) -> Preferences:
    """Sample sets, by whole people if there are many, since their answers are not independent."""
    people, count = len(data.people or [None]), len(data.person)
    if count <= most:
        return data
    if (kept := people * most // count) < 50:
        return data.only(sample_of(count, most))
    return data.only(np.flatnonzero(np.isin(data.person, sample_of(people, kept)))[: 2 * most])
