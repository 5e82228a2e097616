"""Ratings given a round at a time, by a person whose habits are learned with their values."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from prefnet.likelihoods.base import Likelihood
from prefnet.models.link import LIKING, RatingWarp

# Each habit's prior. Those that must be positive are logarithms. All are shares of the scale.
_HABITS = {
    "relative": (0.15, 0.6),  # held between 0 and 1, so that both ends are likely
    "middle": (0.55, 0.15),  # where a relative person centres a round,
    "width": (math.log(0.22), 0.4),  # and how widely they spread it
    "shift": (math.log(0.02), 1.0),  # how far a round moves as a whole,
    "stretch": (math.log(0.08), 0.8),  # and by what share it is stretched
    "noise": (math.log(0.05), 1.0),  # before any stretching; people rate less surely than they pick
    "liking": LIKING,
    "roughness": (math.log(0.05), 1.0),  # further error, as a share of the round's spread
    "doubt": (math.log(0.02), 1.2),  # further noise in round one, which halves each round
    "slips": (-3.3, 0.8),  # the log-odds that a rating is random
}
_LEAST_NOISE = 0.004  # no network is exactly the person
# Larger likings would drown the network, and a person who repeats their ratings exactly could be
# explained by them alone, with no path from there to the value that they really have.
_MOST_LIKING = 0.3
_TAILS = 8.0  # degrees of freedom of Student's t, for errors short of a slip
_PEAK = math.gamma(_TAILS / 2 + 0.5) / math.gamma(_TAILS / 2) / math.sqrt(_TAILS * math.pi)


@dataclass(frozen=True)
class ResponseStyle(RatingWarp):
    """The person's fixed scale, then their habits, then how far each of `rounds` is stretched."""

    rounds: int
    # Whether they cannot be shown the scale's two ends, as they cannot the best of a category.
    is_adrift: bool = False

    def priors(self) -> list[tuple[float, float]]:
        # They are asked to count from 0 at the nadir to 100 at the ideal.
        scale = [(0.0, 0.08), (0.0, 0.12), (0.0, 0.8), (0.0, 0.0)]
        if self.is_adrift:
            # Some then count from the worst option to the best, which is nearly twice as steep.
            scale[:2] = [(-0.1, 0.35), (0.2, 0.35)]
        return [*scale, *_HABITS.values(), *[(0.0, 1.0)] * self.rounds]

    def _waved(self, wave: Tensor, values: Tensor) -> Tensor:
        return values


class Residuals(NamedTuple):
    """How m models account for s rounds of j ratings."""

    errors: Tensor  # (m, s, j): each rating less its prediction, on the person's fixed scale
    unshifted: Tensor  # (m, s, j): the same, if no liking is predicted
    noise_variance: Tensor  # (m, s, 1)
    liking_variance: Tensor  # (m, 1, 1)
    gains: Tensor  # (m, s, 1): how far each round is stretched from the fixed scale
    meant: Tensor  # (m, s, j): each rating's density as one that was meant,
    densities: Tensor  # (m, s, j): and in all, slips included
    level_log_prob: Tensor  # (m, s, 1): of each round's mean

    @property
    def trust(self) -> Tensor:
        """The probability (m, s, j) that a rating is no slip."""
        return self.meant / self.densities


@dataclass(frozen=True)
class RatingRounds(Likelihood):
    """Each set is a round on a scale of its own, and now and then a rating is uniform noise."""

    targets: Tensor  # (1, s, j), from 0 to 1
    present: Tensor  # (1, s, j): 0 where a round has fewer ratings
    rounding: float  # the step that ratings are multiples of

    @cached_property
    def _shares(self) -> Tensor:
        return self.present / _total(self.present)

    @cached_property
    def _early(self) -> Tensor:
        rounds = torch.arange(self.targets.shape[1], device=self.targets.device)
        return (0.25 ** rounds[:, None]).to(self.targets)

    @cached_property
    def _same(self) -> Tensor:
        """1 for each two ratings (s j, s j) of one option."""
        assert self.identities is not None
        identities = self.identities.flatten()
        return (identities[:, None] == identities).to(self.targets)

    @cached_property
    def _earlier(self) -> Tensor:
        return self._same.triu(diagonal=1)

    @cached_property
    def _error_limits(self) -> tuple[Tensor, Tensor]:
        """A rating at an end of the scale may stand for anything beyond it."""
        zero = torch.zeros_like(self.targets)
        return zero.where(self.targets == 1, -torch.inf), zero.where(self.targets == 0, torch.inf)

    def log_prob(self, reports: Tensor, parameters: Tensor) -> Tensor:
        found = self.residuals(reports, parameters)
        return (_total(self.present * found.densities.log()) + found.level_log_prob)[..., 0]

    def residuals(self, reports: Tensor, parameters: Tensor) -> Residuals:
        sizes = [RatingWarp().size, 1, 1, 7, 1, self.targets.shape[1]]
        _, relative, middle, logs, slips, stretches = parameters[..., None].split(sizes, dim=1)  # type: ignore[no-untyped-call]
        width, shift, stretch, noise, liking, roughness, doubt = logs.exp().split(1, dim=1)
        relative = relative.clamp(0, 1)
        slips = slips.sigmoid()
        mean = _total(self._shares * reports)
        offsets = reports - mean

        # Each round's gain lies between 1 and the one that would spread it out afresh.
        blur = torch.addcmul(noise * noise + _LEAST_NOISE**2, doubt * doubt, self._early)
        liking_variance = 1 / (liking**-2 + _MOST_LIKING**-2)
        scatter = _total(self._shares * offsets * offsets) + blur + liking_variance
        afresh = width * scatter.rsqrt()
        gains = (1 + relative * (afresh - 1)) * (stretch * stretches).exp()

        # From here on, all is on the person's fixed scale. `excess` is what a rating has beyond the
        # network's value: its round's shift, its option's liking, and its own noise.
        excess = (self.targets - torch.lerp(mean, middle, relative)) / gains - offsets
        shift_variance = (shift / gains).square()
        noise_variance = torch.addcmul(blur, roughness * roughness, scatter)
        noise_variance = noise_variance + self._rounding_variance(gains)

        # Likings are integrated out: an option's earlier ratings predict its next.
        inliers = self._inliers(excess, noise_variance + liking_variance)
        vagueness = (noise_variance + liking_variance) / shift_variance
        unshifted = excess - _total(inliers * excess) / (_total(inliers) + vagueness)
        precisions = inliers / noise_variance
        likings, unresolved = _normal_update(
            liking_variance, precisions, unshifted.clamp(*self._error_limits), self._earlier
        )
        excess = excess - likings
        variances = noise_variance + unresolved

        # So is each round's shift, under Student's t with 4 degrees of freedom.
        sampling = 1 / _total(inliers / variances)
        level = sampling * _total(inliers / variances * excess)
        drift = sampling + shift_variance
        level_log_prob = (sampling / drift).log() / 2 - 2.5 * (level * level / (4 * drift)).log1p()

        errors = (excess - level).clamp(*self._error_limits)
        tails = (errors * errors / (_TAILS * variances)).log1p()
        peak = (1 - slips) * _PEAK / gains
        meant = peak * variances.rsqrt() * (-(_TAILS + 1) / 2 * tails).exp()
        parts = (errors, unshifted, noise_variance, liking_variance, gains)
        return Residuals(*parts, meant, meant + slips, level_log_prob)

    def _rounding_variance(self, gains: Tensor) -> Tensor:
        return self.rounding**2 / 12 / (gains * gains)

    def deviation(self, found: Residuals, *, is_rounded: bool = True) -> Tensor:
        """The standard deviation (m,) of a rating in the last round, from its t's scale."""
        squared_scale = found.noise_variance + found.liking_variance
        if not is_rounded:
            squared_scale = squared_scale - self._rounding_variance(found.gains)
        return (squared_scale[:, -1, 0] * _TAILS / (_TAILS - 2)).sqrt()

    def likings(self, found: Residuals) -> Tensor:
        """The expected liking (m, s, j) for each option, given all its ratings."""
        precisions = self.present * found.trust / found.noise_variance
        errors = found.unshifted.clamp(*self._error_limits)
        return _normal_update(found.liking_variance, precisions, errors, self._same)[0]

    @torch.no_grad()
    def _inliers(self, excess: Tensor, variances: Tensor) -> Tensor:
        """Weights (m, s, j) for a mean that slips do not move."""
        median = excess.where(self.present > 0, torch.nan).nanmedian(dim=2, keepdim=True).values
        return self.present / (1 + ((excess - median).square() / (9 * variances)).square())


def _normal_update(
    variance: Tensor, precisions: Tensor, observed: Tensor, known: Tensor
) -> tuple[Tensor, Tensor]:
    """The means and variances (m, s, j) of normals around 0, after some of `observed` (m, s, j).

    `known` (s j, s j) has in each column a 1 for the observations of that one.
    """
    totals = torch.stack([precisions, precisions * observed]).flatten(2) @ known
    precision, weighted = totals.view(2, *observed.shape)
    variances = variance / (1 + variance * precision)
    return variances * weighted, variances


def _total(values: Tensor) -> Tensor:
    return values.sum(dim=2, keepdim=True)
