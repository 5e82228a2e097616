"""A belief sampled together with a model of how the person answers."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch

from prefnet.fitted.pretrained import Pretrained
from prefnet.inference.diagnostics import diagnose_particles
from prefnet.inference.engine import Engine
from prefnet.inference.runs import watched_by
from prefnet.inference.smc import SMC, Particles
from prefnet.inference.trainers import warn_of_unused_modes
from prefnet.likelihoods.base import Term
from prefnet.likelihoods.choices import Choices
from prefnet.likelihoods.rounds import RatingRounds
from prefnet.methods.belief import Belief, Slip
from prefnet.methods.earlier import earlier_terms, noise_in
from prefnet.methods.networks import StudyNetworks
from prefnet.methods.state import StudyEvidence
from prefnet.methods.training_data import (
    choices_of,
    hints_of,
    importances_of,
    points_of,
    rated,
    rounds_of,
    swings_of,
    watcher_for,
)
from prefnet.models.flexible import FlexibleNetwork
from prefnet.models.link import USUAL_NOISE, ItemEffects, Link
from prefnet.models.network import Network
from solvers.effort import Effort
from solvers.methods.base import Context

PARTICLES = 96  # much of the time is overhead, so fewer would hardly be quicker
_DOUBTFUL_SLIPS = 2
_SURE = 0.8  # the chance above which a judgment is called a slip
_END_NOISE = 0.1  # of the nadir's 0 and the ideal's 1, for a network that does not know them


@dataclass(frozen=True)
class SmcEngine(Engine[StudyEvidence, Belief]):
    networks: StudyNetworks
    members: int
    most_stages: int | None

    def network(self, answers: StudyEvidence) -> Network:
        if self.networks.spec.is_own:
            warn_of_unused_modes(self.networks.plain[0], "the sampler")
        return self.networks.sampled(answers.state.population)

    def infer(self, network: Network, answers: StudyEvidence) -> Belief:
        context, state, is_final = answers
        full = context.subproblems.effort
        full = full.at_most(stages=self.most_stages or full.stages)
        effort, count = effort_for(network, full, is_final), max(self.members, PARTICLES)
        if not _is_pretrained(network):
            earlier = None if is_final else state.particles
            return _sampled_belief(answers, network, count, effort, earlier)
        belief = _sampled_belief(answers, network, count, effort, state.particles)
        # Particles that write answers off may have missed a person unlike the population.
        if len(belief.slips) < _DOUBTFUL_SLIPS:
            return belief
        anew = _sampled_belief(answers, network, count, _for_any(full, is_final), None)
        return replace(anew, effort=effort)


def effort_for(network: Network, effort: Effort, is_final: bool) -> Effort:
    """Less for a belief that only picks a question, and for a pretrained person's few numbers."""
    effort = _for_any(effort, is_final)
    if not _is_pretrained(network):
        return effort
    # A step costs more here, and a trained network is too rough to repay a long climb.
    return effort.at_most(
        leapfrogs=4 if is_final else 3,
        switch_moves=1,
        last_switch_moves=1,
        last_moves=2 if is_final else 1,
        final_factor=1,
        ascent_steps=6,
        quick_steps=6 if is_final else 4,
        peak_passes=2 if is_final else 1,
    )


def _for_any(effort: Effort, is_final: bool) -> Effort:
    return effort if is_final else effort.at_most(leapfrogs=6, last_moves=2, peak_passes=2)


def _is_pretrained(network: Network) -> bool:
    return any(isinstance(part, Pretrained) for part in network.modules())


def _sampled_belief(
    answers: StudyEvidence, network: Network, count: int, effort: Effort, earlier: Particles | None
) -> Belief:
    """The posterior, with `count` members. The answers are of one kind."""
    context, state, is_final = answers
    # The built-in network is sampled in float32, at half the cost. A user's may need float64.
    is_built_in = any(isinstance(part, FlexibleNetwork | Pretrained) for part in network.modules())
    like = network.mean.float() if is_built_in else network.mean
    history = context.history
    answered = []
    if history.rated:
        answered = [rounds_of(context, like)]
    elif history.evidence:
        answered = choices_of(context, ItemEffects(len(points_of(context))), like)
    # What is there from the start comes first, so that each term keeps its place over the rounds.
    carried = earlier_terms(context, like)
    terms = [*carried, *importances_of(context, like)]
    if not (network.is_increasing or _is_pretrained(network)):  # which scale themselves
        terms.append(rated(points_of(context)[-2:], [[0, 1]], Link(), like, _END_NOISE))
    terms += [*answered, *hints_of(context, like)]
    link = answered[0].likelihood.link if answered else Link()
    factor = effort.final_factor if is_final else 1
    sampler = SMC(network, terms, factor * count, effort, context.rng, earlier)
    sampler.run(watched_by(watcher_for(context, network.name)))
    state.particles = None if is_final else sampler.particles()

    def as_it_stands() -> Belief:
        weights = sampler.result[::factor]
        own = weights[:, sampler.columns[link]] if answered else weights[:, :0]
        weights = torch.cat([weights[:, : network.size], own], dim=1)
        belief = Belief.of(network, link, weights, USUAL_NOISE)
        # Neighbouring particles share ancestors, much as neighbouring draws of a chain do.
        values = belief.values(np.r_[points_of(context), swings_of(context)[: 2 * (not answered)]])
        found = diagnose_particles(values - values.mean(axis=1, keepdims=True), sampler.least_ess)
        diagnostics = {"engine": "smc"} | found
        return replace(belief, is_sampled=True, effort=effort, diagnostics=diagnostics)

    belief = as_it_stands()
    for _ in range(effort.further_moves if is_final else 0):
        if not belief.diagnostics["converged"]:
            sampler.move(sampler.position, effort.last_moves)
            belief = as_it_stands()
    if carried and not answered:
        belief = replace(belief, noise=_earlier_noise(sampler, carried[0]))
    if not answered:
        return replace(belief, worths=belief.values(points_of(context)).mean(axis=0))
    return _with_ratings(belief, context) if context.history.rated else _with_picks(belief, context)


@torch.no_grad()
def _earlier_noise(sampler: SMC, term: Term) -> float:
    weights, options = sampler.result.to(sampler.points), term.batch.features
    points = options.flatten(1, 2).expand(len(weights), -1, -1)
    values = sampler.network.evaluate(weights[:, : sampler.network.size], points)
    parameters = weights[:, sampler.columns[term.likelihood.link]]
    return noise_in(term, values.reshape(-1, *options.shape[1:3]), parameters)


def _typical(likings: torch.Tensor) -> torch.Tensor:
    """The members' median. In their mean, a few with large likings would reward lucky errors."""
    return likings.quantile(0.5, dim=0)


def _with_picks(belief: Belief, context: Context) -> Belief:
    picks = choices_of(context, belief.link, belief.weights)[0].likelihood
    assert isinstance(picks, Choices)
    assert picks.identities is not None
    values = belief.weights.new_tensor(belief.values(points_of(context)))
    parameters = belief.link_weights
    likings = belief.link.likings(parameters)
    assert likings is not None
    reports = picks.reports(values[:, picks.identities[0]], parameters)
    slipped = (picks.slips(reports).mean(dim=0) > _SURE).nonzero().tolist()
    is_judged = torch.zeros_like(values[0])
    is_judged[sorted(context.history.judged)] = 1
    noise = picks.noise(reports, parameters)
    liking = parameters[:, 1].exp()
    return replace(
        belief,
        noise=float(noise.hypot(liking).median()),
        liking=float(liking.median()),
        worths=(values.mean(dim=0) + is_judged * _typical(likings)).cpu().numpy(),
        slips=[Slip(i, int(picks.identities[0, i, j])) for i, j in slipped],
    )


def _with_ratings(belief: Belief, context: Context) -> Belief:
    rounds = rounds_of(context, belief.weights).likelihood
    assert isinstance(rounds, RatingRounds)
    assert rounds.identities is not None
    solutions = rounds.identities[0]
    is_present = rounds.present[0] > 0
    reports = belief.reports(points_of(context))
    found = rounds.residuals(reports[:, solutions], belief.link_weights)
    worths = reports.mean(dim=0)
    likings = torch.zeros_like(worths)
    likings[solutions[is_present]] = _typical(rounds.likings(found))[is_present]
    errors = found.errors * found.gains
    expected = 100 * (rounds.targets[0] - errors.quantile(0.5, dim=0))
    slipped = (is_present & (found.trust.mean(dim=0) < 1 - _SURE)).nonzero().tolist()
    return replace(
        belief,
        noise=float(rounds.deviation(found).median()),
        unrounded_noise=float(rounds.deviation(found, is_rounded=False).median()),
        liking=float(found.liking_variance.median().sqrt()),
        misfit=float(errors.mean(dim=0).abs()[is_present].mean()),
        worths=(worths + likings).cpu().numpy(),
        slips=[Slip(i, int(solutions[i, j]), float(expected[i, j])) for i, j in slipped],
    )
