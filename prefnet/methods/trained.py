"""A belief from a trainer. It takes ratings to be on one scale, and suits precise ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from prefnet.inference.engine import Engine
from prefnet.inference.ensemble import Learner, Members
from prefnet.inference.runs import watched_by
from prefnet.inference.trainers import full_batch_trainer, training_for
from prefnet.likelihoods.base import Term
from prefnet.likelihoods.ratings import RatingLikelihood
from prefnet.methods.belief import Belief
from prefnet.methods.networks import StudyNetworks
from prefnet.methods.state import EnsembleState, StudyEvidence, WarmStart
from prefnet.methods.training_data import choices_of, points_of, ratings_of, watcher_for
from prefnet.models.link import Link
from prefnet.models.network import Network
from solvers.dialogue.evidence import Ordered
from solvers.methods.base import Context

# A rating may be missed by this share of its distance below the best one. No network is exactly
# the person, and errors far from the optimum matter least.
_LEEWAY = 0.02
_END_LEEWAY = 0.01  # further leeway at the ideal and the nadir, which nobody has rated
_TRAITS_LEEWAY = 0.25  # there, in a table whose traits those two do not state
# A later architecture must explain the answers this much better, in log evidence, to be used.
_HANDICAP = 2.0
_WARM_SHARE = 0.3  # of the iterations
# Larger errors are taken as a preference that the network cannot express, and so are believed.
_MOST_NOISE = 0.08
_MISFIT = 0.004  # the error near the optimum that a network has even on exact ratings


def trained_members(members: int) -> int:
    """A third more are trained than are needed, and those stuck in poor local minima dropped."""
    return members + members // 3


@dataclass(frozen=True)
class RandomisedMapEngine(Engine[StudyEvidence, Belief]):
    networks: StudyNetworks
    members: int
    link: Link
    trainer: Any
    max_iter: int | None

    def network(self, answers: StudyEvidence) -> Network:
        return self.networks.trained(answers.state.population)[0]

    def infer(self, network: Network, answers: StudyEvidence) -> Belief:
        context, state, _ = answers
        # Telling an S from a concave curve takes a few ratings for each objective.
        is_informed = len(context.history.ratings) > 2 * context.subproblems.count
        rivals = self.networks.trained(state.population)[1:] if is_informed else []
        seed, learners = state.seed or 0, []
        for own, plain in zip([network, *rivals], self.networks.plain, strict=False):
            trainer = self.trainer or full_batch_trainer(plain)
            training = training_for(plain, trainer, self.max_iter, seed)
            learners.append(Learner(own, [self.link], training, seed))
        return _trained_belief(context, state, learners, self.members)


def _trained_belief(
    context: Context, state: EnsembleState, learners: Sequence[Learner], members: int
) -> Belief:
    """Fit each learner, and keep the one that the answers support. Earlier ones are preferred."""
    fits = [_fit(context, state, learner, members) for learner in learners]
    support = [float(fit.evidence.logsumexp(dim=1)) - _HANDICAP * i for i, fit in enumerate(fits)]
    learner, fit = learners[int(np.argmax(support))], fits[int(np.argmax(support))]
    belief = Belief.of(learner.network, learner.links[0], fit.weights[0], float(fit.noise))
    worths = belief.reports(points_of(context)).mean(dim=0).cpu().numpy()
    trust = 1 - min(belief.noise, _MOST_NOISE) ** 2 / (_MISFIT**2 + belief.noise**2)
    for solution, rating in context.history.ratings.items():
        worths[solution] += trust * (rating - worths[solution])
    diagnostics = {"engine": "ensemble", "converged": fit.has_converged}
    return replace(belief, worths=worths, diagnostics=diagnostics)


def _fit(context: Context, state: EnsembleState, learner: Learner, members: int) -> Members:
    """`state` carries the weights to the next round, which then needs fewer iterations."""
    prior, name = learner.prior(trained_members(members)), learner.network.name
    warm, data = None, _judgments(context, learner)
    if last := state.fits.get(name):
        weights, noise = map(prior.mean.new_tensor, (last.weights[None], [last.noise]))
        warm, learner = Members(weights, noise, torch.empty(0)), learner.shortened(_WARM_SHARE)
    weights, noise, evidence, has_converged = learner.sample(
        data, prior, warm=warm, drive=watched_by(watcher_for(context, name))
    )
    kept, dropped = evidence[0].argsort(descending=True, stable=True).tensor_split([members])
    restarts = weights[0].clone()
    restarts[dropped] = restarts[kept[: len(dropped)]]
    state.fits[name] = WarmStart(restarts.cpu().numpy().round(4), float(noise))
    return Members(weights[:, kept], noise, evidence[:, kept], has_converged)


def _judgments(context: Context, learner: Learner) -> Sequence[Term]:
    link = learner.links[0]
    if link.gives_odds:
        nadir = len(context.solutions)  # its row in `points_of`, before the ideal's
        obvious = [] if learner.network.is_increasing else [Ordered([[nadir + 1], [nadir]])]
        return choices_of(context, link, learner.network.mean, *obvious)
    term = ratings_of(context, link, learner.network)
    assert isinstance(term.likelihood, RatingLikelihood)
    targets = term.likelihood.targets
    leeway = _LEEWAY * (targets - targets[0, :-2].max()).abs()
    leeway[:, -2:] += _TRAITS_LEEWAY if context.problem.program.traits else _END_LEEWAY
    return [term.changed(leeway=leeway)]
