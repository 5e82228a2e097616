"""Fitting by Markov chain: "tastes", "logit", and the numbers of people's own in any `Utility`."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import torch
from threadpoolctl import threadpool_limits
from torch import Tensor

from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.posterior import Posterior
from prefnet.inference.chain import Chain, Draws
from prefnet.inference.diagnostics import diagnose
from prefnet.inference.gibbs import Gibbs, Panel
from prefnet.inference.loss import normal_prior
from prefnet.inference.population import Population
from prefnet.learning.engine import SurveyEngine
from prefnet.learning.progress import progress_bar
from prefnet.learning.survey import Survey
from prefnet.models.additive import Additive, Form
from prefnet.models.network import Network
from solvers.errors import PrefnetError, quote

_LEAST_SWEEPS = 20
_DRAWS = 320  # at most
_TRAINED_DRAWS = 96  # each of those costs a pass through a network
_KEPT_NUMBERS = 2**25  # of all people in all draws, so long as that leaves `_LEAST_DRAWS`
_LEAST_DRAWS = 32
_MOST_TASTES = 120  # each person has a matrix of this size squared
_WATCHED_OPTIONS = 20


class ChainEngine(SurveyEngine):
    def network(self, surveys: list[Survey]) -> Network:
        survey = surveys[0]
        return survey.network(self.spec) if self.spec.is_utility else _additive(survey)

    def infer(self, network: Network, surveys: list[Survey]) -> list[PreferenceModel]:
        has_effects = isinstance(network, Additive)
        return [
            fit_by_chain(own, network, own.panels(own.rating_link(), has_effects=has_effects))
            for own in surveys
        ]


def _additive(survey: Survey) -> Additive:
    sample = survey.sample
    features = sample.features[sample.available].double().cpu().numpy()
    form = Form.of(survey.encoding, features, survey.has_ratings, survey.data.is_plain)
    network = Additive(form).to(survey.like.device)
    widest = max(survey.data.attributes, key=lambda attribute: len(attribute.levels))
    if network.latent - 1 > _MOST_TASTES:
        raise PrefnetError(
            f"The attributes give {network.latent - 1} tastes to learn, and the limit is "
            f"{_MOST_TASTES}. {quote(widest.name)} alone has {len(widest.levels)} levels."
        )
    if network.latent == 1:
        raise PrefnetError(f"{quote(widest.name)} has only one level, so nothing differs.")
    if not survey.has_ratings:
        network.measure_scatter(sample)
    if not survey.is_pooled:
        network.log_scale_prior = 0.01  # one person's scale would only repeat their tastes' size
    return network


def fit_by_chain(
    survey: Survey, network: Network, panels: list[Panel], trained: Tensor | None = None
) -> PreferenceModel:
    """Sample people's own numbers, and the weights unless they are `trained` (members, p)."""
    members = [None] if trained is None else list(trained)
    draws = _DRAWS if trained is None else max(_LEAST_DRAWS, _TRAINED_DRAWS // len(members))

    def sampled(sweeps: int) -> PreferenceModel:
        chains = [_run_chain(survey, network, panels, own, sweeps, draws) for own in members]
        model = _model_of(survey, network, chains, is_trained=trained is not None)
        model.diagnostics.update(_diagnostics(model, survey, len(chains)))
        return model

    effort = survey.settings.effort
    usual = effort.sweeps if survey.is_pooled and network.latent else effort.sweeps_alone
    least = _LEAST_SWEEPS if trained is None else usual
    model = sampled(max(least, survey.settings.max_iter or usual))
    may_go_on = survey.settings.max_iter is None and len(survey.data.person) <= effort.rerun_sets
    may_go_on &= not (survey.monitor.is_stopped and trained is None)
    return sampled(3 * usual) if may_go_on and not model.diagnostics["converged"] else model


def _run_chain(
    survey: Survey,
    network: Network,
    panels: list[Panel],
    trained: Tensor | None,
    sweeps: int,
    draws: int,
) -> Draws:
    """At most `draws` of them. With `trained` weights (p,), the network keeps those."""
    backgrounds = survey.like.double().new_tensor(survey.encoding.backgrounds[: survey.people])
    has_effects = panels[0].design.shape[1] > 1
    design = survey.design(backgrounds.expand(survey.people, -1), has_effects)
    is_learned = survey.is_pooled and network.latent > 0
    population = Population(design, network.latent_prior(), is_learned=is_learned, rng=survey.rng)
    links = [panel.term.likelihood.link for panel in panels]
    start = normal_prior(network, links)[0].float() if trained is None else trained
    fixed = 0 if trained is None else network.size
    gibbs = Gibbs(copy.deepcopy(network).float(), start, fixed, panels, population)
    draws = min(draws, max(_LEAST_DRAWS, _KEPT_NUMBERS // max(1, gibbs.deviations.numel())))

    chain = Chain(gibbs, sweeps, draws)
    chain.may_be_cut = trained is None

    def models_at(_: Tensor) -> list[PreferenceModel]:
        return [_model_of(survey, network, [chain.glimpse()], is_trained=False)]

    # Its matrices are small, and more threads would only wait for each other.
    with progress_bar(sweeps) as advance, threadpool_limits(1):
        survey.monitor.driver(models_at if trained is None else None, tell=advance)(chain, sweeps)
        return chain.draws()


def _model_of(
    survey: Survey, network: Network, chains: list[Draws], *, is_trained: bool
) -> PreferenceModel:
    """From one chain for each member. Those of a trained network keep its weights."""
    by_chain = zip(*chains, strict=True)
    weights, latent, effects, varies = (torch.stack(own, dim=1).flatten(0, 1) for own in by_chain)
    shared = weights[: len(chains) if is_trained else None, : network.size]
    part = Posterior(network, survey.encoding, shared, latent[:, :1])
    if network.latent:
        typical = effects[:, 0] if survey.is_pooled else latent.median(dim=1).values
        part = replace(part, latent=_rounded(latent), typical=typical)
    if effects.shape[1] > 1:
        part = replace(part, effects=effects[:, 1:], varies=varies[0])
    scales = {}
    if survey.has_ratings:
        link = survey.rating_link()
        parameters = weights[:, network.size :]
        gains = link(parameters, torch.ones_like(parameters[:, 0]))
        scales = {"gain": float(gains.mean()), "noise": float(link.noise(parameters).mean())}
    return survey.model(part, {"engine": "trainer and hmc" if is_trained else "hmc"}, **scales)


def _rounded(latent: Tensor) -> Tensor:
    """To under a sixteenth of each number's own spread, which halves a saved file."""
    spread = latent.std(dim=0, correction=0).clamp(min=1e-6)
    step = (spread / 16).log2().floor().exp2()
    return latent.div_(step).round_().mul_(step)


def _diagnostics(model: PreferenceModel, survey: Survey, chains: int) -> dict[str, Any]:
    """Of what is reported: a typical person's differences between options."""
    points = survey.data.only(survey.sampled).points
    values = model.typical_draws(survey.rng.permutation(points)[:_WATCHED_OPTIONS])
    draws = (values - values.mean(axis=0)).T
    return min((diagnose(draws[chain::chains]) for chain in range(chains)), key=lambda d: d["ess"])
