"""Favourites, pairs and rankings, as softmax picks that now and then are random."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from prefnet.likelihoods.base import Likelihood
from prefnet.models.link import Link

_EXCLUDED = -1e30  # added to the log-odds of an option that is not on offer
_LEAST_LOG_ODDS = -300.0  # keeps a sum of exponentials above zero in float64


@dataclass(frozen=True)
class Choices(Likelihood):
    """Each answer is r multinomial logit picks: one for a favourite or a pair (Bradley-Terry), and
    one for each place in a ranking (Plackett-Luce). With probability `lapse` a pick is uniform.
    """

    picked: Tensor  # (m, s, r, j): 1 for the option picked; favourites that tie share the 1
    masks: Tensor  # (m, s, r, j): 0 for the options that it was picked from
    guesses: Tensor  # (m, s, r, 1): the probability of picking one of those by a lapse
    lapse: float

    @classmethod
    def of(cls, link: Link, places: Tensor, is_ranking: Tensor | bool, lapse: float) -> Self:
        """The likelihood of `places` (m, s, j): lower is better, inf unranked, NaN not on offer.

        Unless a set `is_ranking` (m, s), only its first place is known.
        """
        available = ~places.isnan()
        is_first = places == places.nan_to_num(torch.inf).amin(dim=2, keepdim=True)
        picked = (is_first / is_first.sum(dim=2, keepdim=True)).to(places)[:, :, None]
        offered = available[:, :, None]
        is_ranking = torch.as_tensor(is_ranking, device=places.device)
        if is_ranking.any():
            shares = torch.where(is_ranking[..., None], places.isfinite(), picked[:, :, 0])
            picked = torch.diag_embed(shares)
            offered = offered & ~(places[:, :, None] < places[..., None])
        masks = _EXCLUDED * (~offered).to(places)
        guesses = lapse / offered.sum(dim=3, keepdim=True).to(places)
        parts = (picked, masks, guesses)
        # In memory the sets run fastest, as in `_logits`, so that every step vectorises.
        picked, masks, guesses = (t.movedim(1, 3).contiguous().movedim(3, 1) for t in parts)
        return cls(link, torch.ones_like(places[..., 0]), picked, masks, guesses, lapse)

    def _logits(self, reports: Tensor) -> Tensor:
        """The logits (m, r, j, s). Over a short last axis, softmax is several times slower."""
        return (reports[:, :, None] + self.masks).movedim(1, 3)

    def _softmax(self, reports: Tensor) -> Tensor:
        return self._logits(reports).softmax(dim=2).movedim(3, 1)

    def probabilities(self, reports: Tensor) -> Tensor:
        """The probability of each option (m, s, r, j) being picked, if it is on offer."""
        return torch.add(self.guesses, self._softmax(reports), alpha=1 - self.lapse)

    def log_prob(self, reports: Tensor, parameters: Tensor) -> Tensor:
        if self.lapse:
            log_chances = self.probabilities(reports).log()
        else:
            log_chances = self._logits(reports).log_softmax(dim=2).movedim(3, 1)
        return (log_chances * self.picked).sum(dim=(2, 3))

    def slips(self, reports: Tensor) -> Tensor:
        """The probability (m, s, j) that each option owes its place to a lapse."""
        return (self.picked * self.guesses / self.probabilities(reports)).sum(dim=2)

    def fisher_root(self, reports: Tensor) -> Tensor:
        """A root of the Fisher matrix of the softmax without lapses.

        It has rank j - 1, so the last row is dropped.
        """
        chances = self._softmax(reports).nan_to_num(0.0)
        weighted = self.weights[..., None, None] * self.picked.sum(dim=3, keepdim=True) * chances
        information = torch.diag_embed(weighted.sum(dim=2) + 1e-12) - weighted.mT @ chances
        return _root(information)

    def exact_fisher_root(self, reports: Tensor) -> Tensor:
        """The `fisher_root`, less what lapses hide."""
        chances = self._softmax(reports).nan_to_num(0.0)
        ratios = ((1 - self.lapse) * chances).square() / self.probabilities(reports)
        weighted = self.weights[..., None, None] * self.picked.sum(dim=3, keepdim=True)
        weighted = (weighted * ratios.nan_to_num(0.0))[..., None]
        identity = torch.eye(reports.shape[2], dtype=reports.dtype, device=reports.device)
        leads = identity - chances[..., None, :]
        information = (leads.mT @ (weighted * leads)).sum(dim=2)
        return _root(information + 1e-12 * identity)


def _root(information: Tensor) -> Tensor:
    return torch.as_tensor(torch.linalg.cholesky_ex(information).L.mT[:, :, :-1])


@dataclass(frozen=True)
class Favourites(Choices):
    """Choices of one option from each set, with no ties, which need far fewer logarithms."""

    def log_prob(self, reports: Tensor, parameters: Tensor) -> Tensor:
        if not self.lapse:
            return super().log_prob(reports, parameters)
        chances = (self._logits(reports).softmax(dim=2) * self.picked.movedim(1, 3)).sum(dim=(1, 2))
        return torch.add(self.guesses[..., 0, 0], chances, alpha=1 - self.lapse).log()


@dataclass(frozen=True)
class WorstChoices(Choices):
    """Picks of the worst: a logit of the negated values (Marley and Louviere, 2005)."""

    def _logits(self, reports: Tensor) -> Tensor:
        return super()._logits(-reports)


@dataclass(frozen=True)
class Rankings(Choices):
    """Plackett-Luce rankings in which any one option may be misplaced.

    A good option that slips to the end would otherwise make every pick above it look wrong.
    """

    def log_prob(self, reports: Tensor, parameters: Tensor) -> Tensor:
        return self._by_misplaced(reports).logsumexp(dim=2).to(reports)

    def slips(self, reports: Tensor) -> Tensor:
        return self._by_misplaced(reports).softmax(dim=2)[..., :-1]

    def _by_misplaced(self, reports: Tensor) -> Tensor:
        """The joint log-probability (m, s, j + 1) with each option misplaced, or with none."""
        logits = (reports - reports.detach().amax(dim=2, keepdim=True)).double()
        strengths = logits.clamp(min=_LEAST_LOG_ODDS).exp()[:, :, None]
        offered = (self.masks == 0).double()
        present = offered.amax(dim=2)
        count = present.sum(dim=2, keepdim=True)
        size = reports.shape[2]
        misplaced = torch.eye(size + 1, size, dtype=logits.dtype, device=logits.device)
        chances = strengths / ((strengths * (1 - misplaced)) @ offered.mT + misplaced)
        # Half the lapse is left for a second slip in the same ranking.
        chances = torch.add(self.guesses.mT / 2, chances, alpha=1 - self.lapse / 2)
        counted = self.picked.sum(dim=2, keepdim=True) * (1 - misplaced)
        priors = torch.cat([self.lapse * present / count, (1 - self.lapse) ** count], dim=2)
        return (counted * chances.log()).sum(dim=3) + (priors + 1e-300).log()
