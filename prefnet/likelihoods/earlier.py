"""Answers from earlier studies, each on the scale shown then, by a person who may drift."""

from __future__ import annotations

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from prefnet.likelihoods.base import Likelihood
from prefnet.models.link import Link

# Of the logarithm of how far the objectives' weights move from one study to the next, as a share of
# the scale. Mostly they hardly do, but one person in ten has changed their mind.
_DRIFT = (math.log(0.02), 1.8)
_DROPPED = (-1.3, 1.0)  # of the logarithm of what a dropped objective weighed, beside the others
_LEAST_HEIGHT = 1e-3
ENDS = 4  # points that follow each set: its scale's worst and best, and then today's


@dataclass(frozen=True)
class DriftLink(Link):
    """The weights of `inner`; then for each study a size and k steps; then the `dropped` ones'."""

    inner: Link
    studies: int
    objectives: int
    dropped: int

    def priors(self) -> list[tuple[float, float]]:
        steps = [_DRIFT, *[(0.0, 1.0)] * self.objectives] * self.studies
        return [*self.inner.priors(), *steps, *[_DROPPED] * self.dropped]


@dataclass(frozen=True)
class EarlierAnswers(Likelihood):
    """`inner`, of the values that the person had then. `link` is a `DriftLink` one.

    Those are today's, from 0 to 1 between the ends that they saw, plus a linear term for their
    drift since, and one for each objective that has been dropped.
    """

    inner: Likelihood
    shares: Tensor  # (s, j, k): each option on its own study's scale, less its set's mean
    dropped: Tensor  # (s, j, d): its shares of the dropped objectives
    had: Tensor  # (s, d): 1 for those of them that its study had
    later: Tensor  # (s, studies): 1 for its own study and each later one

    def log_prob(self, reports: Tensor, parameters: Tensor) -> Tensor:
        return self.inner.log_prob(reports, parameters[:, : self.inner.link.size])

    def reports(self, values: Tensor, parameters: Tensor) -> Tensor:
        link = self.link
        assert isinstance(link, DriftLink)
        sizes = [link.inner.size, link.studies * (1 + link.objectives), link.dropped]
        own, steps, dropped = torch.split(parameters, sizes, dim=1)
        values, worst, best, low, high = torch.split(values, [self.shares.shape[1], *[1] * ENDS], 2)
        values = (values - worst) / (best - worst).clamp(min=_LEAST_HEIGHT)
        weights = dropped.clamp(max=5).exp()
        values = values + torch.einsum("md,sjd->msj", weights, self.dropped)
        values = values / (1 + weights @ self.had.T)[..., None]
        steps = steps.reshape(len(steps), link.studies, -1)
        drifts = self.later @ (steps[..., :1].clamp(max=0).exp() * steps[..., 1:])
        values = values + torch.einsum("msk,sjk->msj", drifts, self.shares)
        # With traits, a network's scale goes beyond the objectives' ends.
        return self.inner.reports(torch.lerp(low, high, values), own)
