"""Damped Gauss-Newton steps for a batch, each model with its own damping."""

from __future__ import annotations

from typing import ClassVar

import torch
from torch import Tensor

from prefnet.inference.loss import Loss
from prefnet.inference.trainers.trainer import Trainer

_TRIES = 3  # dampings tried on one Jacobian, which costs far more than a loss


class LevenbergMarquardtTrainer(Trainer):
    default_iterations: ClassVar[int] = 45
    loss: Loss

    def __init__(self, loss: Loss, weights: Tensor) -> None:
        super().__init__(loss, weights)
        self.damping = torch.full_like(self.losses, torch.nan)

    def step(self) -> Tensor:
        loss, start, before = self.loss, self.weights, self.losses
        gradient, rows = loss.gauss_newton(start)
        # In units of the prior's spread, the prior's Hessian is the identity.
        has_prior = loss.centre is not None and loss.spread is not None
        unit = torch.ones_like(start[0]) if loss.spread is None else loss.spread
        gradient, rows = gradient * unit, rows * unit
        if loss.centre is not None:
            gradient = gradient + (start - loss.centre) / unit
        self.gradient = gradient / unit
        gram = smaller_gram(rows)
        scale = gram.diagonal(dim1=1, dim2=2).sum(dim=1).clamp(min=1e-30)
        self.damping = torch.where(self.damping.isnan(), 1e-3 * scale, self.damping)
        pending = torch.ones_like(before, dtype=torch.bool)
        for _ in range(_TRIES):
            trial = start - unit * _solve(rows, gram, self.damping + float(has_prior), gradient)
            losses = loss(trial)
            accepted = pending & (losses < before)
            self.weights = torch.where(accepted[:, None], trial, self.weights)
            self.losses = torch.where(accepted, losses, self.losses)
            pending &= ~accepted
            factor = torch.where(accepted, 0.25, torch.where(pending, 5.0, 1.0))
            self.damping = self.damping * factor
            if not pending.any():
                break
        # With a prior the loss is a log-probability, and a fiftieth of one is nothing.
        enough = 2e-2 if has_prior else 1e-9 * before
        is_undamped = self.damping < 1e-3 * scale + has_prior
        settled = ~pending & (before - self.losses < enough) & is_undamped
        return torch.as_tensor(settled | ~(self.damping < 1e8 * (scale + has_prior)))


def smaller_gram(rows: Tensor) -> Tensor:
    """R Rᵀ or Rᵀ R for `rows` R (m, o, p), whichever is smaller."""
    return rows @ rows.mT if rows.shape[1] < rows.shape[2] else rows.mT @ rows


def _solve(rows: Tensor, gram: Tensor, shift: Tensor, right: Tensor) -> Tensor:
    """Solve for (Rᵀ R + shift I)⁻¹ right, (m, p).

    A failed factorisation gives a step that is rejected.
    """
    shifted = gram.clone()
    shifted.diagonal(dim1=1, dim2=2).add_(shift[:, None])
    factor = torch.linalg.cholesky_ex(shifted).L
    if rows.shape[1] >= rows.shape[2]:
        return torch.cholesky_solve(right[..., None], factor)[..., 0]
    explained = rows.mT @ torch.cholesky_solve(rows @ right[..., None], factor)
    return (right - explained[..., 0]) / shift[:, None]
