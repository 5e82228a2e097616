"""The learned increasing maps from a network's value to what a person reports."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from prefnet.models.network import DTYPE

CHOICE_NOISE = math.pi / 6**0.5  # the spread of the error on each option that a logit implies

# Priors of two logarithms, both of shares of the scale. The middle 80% of the first runs from a
# careful person's noise to a careless one's, 1% to 14%; docs/methods.md has real people's.
JUDGMENT_NOISE = (math.log(0.04), 1.0)
USUAL_NOISE = math.exp(JUDGMENT_NOISE[0])  # expected of a person who has not answered yet
# The spread of a person's likings: what each option is worth for reasons in no objective. It is
# usually slight, but may outweigh the objectives.
LIKING = (math.log(0.008), 1.5)


@dataclass(frozen=True)
class Link:
    """Reports the value itself. A link's weights follow the network's in a model's row."""

    name: ClassVar[str] = "none"
    is_linear: ClassVar[bool] = True
    gives_odds: ClassVar[bool] = False  # whether a difference of reports is a choice's log-odds

    def priors(self) -> list[tuple[float, float]]:
        """The mean and the spread of each weight."""
        return []

    def prior(self) -> tuple[Tensor, Tensor]:
        mean, spread = torch.tensor(self.priors(), dtype=DTYPE, device="cpu").reshape(-1, 2).T
        return mean, spread

    @property
    def size(self) -> int:
        return len(self.priors())

    def __call__(self, weights: Tensor, values: Tensor) -> Tensor:
        """Reports (m, ...), from the link's `weights` (m, size) and `values` (m, ...)."""
        return values

    def likings(self, weights: Tensor) -> Tensor | None:
        """What each option (m, n) adds to its value, where that is among the weights."""
        return None

    def noise(self, weights: Tensor) -> Tensor | None:
        """The standard deviation (m, 1) of a rating's error, where that is one of the weights."""
        return None


class Odds(Link):
    """The link for a network whose values are log-odds as they stand."""

    name = "odds"
    gives_odds = True


class LogitScale(Link):
    """Stretches values that run from 0 to 1, so that their differences are log-odds."""

    name = "logit"
    gives_odds = True

    def priors(self) -> list[tuple[float, float]]:
        return [(math.log(30), 0.8)]  # noise of 4% of the scale, give or take a factor of two

    def __call__(self, weights: Tensor, values: Tensor) -> Tensor:
        return values * _each(weights, values)[0].clamp(max=20).exp()


class StudyLogitScale(LogitScale):
    """The logit scale for the solutions of a study."""

    def priors(self) -> list[tuple[float, float]]:
        return [(math.log(CHOICE_NOISE) - JUDGMENT_NOISE[0], JUDGMENT_NOISE[1])]


@dataclass(frozen=True)
class ItemEffects(StudyLogitScale):
    """A logit scale, the spread of the person's likings, and a standard normal for each option."""

    options: int

    def priors(self) -> list[tuple[float, float]]:
        return [*super().priors(), LIKING, *[(0.0, 1.0)] * self.options]

    def likings(self, weights: Tensor) -> Tensor:
        return weights[:, 1:2].exp() * weights[:, 2:]


@dataclass(frozen=True)
class Temperature(Link):
    """Divides values by a fixed temperature, to give log-odds."""

    temperature: float

    def __call__(self, weights: Tensor, values: Tensor) -> Tensor:
        return values / self.temperature


class RatingNoise(Link):
    """The link for standardised ratings whose noise is learned."""

    def priors(self) -> list[tuple[float, float]]:
        return [(math.log(0.6), 2.0)]

    def noise(self, weights: Tensor) -> Tensor:
        return 0.01 + weights[:, :1].exp()  # exact ratings would leave no room to sample


class RatingScaleAndNoise(RatingNoise):
    """Learns the ratings' noise, and how many units of a rating a unit of log-odds is, where
    choices fix those.
    """

    def priors(self) -> list[tuple[float, float]]:
        return [*super().priors(), (math.log(0.5), 1.0)]

    def __call__(self, weights: Tensor, values: Tensor) -> Tensor:
        return values * _each(weights, values)[1].exp()


class RatingWarp(Link):
    """Shifts, stretches and bends values into ratings."""

    name = "rating"
    is_linear = False

    def priors(self) -> list[tuple[float, float]]:
        return [(0.0, 0.3), (0.0, 0.3), (0.0, 1.0), (0.0, 0.3)]

    def __call__(self, weights: Tensor, values: Tensor) -> Tensor:
        offset, log_gain, bend, wave = _each(weights[:, :4], values)
        # The wave and the bend both keep 0 and 1 in place.
        bend = torch.where(bend.abs() < 1e-6, bend + 2e-6, bend)
        bent = torch.expm1((bend * self._waved(wave, values)).clamp(max=30))
        return torch.addcmul(offset, log_gain.exp() / torch.expm1(bend.clamp(max=30)), bent)

    def _waved(self, wave: Tensor, values: Tensor) -> Tensor:
        return values + 0.9 * wave.tanh() * torch.sin(2 * math.pi * values) / (2 * math.pi)


def _each(weights: Tensor, values: Tensor) -> tuple[Tensor, ...]:
    """The columns of `weights` (m, size), shaped to broadcast over `values` (m, ...)."""
    return weights.reshape(*weights.shape, *[1] * (values.ndim - 1)).unbind(1)


LINKS = {link.name: link for link in (Link(), Odds(), LogitScale(), RatingWarp())}
