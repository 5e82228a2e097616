"""The default's network for interactions and context, as far as held-out data support it."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from prefnet.data.encoding import rows_of
from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.posterior import ChoiceSets, Posterior
from prefnet.inference.cross_fitting import SCALES
from prefnet.inference.panels import Panel
from prefnet.learning.shared import train, training_of
from prefnet.learning.survey import Survey
from prefnet.likelihoods.base import Likelihood
from prefnet.likelihoods.choices import Choices
from prefnet.likelihoods.ratings import RatingLikelihood
from prefnet.models.link import Link
from prefnet.models.spec import resolve

_LEAST_SETS = 300  # with fewer, held-out judgments could not show a gain
_MOST_NUMBERS = 60  # among more, the network is slow and finds no interaction
_MANY_SETS, _MEMBERS_OF_MANY = 4000, 4  # half of so many sets is enough to judge the network by
_DRAWS_ALONE = 64
_PANEL_SETS = 3  # from this many a person, their own tastes matter more than all else
_CLEAR = 2.0  # standard errors, by which the network must gain


def can_be_learned(survey: Survey) -> bool:
    numbers = sum(not attribute.levels for attribute in survey.data.attributes)
    is_wide = survey.encoding.only_coded or numbers > _MOST_NUMBERS
    has_enough = len(survey.data.person) >= _LEAST_SETS
    return has_enough and not is_wide and (survey.is_pooled or survey.people == 1)


def left_out_panels(survey: Survey, model: PreferenceModel) -> list[Panel]:
    """The survey's panels, offset by what `model` would say of each set without its answer."""
    predictor = model.predictor
    if survey.people == 1 and can_be_learned(survey) and model.diagnostics["engine"] == "hmc":
        # No one answer sways a posterior that has seen them all, so a few draws are enough.
        predictor = replace(predictor, parts=(predictor.parts[0].thinned(_DRAWS_ALONE),))
    scale = (predictor.low[0], predictor.height[0])
    variances = survey.like.new_tensor(np.square(predictor.noise / predictor.height[0]))
    panels = []
    for index, panel in zip(survey.kinds, survey.panels(Link(), scale=scale), strict=True):
        term = panel.term
        if isinstance(term.likelihood, RatingLikelihood):
            own = rows_of(variances, panel.person).expand_as(term.likelihood.weights)
            term = term.changed(variances=own.contiguous())

        def left_out(
            offer: ChoiceSets, sets: Tensor, likelihood: Likelihood = term.likelihood
        ) -> Tensor:
            return _left_out(predictor.values(offer).draws, likelihood.map(lambda t: t[:, sets]))

        offer = model.offer_of(survey.data.only(index))
        numbers = torch.arange(len(index), device=survey.like.device)
        offsets = survey.like.new_tensor(predictor.in_blocks(left_out, offer, numbers))
        panels.append(panel._replace(term=term.changed(offsets=offsets[None])))
    return panels


def _left_out(draws: Tensor, likelihood: Likelihood) -> Tensor:
    """Values (s, j), by importance sampling from `draws` (draws, s, j) (Gelfand et al., 1992)."""
    weights = (-likelihood.log_prob(draws, draws[:, 0, :0])).softmax(dim=0)[..., None]
    if not isinstance(likelihood, Choices):
        return (weights * draws).sum(dim=0)
    probabilities = (draws + likelihood.masks.amax(dim=2)).softmax(dim=2)
    return (weights * probabilities).sum(dim=0).clamp(min=1e-12).log()


def beats_chance(panels: list[Panel]) -> bool:
    likelihoods = [panel.term.likelihood for panel in panels]
    nothing = [own.weights.new_zeros(1, 1, 1) for own in likelihoods]
    gains = _log_probs(likelihoods, nothing, 1, 0) - _log_probs(likelihoods, nothing, 0, 0)
    return _standard_errors(gains) > 1


def with_interactions(
    survey: Survey, model: PreferenceModel, panels: list[Panel]
) -> PreferenceModel:
    """`model` and an "mlp", each weighted as held-out sets bear out; or `model` as it is.

    In a panel the network learns what people's own tastes leave unexplained. Otherwise it does
    better on its own, and the two are stacked (Wolpert, 1992).
    """
    is_panel = survey.people > 1 and np.median(np.bincount(survey.data.person)) >= _PANEL_SETS
    alone = [p._replace(term=p.term.changed(offsets=None)) for p in panels]
    network = survey.network(resolve("mlp", 0))

    def combined(weights: Tensor, scales: tuple[float, float]) -> PreferenceModel:
        parts = (
            replace(model.predictor.parts[0], scale=scales[0]),
            Posterior(network, survey.encoding, weights, weights[:, None, :0], scale=scales[1]),
        )
        return replace(model, predictor=replace(model.predictor, parts=parts, rivals=survey.rivals))

    is_large = len(survey.data.person) >= _MANY_SETS
    members = _MEMBERS_OF_MANY if is_large and not survey.monitor.is_legacy else None
    training = training_of(survey, network, panels if is_panel else alone, None, members)
    (trained,) = train(survey, training, None, lambda own: [combined(own, (float(is_panel), 1))])
    likelihoods = [
        panel.term.for_members(len(sets)).subset(sets).likelihood
        for panel, sets in zip(panels, trained.held_out, strict=True)
    ]

    def log_probs(scales: tuple[float, float]) -> Tensor:
        return _log_probs(likelihoods, trained.values, *scales)

    pairs = itertools.product([1.0] if is_panel else SCALES, SCALES)
    scales = max(pairs, key=lambda pair: float(log_probs(pair).sum()))
    gains = log_probs(scales) - log_probs((1, 0))
    is_clear = _standard_errors(gains) > _CLEAR
    model.diagnostics.update(
        network_weight=scales[1] * is_clear, network_gain=round(float(gains.mean()), 4)
    )
    return combined(trained.weights, scales) if is_clear else model


def _log_probs(
    likelihoods: list[Likelihood], values: list[Tensor], of_offsets: float, of_values: float
) -> Tensor:
    """Each answer's log-probability (n,), with the offsets and `values` scaled by those factors."""
    parts = []
    for likelihood, own in zip(likelihoods, values, strict=True):
        assert likelihood.offsets is not None
        reports = of_offsets * likelihood.offsets + of_values * own
        parts.append(likelihood.log_prob(reports, own.new_zeros(len(own), 0)).flatten())
    return torch.cat(parts)


def _standard_errors(gains: Tensor) -> float:
    """How many of them the mean of `gains` (n,) is above 0."""
    return float(gains.mean() / (gains.std(correction=0) + 1e-12) * len(gains) ** 0.5)
