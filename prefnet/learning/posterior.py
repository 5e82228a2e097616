"""Ensembles as samples of what the judgments leave open.

Each member is pulled towards its own random draw from the prior, and sees the ratings with fresh
noise added. For a linear model that samples the posterior exactly. Linearising the network at a
member also gives the evidence, from which the noise is estimated and architectures are compared.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from prefnet.learning.loss import Judgments, Loss
from prefnet.learning.trainers.levenberg_marquardt import smaller_gram
from prefnet.learning.trainers.trainer import Trainer, Watcher
from prefnet.models.link import Link
from prefnet.models.network import DTYPE, Network, opposed_draws

NOISE_LEVELS = torch.logspace(-3, -0.3, 28, dtype=DTYPE)  # as shares of the rating scale
_FIRST_NOISE = 0.03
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


class Posterior(NamedTuple):
    weights: Tensor  # (people, members, p)
    noise: Tensor  # (people,): standard deviation of a judgment, as a share of the scale
    evidence: Tensor  # (people, members): logarithms


@dataclass(frozen=True)
class Learner:
    """A network, a link and a way to train them."""

    network: Network
    link: Link
    trainer: Callable[[Loss, Tensor], Trainer]
    iterations: int
    seed: int

    def prior(self, members: int) -> Prior:
        generator, device = torch.Generator().manual_seed(self.seed), self.network.mean.device
        mean, spread = self.link.prior()
        links = mean + spread * opposed_draws(members, len(mean), generator)
        centres = torch.cat([self.network.draw(members, generator), links], dim=1).to(device)
        mean = torch.cat([self.network.mean, mean.to(device)])
        spread = torch.cat([self.network.spread, spread.to(device)])
        return Prior(mean, spread, centres)

    def train(self, data: Judgments, starts: Tensor, watcher: Watcher | None = None) -> Posterior:
        """Plain fits from `starts` (members, p), with no prior. The evidence is minus the loss."""
        people, members = len(data.points), len(starts)
        loss = Loss(self.network, self.link, _for_members(data, members))
        weights, losses = self.trainer(loss, starts.repeat(people, 1)).run(self.iterations, watcher)
        weights, losses = weights.reshape(people, members, -1), losses.reshape(people, members)
        if data.pairs is not None:
            return Posterior(weights, _choice_noise(weights), -losses)
        return Posterior(weights, (2 * losses.amin(1) / data.weights.sum(1)).sqrt(), -losses)

    def sample(
        self,
        data: Judgments,
        prior: Prior,
        *,
        noise: float | None = None,
        leeway: Tensor | None = None,
        warm: Posterior | None = None,
        watcher: Watcher | None = None,
    ) -> Posterior:
        """An ensemble for each person in `data`. The ratings' `noise` is estimated unless given.

        `leeway` (people, o) is further error allowed on each rating. `warm` is where to start.
        """
        people, members = len(data.points), len(prior.centres)
        data = _for_members(data, members)
        loss = Loss(self.network, self.link, data, prior.centres.repeat(people, 1), prior.spread)
        weights = prior.centres.repeat(people, 1) if warm is None else warm.weights.flatten(0, 1)
        if data.pairs is not None:
            weights = self.trainer(loss, weights).run(self.iterations, watcher)[0]
            evidence = _choice_evidence(loss, weights, prior.mean).reshape(people, members)
            weights = weights.reshape(people, members, -1)
            return Posterior(weights, _choice_noise(weights), evidence)
        shocks = self._shocks(prior, data.targets.shape[1]).to(weights).repeat(people, 1)
        extra = 0.0 if leeway is None else leeway.repeat_interleave(members, 0).square()
        levels = torch.full_like(weights[:people, 0], noise or _FIRST_NOISE)
        if warm is not None and not noise:
            levels = warm.noise
        phases = 1 if noise else _PHASES if warm is None else _PHASES - 1
        for _ in range(phases):
            level = levels.repeat_interleave(members)[:, None]
            weighted = replace(data, weights=data.weights / (level.square() + extra))
            shaken = replace(weighted, targets=data.targets + level * shocks)
            run = self.trainer(replace(loss, data=shaken), weights)
            weights = run.run(-(-self.iterations // phases), watcher)[0]
            table = noise_evidence(replace(loss, data=weighted), weights, prior.mean, level)
            table = table.reshape(people, members, -1)
            levels = levels if noise else likely_noise(table.logsumexp(dim=1))
        return Posterior(weights.reshape(people, members, -1), levels, table.logsumexp(dim=2))

    def _shocks(self, prior: Prior, count: int) -> Tensor:
        """Standard noise (members, count), whose first columns do not depend on `count`.

        A member that is pulled towards the mean is the best estimate, and gets none.
        """
        members = len(prior.centres)
        plain = int(members == 1 or torch.equal(prior.centres[0], prior.mean))
        half = np.random.default_rng(self.seed).normal(size=(count, members)).T
        both = np.stack([half, -half], axis=1).reshape(-1, count)
        return torch.from_numpy(np.r_[np.zeros((plain, count)), both][:members])


def likely_noise(evidence: Tensor) -> Tensor:
    """The posterior's geometric mean (...), from log evidence (..., levels)."""
    return (evidence.softmax(dim=-1) @ NOISE_LEVELS.log().to(evidence)).exp()


def noise_evidence(loss: Loss, weights: Tensor, mean: Tensor, level: Tensor) -> Tensor:
    """Log evidence (m, levels) of ratings, which `loss` weighs for a noise of `level` (m, 1)."""
    assert loss.spread is not None
    outputs, jacobian = loss.linearised(weights)
    root = loss.data.weights.sqrt() * level
    rows = jacobian * root[..., None] * loss.spread
    offsets = ((weights - mean) / loss.spread)[..., None]
    errors = ((loss.data.targets - outputs) * root + (rows @ offsets)[..., 0]).nan_to_num(
        1e6, 1e6, -1e6
    )
    strengths, axes = torch.linalg.eigh(smaller_gram(rows.clamp(-1e6, 1e6)))
    strengths = strengths.clamp(min=0)[:, None]
    variances = NOISE_LEVELS.to(weights).square()[:, None]
    if rows.shape[1] < rows.shape[2]:
        misfit = ((errors[:, None] @ axes).square() / (strengths + variances)).sum(dim=2)
    else:
        explained = ((errors[:, None] @ rows @ axes).square() / (strengths + variances)).sum(dim=2)
        misfit = (errors.square().sum(dim=1, keepdim=True) - explained).clamp(min=0) / variances.T
    present = root > 0
    volume = (
        torch.log1p(strengths / variances).sum(dim=2)
        + present.sum(1, keepdim=True) * variances.log().T
    )
    return torch.as_tensor(
        torch.where(present, root.log(), 0.0).sum(dim=1, keepdim=True) - (misfit + volume) / 2
    )


def sensitivity(loss: Loss, weights: Tensor) -> Tensor:
    """Rows R (m, o, p) such that Rᵀ R is the misfit's curvature, in units of the prior's spread."""
    assert loss.spread is not None
    outputs, jacobian = loss.linearised(weights)
    rows = jacobian * loss.data.slopes(outputs)[1].sqrt()[..., None] * loss.spread
    return rows.nan_to_num(0.0).clamp(-1e6, 1e6)


def _choice_evidence(loss: Loss, weights: Tensor, mean: Tensor) -> Tensor:
    """Laplace's log evidence (m,), counting only the directions that the data speak to."""
    assert loss.spread is not None
    rows = sensitivity(loss, weights)
    offsets = ((weights - mean) / loss.spread)[..., None]
    strengths, axes = torch.linalg.eigh(smaller_gram(rows))
    strengths = strengths.clamp(min=0)
    if rows.shape[1] < rows.shape[2]:
        pulls = (axes.mT @ rows @ offsets)[..., 0].square()
    else:
        pulls = (axes.mT @ offsets)[..., 0].square() * strengths
    cost = (pulls / (1 + strengths) + strengths.log1p()).sum(dim=1) / 2
    return torch.as_tensor(
        (-loss.data.misfit(loss.outputs(weights)) - cost).nan_to_num(-1e12, neginf=-1e12)
    )


def _choice_noise(weights: Tensor) -> Tensor:
    """The noise on each option that makes choices as uncertain as the logit link says."""
    return torch.pi / 6**0.5 * (-weights[..., -1].mean(dim=1)).exp()


def _for_members(data: Judgments, members: int) -> Judgments:
    people = torch.arange(len(data.points), device=data.points.device)
    return data if members == 1 else data.select(people.repeat_interleave(members))
