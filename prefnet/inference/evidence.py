"""How well a network explains judgments, by Laplace's approximation around its fitted weights."""

from __future__ import annotations

import torch
from torch import Tensor

from prefnet.inference.loss import Loss
from prefnet.inference.trainers.levenberg_marquardt import smaller_gram
from prefnet.likelihoods.base import Term
from prefnet.likelihoods.ratings import RatingLikelihood
from prefnet.models.network import DTYPE

NOISE_LEVELS = torch.logspace(-3, -0.3, 28, dtype=DTYPE)  # as shares of the rating scale


def log_evidence(loss: Loss, weights: Tensor, mean: Tensor, level: Tensor) -> Tensor:
    """Log evidence (m, levels) for each of `NOISE_LEVELS`, of a `loss` of ratings.

    Comparisons have no noise level, and their log-posterior (m, 1) is enough to rank members.
    `weights` (m, p) were fitted at the noise `level` (m, 1), under a prior around `mean` (p,).
    """
    if loss.terms[0].likelihood.has_noise_level:
        return _rating_evidence(loss, loss.terms[0].at_noise(level), weights, mean, level)
    losses = Loss(loss.network, loss.terms, mean[None], loss.spread)(weights)
    return -losses[:, None].nan_to_num(1e12)


def likely_noise(evidence: Tensor) -> Tensor:
    """The posterior's geometric mean (...), from log evidence (..., levels)."""
    return (evidence.softmax(dim=-1) @ NOISE_LEVELS.log().to(evidence)).exp()


def _rating_evidence(
    loss: Loss, term: Term, weights: Tensor, mean: Tensor, level: Tensor
) -> Tensor:
    """Log evidence (m, levels) of ratings, which `term` weighs for a noise of `level` (m, 1)."""
    ratings = term.likelihood
    assert loss.spread is not None
    assert isinstance(ratings, RatingLikelihood)
    outputs, jacobian = (part[:, :, 0] for part in loss.linearised(term, weights))
    root = ratings.fisher_root(outputs)[..., 0, 0] * level
    rows = jacobian * root[..., None] * loss.spread
    offsets = ((weights - mean) / loss.spread)[..., None]
    errors = (ratings.targets - outputs) * root + (rows @ offsets)[..., 0]
    errors = errors.nan_to_num(1e6, 1e6, -1e6)
    strengths, axes = torch.linalg.eigh(smaller_gram(rows.clamp(-1e6, 1e6)))
    strengths = strengths.clamp(min=0)[:, None]
    variances = NOISE_LEVELS.to(weights).square()[:, None]
    if rows.shape[1] < rows.shape[2]:
        misfit = ((errors[:, None] @ axes).square() / (strengths + variances)).sum(dim=2)
    else:
        explained = ((errors[:, None] @ rows @ axes).square() / (strengths + variances)).sum(dim=2)
        misfit = (errors.square().sum(dim=1, keepdim=True) - explained).clamp(min=0) / variances.T
    present = root > 0
    volume = torch.log1p(strengths / variances).sum(dim=2)
    volume = volume + present.sum(1, keepdim=True) * variances.log().T
    log_roots = torch.where(present, root.log(), 0.0).sum(dim=1, keepdim=True)
    return torch.as_tensor(log_roots - (misfit + volume) / 2)
