"""Favourites and rankings, as softmax choices that now and then are random."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from prefnet.likelihoods.base import Likelihood, Newton, points_of, taken

LAPSE = 0.05  # the chance that a pick, or a place in a ranking, is random
_LEAST_LOG_ODDS = -300.0  # keeps every softmax's sum above zero


@dataclass(frozen=True)
class Choices(Likelihood):
    """Each of o sets has up to j options, and s picks, each from some of them (Luce's rule)."""

    members: Tensor  # (m, o, j): the options' points
    picked: Tensor  # (m, o, s): each pick's option
    offered: Tensor  # (m, o, s, j): 1 for the options that it was picked from
    shares: Tensor  # (m, o, s): how much it counts; favourites that tie share one pick

    def _strengths(self, reports: Tensor) -> Tensor:
        logits = taken(reports, self.members)
        return (logits - logits.detach().amax(dim=2, keepdim=True)).clamp(min=_LEAST_LOG_ODDS).exp()

    def _chances(self, reports: Tensor) -> tuple[Tensor, Tensor]:
        """Of each pick (m, o, s) being meant, and of its being a lapse."""
        strengths = self._strengths(reports)
        chances = strengths.gather(2, self.picked) / (self.offered * strengths[:, :, None]).sum(3)
        return (1 - LAPSE) * chances, LAPSE / self.offered.sum(3)

    def log_chances(self, reports: Tensor) -> Tensor:
        """Of each set's answer, (m, o)."""
        return (self.shares * torch.add(*self._chances(reports)).log()).sum(dim=2)

    def slips(self, reports: Tensor) -> Tensor:
        """The chance (m, o, s) that each pick was random."""
        meant, lapse = self._chances(reports)
        return self.shares * lapse / (meant + lapse)

    def misfit(self, reports: Tensor) -> Tensor:
        return -(self.weights * self.log_chances(reports)).sum(dim=1)

    def newton(self, reports: Tensor, jacobian: Tensor) -> Newton:
        """The curvature is the plain softmax's, which unlike a mixture's is never negative."""
        with torch.enable_grad():
            reports = reports.detach().requires_grad_()
            slopes = torch.autograd.grad(self.misfit(reports).sum(), reports)[0]
        chances = self.offered * self._strengths(reports.detach())[:, :, None]
        chances = chances / chances.sum(dim=3, keepdim=True)
        weighted = self.weights[..., None, None] * self.shares[..., None] * chances
        hessian = torch.diag_embed(weighted.sum(dim=2)) - weighted.mT @ chances
        strengths, axes = torch.linalg.eigh(hessian.nan_to_num(0.0))
        rows = (axes * strengths.clamp(min=0).sqrt()[:, :, None]).mT @ taken(jacobian, self.members)
        return Newton((slopes[:, None] @ jacobian)[:, 0], rows.flatten(1, 2))

    def subset(self, index: Tensor) -> Self:
        points, members = points_of(self.points, taken(self.members, index))
        parts = {
            n: taken(getattr(self, n), index) for n in ("weights", "picked", "offered", "shares")
        }
        return replace(self, points=points, members=members, **parts)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Rankings(Choices):
    """Picks from what is left, best first (Plackett and Luce). Any one option may be misplaced.

    A good option that slips to the end would otherwise make every pick above it look wrong.
    """

    def log_chances(self, reports: Tensor) -> Tensor:
        return self._readings(reports).logsumexp(dim=2)

    def slips(self, reports: Tensor) -> Tensor:
        return self._readings(reports).softmax(dim=2)[..., :-1].gather(2, self.picked)

    def _readings(self, reports: Tensor) -> Tensor:
        """The log-chance (m, o, j + 1) of each answer with each option misplaced, or with none."""
        strengths, size = self._strengths(reports), self.members.shape[2]
        present = self.offered[:, :, 0]
        count = present.sum(dim=2, keepdim=True)
        kept = 1 - torch.eye(size + 1, size, dtype=reports.dtype, device=reports.device)
        stays = kept.T[self.picked].mT
        totals = (strengths[:, :, None] * kept) @ self.offered.mT + (1 - stays)
        chances = strengths.gather(2, self.picked)[:, :, None] / totals
        counted = self.shares[:, :, None] * stays
        lapse = LAPSE / 2  # for a second slip in the same ranking
        mixed = (1 - lapse) * chances + lapse / self.offered.sum(3)[:, :, None]
        priors = torch.cat([LAPSE * present / count, (1 - LAPSE) ** count], dim=2)
        return torch.add((counted * mixed.log()).sum(dim=3), (priors + 1e-300).log())
