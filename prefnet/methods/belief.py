"""What the default method believes about the person: an ensemble fitted to all answers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from prefnet.learning.likelihoods.base import Likelihood
from prefnet.learning.posterior import Learner, Posterior
from prefnet.learning.surrogate import values_at
from prefnet.methods.memory import Fit, Memory
from prefnet.methods.training_data import pairs_of, ratings_of, watcher_for
from prefnet.models.network import Network
from solvers.checks import Array
from solvers.methods.base import Context

# A rating may be missed by this share of its distance below the best one. No network is exactly
# the person, and errors far from the optimum matter least.
_LEEWAY = 0.02
_END_LEEWAY = 0.01  # further leeway at the ideal and the nadir, which nobody has rated
# A later architecture must explain the answers this much better, in log evidence, to be used.
_HANDICAP = 2.0
_WARM_SHARE = 0.3  # of the iterations
_SLIP = 0.002  # a comparison counts as a slip if the model reverses it by more than this
# Larger errors are taken as a preference that the network cannot express, and so are believed.
_MOST_NOISE = 0.08
_MISFIT = 0.004  # the error near the optimum that a network has even on exact ratings


@dataclass(frozen=True)
class Belief:
    learner: Learner
    posterior: Posterior

    @property
    def network(self) -> Network:
        return self.learner.network

    @property
    def weights(self) -> Tensor:
        """The members' weights (members, p)."""
        return self.posterior.weights[0]

    @property
    def noise(self) -> float:
        return float(self.posterior.noise[0])

    def values(self, points: Array) -> Array:
        """Each member's value (members, n) at normalised `points` (n, k)."""
        return values_at(self.network, self.weights, points)

    def recommendation(self, context: Context) -> int | None:
        """The best of the solutions shown, allowing for the noise in the answers."""
        favourite = context.history.favourite
        if favourite is None:
            return None
        if rated := context.history.ratings:
            shown = context.history.shown
            values = self.weights.new_tensor(self.values(context.points(shown)))
            links = self.weights[:, self.network.size :]
            expected = self.learner.links[0](links, values).mean(dim=0).cpu().numpy()
            given = np.array(
                [rated.get(i, guess) for i, guess in zip(shown, expected, strict=True)]
            )
            trust = 1 - min(self.noise, _MOST_NOISE) ** 2 / (_MISFIT**2 + self.noise**2)
            return shown[int((expected + trust * (given - expected)).argmax())]
        values = self.values(context.points(range(len(context.solutions)))).mean(axis=0)
        # Stay with the person's own latest pick, unless it cannot be squared with their others.
        beaten = [c.worse for c in context.history.comparisons if not c.is_tie]
        slips = sum(
            values[c.worse] > values[c.better] + _SLIP and not c.is_tie
            for c in context.history.comparisons
        )
        return int(values.argmax()) if favourite in beaten or slips > 1 else favourite


def form_belief(
    context: Context, state: Memory, learners: Sequence[Learner], members: int
) -> Belief:
    """Fit each learner, and return the one that the answers support. Earlier ones are preferred."""
    beliefs = [_fit(context, state, learner, members) for learner in learners]
    support = [
        float(belief.posterior.evidence.logsumexp(dim=1)) - _HANDICAP * place
        for place, belief in enumerate(beliefs)
    ]
    return beliefs[int(np.argmax(support))]


def _fit(context: Context, state: Memory, learner: Learner, members: int) -> Belief:
    """Train a third more members than are needed, and drop those stuck in poor local minima.

    `state` carries the weights to the next round, which then needs fewer iterations.
    """
    prior, name = learner.prior(members + members // 3), learner.network.name
    data = [_judgments(context, learner)]
    warm = None
    if last := state.fits.get(name):
        weights, noise = (
            prior.mean.new_tensor(last.weights[None]),
            prior.mean.new_tensor([last.noise]),
        )
        warm = Posterior(weights, noise, torch.empty(0))
        learner = learner.shortened(_WARM_SHARE)
    weights, noise, evidence = learner.sample(
        data, prior, warm=warm, watcher=watcher_for(context, name)
    )
    kept, dropped = evidence[0].argsort(descending=True, stable=True).tensor_split([members])
    restarts = weights[0].clone()
    restarts[dropped] = restarts[kept[: len(dropped)]]
    state.fits[name] = Fit(restarts.cpu().numpy().round(4), float(noise))
    return Belief(learner, Posterior(weights[:, kept], noise, evidence[:, kept]))


def _judgments(context: Context, learner: Learner) -> Likelihood:
    device, link = learner.network.mean.device, learner.links[0]
    if link.gives_odds:
        return pairs_of(context, link, device)
    data = ratings_of(context, link, device)
    leeway = _LEEWAY * (data.targets - data.targets[0, :-2].max()).abs()
    leeway[:, -2:] += _END_LEEWAY
    return replace(data, leeway=leeway)
