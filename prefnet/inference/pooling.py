"""How people borrow strength from each other: a prior learned from the population.

People's weights are taken to be normal around a common centre. The centre, each weight's spread
and the rating noise are estimated in turns with the people's own fits (empirical Bayes).
"""

from __future__ import annotations

import torch
from torch import Tensor

from prefnet.inference.ensemble import Learner, Members, Prior
from prefnet.inference.evidence import likely_noise, log_evidence
from prefnet.inference.loss import Loss
from prefnet.inference.runs import Driver
from prefnet.inference.trainers.levenberg_marquardt import smaller_gram
from prefnet.likelihoods.base import Term

_TURNS = 6  # each starts from the last one's fits, so a few short ones settle
_FIRST_SPREAD = 0.5  # as a share of the architecture's own prior
_FIRST_SPREAD_WORTH = 2.0  # in people


def population_prior(
    learner: Learner, batches: list[list[Term]], common: Tensor, noise: float | None, drive: Driver
) -> tuple[Tensor, Tensor, float | None]:
    """The centre (p,), spread (p,) and noise, from one fit `common` (p,) to everybody.

    `noise` is that fit's, and None for comparisons, where the link carries it.
    """
    first_spread = _FIRST_SPREAD * learner.prior(1).spread
    centre, spread = common, first_spread
    quick = learner.shortened(1 / 4)
    fits: list[Members | None] = [None] * len(batches)
    for _ in range(_TURNS):
        weights, informed, evidence = [], [], []
        for i, data in enumerate(batches):
            fits[i] = fit = quick.sample(
                data, Prior(centre, spread, centre[None]), noise=noise, warm=fits[i], drive=drive
            )
            weights.append(own := fit.weights[:, 0])
            level = torch.full_like(own[:, :1], noise or 1.0)
            weighted = Loss(learner.network, [term.at_noise(level) for term in data])
            rows = weighted.gauss_newton(own)[1] * spread
            informed.append(_informed_shares(rows.nan_to_num(0.0).clamp(-1e6, 1e6)))
            if noise is not None:
                loss = Loss(learner.network, data, spread=spread)
                evidence.append(log_evidence(loss, own, centre, level))
        everyone, shares = torch.cat(weights), torch.cat(informed).sum(dim=0)
        centre = everyone.mean(dim=0)
        # MacKay's update: a person counts for a weight as far as their data determines it.
        squares = (everyone - centre).square().sum(dim=0)
        squares = squares + _FIRST_SPREAD_WORTH * first_spread.square()
        spread = (squares / (shares + _FIRST_SPREAD_WORTH)).sqrt().minimum(4 * first_spread)
        if noise is not None:
            noise = float(likely_noise(torch.cat(evidence).sum(dim=0)))
    return centre, spread, noise


def _informed_shares(rows: Tensor) -> Tensor:
    """The diagonal (m, p) of RᵀR (I + RᵀR)⁻¹: 0 where the prior decides, 1 where the data does."""
    strengths, axes = torch.linalg.eigh(smaller_gram(rows))
    strengths = strengths.clamp(min=0)[:, None]
    if rows.shape[1] < rows.shape[2]:
        return torch.as_tensor(((rows.mT @ axes).square() / (1 + strengths)).sum(dim=2))
    return torch.as_tensor((axes.square() * strengths / (1 + strengths)).sum(dim=2))
