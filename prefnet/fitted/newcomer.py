"""What a fitted model expects of a person whom it has not seen, on a problem that it has not."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
import torch
from msgspec import structs
from torch import Tensor

from prefnet.data.attributes import SHARE_OF_RANGE, Attribute, is_unnamed
from prefnet.data.encoding import Scaler
from prefnet.data.splits import sample_of
from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.posterior import Posterior
from prefnet.models.additive import Additive
from prefnet.models.personal import Personal
from solvers.errors import PrefnetError
from solvers.problem import Problem
from solvers.search.ranges import Ranges

_DRAWS = 20_000  # of people's numbers, from which their mean and covariance are taken
_MOST_NUMBERS = 4_000_000  # in those draws
_FULL_RANK, _LOW_RANK = 128, 32  # more numbers than the first vary in the second's directions
_MEMBERS = 8  # of a network without numbers of a person's own
_MARGIN = 0.2  # by which data may miss the ends of the unit cube


@torch.inference_mode(False)
def for_newcomer(model: PreferenceModel) -> PreferenceModel:
    """A small model of one new person, whose draws have the population's mean and covariance.

    They are pairs of opposite points, as in the unscented transform (Julier and Uhlmann, 1997).
    """
    if model.diagnostics.get("newcomer"):
        return model
    if model.is_unpooled:
        raise PrefnetError(
            "This model's people were fitted apart, so it has no population from which a new "
            "person could start. Fit it with pooling=True, or give it as prior=."
        )
    own = model.predictor
    parts = tuple(_part_for_newcomer(model, part) for part in own.parts)
    scaled = replace(own, low=own.low[-1:], height=own.height[-1:], noise=own.noise[-1:])
    return replace(
        model,
        people=None,
        has_population=False,
        diagnostics={"engine": model.diagnostics["engine"], "newcomer": True},
        predictor=replace(scaled, parts=parts),
        ranges=None,
    )


def _part_for_newcomer(model: PreferenceModel, part: Posterior) -> Posterior:
    network = copy.deepcopy(part.network)
    encoding = part.of_person(len(model.people or ())).encoding
    if not network.latent:
        few = part.thinned(_MEMBERS)
        return Posterior(network, encoding, few.weights, few.latent[:, :1], scale=part.scale)
    people = part.latent[:, : len(model.people or [None])]
    weights = part.weights[:1]
    if isinstance(network, Additive):
        weights = _central_weights(model, part)
    elif not isinstance(network, Personal):
        people = people[:: len(part.weights)]  # each member means its own thing by the numbers
    elif part.first_leads and len(people) > 1:
        people = people[1:]  # estimates are pulled together, and draws are not
    points = _sigma_points(people.flatten(0, 1))
    if isinstance(network, Personal):
        statistics = slice(network.base.size - network.base.tracked, network.base.size)
        points[:, statistics] = points[:, statistics].mean(dim=0)
    return Posterior(network, encoding, weights, points[:, None], scale=part.scale)


def _central_weights(model: PreferenceModel, part: Posterior) -> Tensor:
    """The draw (1, p) that values most like the mean. The mean of weights may be unlike any."""
    latent = part.latent.mean(dim=(0, 1)).expand(len(part.weights), 1, -1)
    with torch.no_grad():
        values = replace(part, latent=latent, effects=None).values(model.typical_offer()).draws
    misses = (values - values.mean(dim=0)).square().sum(dim=(1, 2))
    return part.weights[misses.argmin(), None]


def _sigma_points(draws: Tensor) -> Tensor:
    """Sigma points (2r, d) of `draws` (n, d). The second half mirrors the first."""
    count, size = draws.shape
    kept = draws[sample_of(count, min(_DRAWS, max(_FULL_RANK, _MOST_NUMBERS // size)))].double()
    centre = kept.mean(dim=0)
    _, lengths, axes = torch.linalg.svd(kept - centre, full_matrices=False)
    factor = (lengths[:, None] * axes)[: size if size <= _FULL_RANK else _LOW_RANK]
    steps = factor * (len(factor) / len(kept)) ** 0.5
    return torch.cat([centre + steps, centre - steps]).to(draws)


def is_of_shares(model: PreferenceModel) -> bool:
    """Whether its attributes are shares of any problem's ranges, as a simulated population's."""
    return all(attribute.unit == SHARE_OF_RANGE for attribute in model.attributes)


def may_be_of_shares(model: PreferenceModel, ranges: Ranges | None) -> bool:
    """Whether it has unnamed numbers from 0 to 1, and any `ranges` are clearly in other units."""
    attributes = model.attributes
    ends = model.quantiles[[0, -1]] - [[0], [1]]
    is_plain = is_unnamed([a.name for a in attributes]) and {a.kind for a in attributes} == {"max"}
    if not is_plain or np.abs(ends).max() > _MARGIN or is_of_shares(model):
        return False
    return ranges is None or bool(np.abs(np.r_[ranges.nadir, ranges.ideal] - 0.5).max() > 1.5)


def as_of_shares(model: PreferenceModel) -> PreferenceModel:
    """Mark the model's attributes as shares, and say in its diagnostics that this is assumed."""
    shares = tuple(structs.replace(own, unit=SHARE_OF_RANGE) for own in model.attributes)

    def marked(part: Posterior) -> Posterior:
        scaler = structs.replace(part.encoding.features, attributes=shares)
        return replace(part, encoding=structs.replace(part.encoding, features=scaler))

    predictor = replace(model.predictor, parts=tuple(map(marked, model.predictor.parts)))
    diagnostics = model.diagnostics | {"shares_assumed": True}
    return replace(model, predictor=predictor, diagnostics=diagnostics)


def in_units_of(model: PreferenceModel, problem: Problem, ranges: Ranges | None) -> PreferenceModel:
    """A model of shares, with 0 at the nadir and 1 at the ideal of the problem's objectives."""
    objectives = problem.objectives
    if len(model.attributes) != len(objectives):
        raise PrefnetError(
            f"The model was trained on {len(model.attributes)} objectives, but the problem has "
            f"{len(objectives)}. Train one on a population with {len(objectives)}."
        )
    ideal, span = np.zeros(len(objectives)), problem.signs * 1.0
    if ranges is not None:
        ideal, span = ranges.ideal, np.where(ranges.ideal == ranges.nadir, span, 0)
        span = span + (ranges.ideal - ranges.nadir)
    nadir = ideal - span
    attributes = tuple(map(Attribute.of, objectives))

    def converted(part: Posterior) -> Posterior:
        shares = part.encoding.features
        scaler = Scaler(attributes, nadir + span * shares.centres, span * shares.units)
        return replace(part, encoding=structs.replace(part.encoding, features=scaler))

    own = model.predictor
    rivals = own.rivals
    if rivals is not None:
        rivals = rivals.new_tensor(nadir) + rivals.new_tensor(span) * rivals
    return replace(
        model,
        objectives=objectives,
        quantiles=np.sort(nadir + span * model.quantiles, axis=0),
        predictor=replace(own, parts=tuple(map(converted, own.parts)), rivals=rivals),
        few_values=(),
        ranges=None,
    )
