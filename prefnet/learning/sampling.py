"""Fitting by Markov chain: "tastes", "logit", and the numbers of people's own in any `Utility`."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from prefnet.data.splits import sample_of
from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.posterior import Posterior
from prefnet.inference.chain import Chain, Draws
from prefnet.inference.clusters import differ_clearly
from prefnet.inference.diagnostics import CONVERGED, USABLE, diagnose, meets
from prefnet.inference.gibbs import Gibbs
from prefnet.inference.loss import normal_prior
from prefnet.inference.panels import Panel
from prefnet.inference.population import Population
from prefnet.learning import forms
from prefnet.learning.progress import progress_bar
from prefnet.learning.survey import Survey, SurveyEngine
from prefnet.models.additive import Additive
from prefnet.models.network import Network
from prefnet.torch_state import one_thread
from solvers.global_state import one_blas_thread

_LEAST_SWEEPS = 20
_LONGEST = 5  # times the usual sweeps, to which chains on small data may go on
_FEW_NUMBERS = 40
_MANY_NUMBERS = 80  # of more, the usual sweeps would seldom settle the ranges anyway
_CHAINS, _COSTLY_CHAINS = 4, 2
_MANY_SETS = 50_000  # beyond which, as for a trained network, more chains cost much more time
# Options × weights of a trained network. Beyond it, one chain goes on from where training left
# everybody, for fewer sweeps. That serves predictions and studies, but not ranges.
_AFFORDABLE_WORK = 2e7
_SCATTER = 0.1  # of the chains' starts, as a share of the prior's spread
_DRAWS = 320  # at most
_TRAINED_DRAWS = 96  # each of those costs a pass through a network
_KEPT_NUMBERS = 2**24  # of all people in all draws, so long as that leaves `_LEAST_DRAWS`
_LEAST_DRAWS = 32
_WATCHED_ATTRIBUTES, _WATCHED_WORTHS = 20, 200  # where there are more, a sample is diagnosed


class ChainEngine(SurveyEngine):
    def network(self, surveys: list[Survey]) -> Network:
        survey = surveys[0]
        if not self.spec.is_utility:
            return forms.tastes_for(survey)
        return survey.network(self.spec) if survey.monitor.is_legacy else forms.logit_for(survey)

    def infer(self, network: Network, surveys: list[Survey]) -> list[PreferenceModel]:
        has_effects = isinstance(network, Additive)
        panels = (own.panels(own.rating_link(), has_effects=has_effects) for own in surveys)
        return [
            fit_by_chain(own, network, parts, may_be_brief=not self.spec.is_utility)
            for own, parts in zip(surveys, panels, strict=True)
        ]


def fit_by_chain(
    survey: Survey,
    network: Network,
    panels: list[Panel],
    trained: Tensor | None = None,
    people: Tensor | None = None,
    *,
    may_be_brief: bool = False,
) -> PreferenceModel:
    """Sample people's own numbers, and the weights unless they are `trained` (members, p).

    Training has left everybody's numbers at `people` (members, people, d).
    If it `may_be_brief`, a large model of large data gets only the sweeps that predictions need.
    """
    members = [None] if trained is None else list(trained)
    draws = _DRAWS if trained is None else max(_LEAST_DRAWS, _TRAINED_DRAWS // len(members))
    fits = [_ChainFit(survey, network, panels, own) for own in members]
    if people is not None and fits[0].is_brief:
        for fit, own in zip(fits, people, strict=True):
            fit.gibbs.deviations[:] = own
    with one_thread(), one_blas_thread:
        chains = [fit.run(draws, may_be_brief) for fit in fits]
        everybody = [chain.draws() for chain in chains]
    typical = [chain.typical_draws() for chain in chains]
    model = fits[0].model(everybody, typical)
    found = min(map(_ChainFit.diagnostics, fits, typical), key=lambda own: own["ess"])
    model.diagnostics.update(found, chains=chains[0].chains, sweeps=chains[0].gibbs.sweeps)
    if fits[0].is_brief:
        model.diagnostics["brief"] = True
    has_wide_part = isinstance(network, Additive) and network.shared is not None
    if survey.people > 1 and (has_wide_part or not network.latent):
        model.diagnostics["people_differ"] = _people_differ(chains[0].gibbs, typical[0])
    return model


class _ChainFit:
    """The chains of one network. With `trained` weights (p,), it keeps those."""

    def __init__(
        self, survey: Survey, network: Network, panels: list[Panel], trained: Tensor | None
    ) -> None:
        self.survey, self.network, self.is_trained = survey, network, trained is not None
        is_costly = self.is_trained or len(survey.data.person) > _MANY_SETS
        chains = 1 if survey.monitor.is_legacy else _COSTLY_CHAINS if is_costly else _CHAINS
        self.work = int(survey.data.sets.available.sum()) * network.size / _AFFORDABLE_WORK
        self.is_brief = self.is_trained and self.work > 1 and not survey.monitor.is_legacy
        if self.is_brief and survey.settings.max_iter is None:
            chains = 1
        backgrounds = survey.like.double().new_tensor(survey.encoding.backgrounds[: survey.people])
        design = survey.design(backgrounds.expand(survey.people, -1), panels[0].design.shape[1] > 1)
        is_learned = survey.is_pooled and network.latent > 0
        prior = network.latent_prior()
        population = Population(design, prior, is_learned=is_learned, rng=survey.rng, chains=chains)
        mean, spread = normal_prior(network, [panel.term.likelihood.link for panel in panels])
        scatter = mean.new_tensor(survey.rng.normal(size=(chains, len(mean))))
        start = mean + _SCATTER * spread * scatter
        if trained is not None:
            start = trained.repeat(chains, 1)
        elif is_learned or survey.people == 1:
            shifts = design.new_tensor(survey.rng.normal(size=(chains, network.latent)))
            population.effects[:, 0] = _SCATTER * prior[0] * shifts
        fixed = network.size * self.is_trained
        self.gibbs = Gibbs(copy.deepcopy(network).float(), start.float(), fixed, panels, population)

    def run(self, draws: int, may_be_brief: bool) -> Chain:
        """Run the chain. It keeps at most about so many `draws` of everybody's numbers."""
        survey, settings, gibbs = self.survey, self.survey.settings, self.gibbs
        has_population = gibbs.population.is_learned
        # Without a population, a sweep costs the less, the fewer numbers there are.
        numbers = gibbs.weights.shape[1] + gibbs.population.effects[0].numel()
        cost = 1.0 if has_population else min(1.0, numbers / _FEW_NUMBERS)
        is_small = cost * len(survey.data.person) <= settings.effort.extended_sets
        usual = settings.effort.sweeps if has_population else settings.effort.sweeps_alone
        if survey.monitor.is_legacy:
            usual = 400 if has_population else 200
        elif self.is_brief:
            usual = max(_LEAST_SWEEPS, round(usual / self.work))
        elif may_be_brief and numbers > _MANY_NUMBERS and not (has_population or is_small):
            usual //= 2
        sweeps = max(usual if self.is_trained else _LEAST_SWEEPS, settings.max_iter or usual)
        may_go_on = settings.max_iter is None and is_small and not self.is_brief

        def suffice(typical: Draws) -> bool:
            return meets(self.diagnostics(typical), USABLE if has_population else CONVERGED)

        room = _KEPT_NUMBERS // max(1, gibbs.deviations[0].numel())
        draws = min(draws, max(_LEAST_DRAWS, room))
        newcomers = max(1, draws // sweeps) if self.is_brief else 1
        chain = Chain(gibbs, sweeps, draws, suffice if may_go_on else None, newcomers)
        chain.may_be_cut = not self.is_trained

        def models_at(_: Tensor) -> list[PreferenceModel]:
            return [self.model([chain.glimpse()])]

        with progress_bar(None if may_go_on else sweeps, "Sampling") as advance:
            drive = survey.monitor.driver(None if self.is_trained else models_at, tell=advance)
            drive(chain, sweeps * (_LONGEST if may_go_on else 1))
        return chain

    def model(self, everybody: list[Draws], typical: list[Draws] | None = None) -> PreferenceModel:
        """The fitted model, from the draws of each member.

        Those of a trained network keep its weights.
        """
        survey, network = self.survey, self.network
        weights, latent, effects = _in_turns(everybody)
        shared = weights[: len(everybody) if self.is_trained else None, : network.size]
        people = _rounded(latent) if network.latent else latent[:, :1]
        part = Posterior(network, survey.encoding, shared, people)
        if typical is not None:
            more, centres, _ = _in_turns(typical)
            more_weights = None if self.is_trained else more[:, : network.size]
            part = replace(part, typical=centres[:, 0], typical_weights=more_weights)
        if effects.shape[1] > 1:
            varies = (~self.gibbs.is_personal[1:]).float()
            part = replace(part, effects=effects[:, 1:], varies=varies)
        diagnostics = {"engine": "trainer and hmc" if self.is_trained else "hmc"}
        if not survey.has_ratings:
            return survey.model(part, diagnostics)
        link, parameters = survey.rating_link(), weights[:, network.size :]
        gains = link(parameters, torch.ones_like(parameters[:, 0]))
        noise = link.noise(parameters)
        if (own := network.log_noise(latent)) is not None:
            noise = noise * own.exp() + survey.least_noise
        return survey.model(part, diagnostics, float(gains.mean()), noise.mean(dim=0).cpu().numpy())

    def diagnostics(self, typical: Draws) -> dict[str, Any]:
        """Diagnose what is reported: a typical person's part-worths, and numbers' slopes."""
        model = self.model([typical], [typical])
        profile = model.profile()
        places = sample_of(len(model.attributes), _WATCHED_ATTRIBUTES).tolist()
        worths = np.concatenate(profile.worths(model.typical_draws(profile.points(places)), places))
        worths = worths[sample_of(len(worths), _WATCHED_WORTHS)]
        return diagnose(worths.reshape(len(worths), -1, len(self.gibbs.weights)).T)


def _in_turns(members: list[Draws]) -> Draws:
    """The members' draws in turn, as many of each member's as the shortest has."""
    count = min(len(own.weights) for own in members)
    parts = ([own[-count:] for own in part] for part in zip(*members, strict=True))
    return Draws(*(torch.stack(part, dim=1).flatten(0, 1) for part in parts))


def _rounded(latent: Tensor) -> Tensor:
    """Round each number to under a sixteenth of its own spread, which halves a saved file."""
    spread = latent.std(dim=0, correction=0).clamp(min=1e-6)
    step = (spread / 16).log2().floor().exp2()
    return latent.div_(step).round_().mul_(step)


def _people_differ(gibbs: Gibbs, typical: Draws) -> bool:
    """Whether people differ in the linear terms that they share."""
    network, centre = gibbs.network, typical.weights.mean(dim=0)
    shared = slice(len(network.sums) if isinstance(network, Additive) else 0, network.size)
    blocks = gibbs.blocks[: 1 + _MANY_SETS // len(gibbs.blocks[0].person)]
    own = (gibbs.population.effects[:1], gibbs.deviations[:1])
    found = (block.scores(centre, block.latent(*own)[0], 0)[1] for block in blocks)
    scores = torch.cat([part[:, shared] for part in found]).double()
    identity = torch.eye(scores.shape[1], device=scores.device)
    covariance = torch.linalg.inv(scores.T @ scores + identity)
    person = torch.cat([block.person for block in blocks])
    return differ_clearly(*(own.cpu().numpy() for own in (scores, person, covariance)))
