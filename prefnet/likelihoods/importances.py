"""What a person says that each objective matters, as rough evidence about their value."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from prefnet.likelihoods.base import Likelihood

_LEAST_SWING = 0.05  # of the mean; smaller ones are all alike to a person
_LEVEL, _LEVEL_SPREAD = 3.2, 0.7  # what people say of an objective of middling importance
# Ways to state them: the points for a factor of e, the error in points, and the prior probability.
# The last says nothing, so that answers can discredit what was stated.
_STYLES = ((1.1, 0.5, 0.15), (0.7, 0.55, 0.3), (0.6, 1.0, 0.25), (0.35, 0.7, 0.2), (0.0, 1.3, 0.1))


@dataclass(frozen=True)
class StatedImportances(Likelihood):
    """One set, with each of k objectives at its worst, and then each at its best.

    A statement is a line in the logarithm of that swing, plus an error. The line's level is
    integrated out, and its slope and the error are summed over `_STYLES`.
    """

    stated: Tensor  # (1, 1, k), from 1 to 5
    present: Tensor  # (1, 1, k): 0 for an objective that was left out

    def log_prob(self, reports: Tensor, parameters: Tensor) -> Tensor:
        worst, best = reports.chunk(2, dim=2)
        swings = (best - worst).abs()
        logs = (swings + _LEAST_SWING * swings.mean(dim=2, keepdim=True) + 1e-9).log()
        slope, error, chance = reports.new_tensor(_STYLES).T
        expected = _LEVEL + slope[:, None] * (logs - logs.mean(dim=2, keepdim=True))
        misses = self.present * (self.stated - expected.clamp(1, 5))  # (m, styles, k)
        count = self.present.sum()
        whole = error.square() + count * _LEVEL_SPREAD**2
        squares = misses.square().sum(dim=2) - _LEVEL_SPREAD**2 / whole * misses.sum(dim=2).square()
        volumes = (count - 1) * error.log() + whole.log() / 2
        by_style = chance.log() - volumes - squares / (2 * error.square())
        return torch.logsumexp(by_style, dim=1, keepdim=True)
