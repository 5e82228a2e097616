"""Ensembles as samples of what the judgments leave open.

Each member is pulled towards its own random draw from the prior, and sees the ratings with fresh
noise added. For a linear model that samples the posterior exactly. Linearising the network at a
member also gives the evidence, from which the noise is estimated and architectures are compared.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from prefnet.inference.evidence import likely_noise, log_evidence
from prefnet.inference.loss import Loss, normal_prior
from prefnet.inference.runs import Driver, unwatched
from prefnet.inference.trainers import TrainerSpec
from prefnet.likelihoods.base import Term
from prefnet.models.link import Link
from prefnet.models.network import Network, opposed_draws

_FIRST_NOISE = 0.03  # as a share of the scale: a careful person's
_PHASES = 3  # the noise is estimated anew after each


class Prior(NamedTuple):
    """Independent normal weights (p,). Each member is pulled towards one of `centres`."""

    mean: Tensor
    spread: Tensor
    centres: Tensor  # (members, p)

    def around(self, mean: Tensor, spread: Tensor, seed: int) -> Prior:
        """A prior with as many members, the first of which is pulled towards the mean itself."""
        draws = opposed_draws(len(self.centres) - 1, len(mean), torch.Generator().manual_seed(seed))
        return Prior(mean, spread, torch.cat([mean[None], mean + spread * draws.to(mean)]))


class Members(NamedTuple):
    weights: Tensor  # (people, members, p)
    noise: Tensor  # (people,): standard deviation of a judgment, as a share of the scale
    evidence: Tensor  # (people, members): logarithms
    has_converged: bool = True


@dataclass(frozen=True)
class Learner:
    """A network, the links of the judgments that it will see, and a way to train them."""

    network: Network
    links: Sequence[Link]
    training: TrainerSpec
    seed: int

    def prior(self, members: int) -> Prior:
        generator = torch.Generator().manual_seed(self.seed)
        mean, spread = normal_prior(self.network, self.links)
        size = self.network.size
        draws = opposed_draws(members, len(mean) - size, generator).to(mean)
        links = mean[size:] + spread[size:] * draws
        centres = torch.cat([self.network.draw(members, generator).to(mean), links], dim=1)
        return Prior(mean, spread, centres)

    def shortened(self, share: float) -> Learner:
        """The learner with a `share` of the iterations, for a start near the answer."""
        iterations = max(1, round(self.training.iterations * share))
        return replace(self, training=self.training._replace(iterations=iterations))

    @torch.no_grad()
    def train(self, terms: Sequence[Term], starts: Tensor, drive: Driver = unwatched) -> Members:
        """Plain fits from `starts` (members, p), with no prior. The evidence is minus the loss."""
        people = len(terms[0].batch.features)
        members = len(starts)
        loss = Loss(self.network, [term.for_members(members) for term in terms])
        trainer = self.training.start(loss, starts.repeat(people, 1))
        weights, losses = trainer.run(self.training.iterations, drive)
        noise = loss.noise(weights).nan_to_num(torch.inf).reshape(people, members).amin(dim=1)
        weights = weights.reshape(people, members, -1)
        return Members(weights, noise, -losses.reshape(people, -1), trainer.has_converged)

    @torch.no_grad()
    def sample(
        self,
        terms: Sequence[Term],
        prior: Prior,
        *,
        noise: float | None = None,
        starts: Tensor | None = None,
        warm: Members | None = None,
        drive: Driver = unwatched,
    ) -> Members:
        """An ensemble for each person in `terms`, from `warm` or else `starts` (members, p).

        The `noise` of ratings is estimated, unless it is given.
        """
        people = len(terms[0].batch.features)
        members = len(prior.centres)
        terms = [term.for_members(members) for term in terms]
        start, iterations = self.training
        loss = Loss(self.network, terms, prior.centres.repeat(people, 1), prior.spread)
        starts = prior.centres if starts is None else starts
        weights = starts.repeat(people, 1) if warm is None else warm.weights.flatten(0, 1)
        shocks = [self._shocks(prior, term).repeat(people, 1) for term in terms]
        is_rated = any(term.likelihood.has_noise_level for term in terms)
        levels = torch.full_like(weights[:people, 0], noise or _FIRST_NOISE)
        if warm is not None and not noise:
            levels = warm.noise
        phases = 1 if noise or not is_rated else _PHASES if warm is None else _PHASES - 1
        for _ in range(phases):
            level = levels.repeat_interleave(members)[:, None]
            shaken = [term.at_noise(level, s) for term, s in zip(terms, shocks, strict=True)]
            trainer = start(replace(loss, terms=shaken), weights)
            weights = trainer.run(math.ceil(iterations / phases), drive)[0]
            table = log_evidence(loss, weights, prior.mean, level).reshape(people, members, -1)
            levels = likely_noise(table.logsumexp(dim=1)) if is_rated and not noise else levels
        if not is_rated:
            levels = loss.noise(weights).log().reshape(people, members).mean(dim=1).exp()
        weights = weights.reshape(people, members, -1)
        return Members(weights, levels, table.logsumexp(dim=2), trainer.has_converged)

    def _shocks(self, prior: Prior, term: Term) -> Tensor:
        """Standard noise (members, s), whose first columns do not depend on s.

        A member that is pulled towards the mean is the best estimate, and gets none.
        """
        members = len(prior.centres)
        count = term.batch.features.shape[1]
        plain = int(members == 1 or torch.equal(prior.centres[0], prior.mean))
        half = np.random.default_rng(self.seed).normal(size=(count, members)).T
        both = np.stack([half, -half], axis=1).reshape(-1, count)
        return prior.mean.new_tensor(np.r_[np.zeros((plain, count)), both][:members])
