"""How people's own numbers are distributed: by Student's t, around a mean that covariates shift."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

_TAILS = 6.0  # degrees of freedom: some people are unlike all the rest
# It pulls correlations to 0 as so many people would. At 2 all are as likely, and chains creep.
CORRELATION_PRIOR = 60.0
_EFFECT_SCALE = 0.1  # the prior size of a covariate's effects, until the data say otherwise


class Population:
    """A person's d numbers are their row of `design` (people, c) times `effects`, plus a deviation.

    The first column of `design` is ones, so `effects[:, 0]` is the mean. `prior` has the prior
    scales (d,) of that mean and of the standard deviations. The covariance has the prior of Huang
    and Wand (2013), under which a deviation can be near 0. Unless `is_learned`, people are
    independent draws from the mean's prior. All that is sampled has a first axis for m `chains`.
    """

    def __init__(
        self,
        design: Tensor,
        prior: tuple[Tensor, Tensor],
        *,
        is_learned: bool,
        rng: np.random.Generator,
        chains: int = 1,
    ) -> None:
        self.design = design
        self.is_learned = is_learned
        self.rng = rng
        self.scales = (prior[1] if is_learned else prior[0]).to(design)
        self.effects = design.new_zeros(chains, design.shape[1], len(self.scales))
        self.effect_scales = torch.full_like(self.effects, _EFFECT_SCALE)
        self.effect_scales[:, 0] = prior[0]
        self.precision = torch.diag(self.scales**-2).repeat(chains, 1, 1)
        # Student's t is a normal whose precision each person scales by a gamma variable.
        self.typicality = design.new_ones(chains, len(design), 1)

    def select(self, chains: Tensor) -> None:
        """Each chain takes the state of the one that `chains` (m,) names."""
        self.effects, self.effect_scales = self.effects[chains], self.effect_scales[chains]
        self.precision, self.typicality = self.precision[chains], self.typicality[chains]

    def covariance_factor(self) -> tuple[Tensor, Tensor]:
        """The covariance's Cholesky factor: log-scales (m, d) times a unit triangle (m, d, d)."""
        lower = covariance_root(self.precision.flip(1, 2)).flip(1, 2)
        diagonal = lower.diagonal(dim1=1, dim2=2)
        return diagonal.log(), lower / diagonal[..., None]

    def set_covariance(self, log_scales: Tensor, triangle: Tensor) -> None:
        inverse = _inverse_factor(log_scales, triangle)
        self.precision = inverse.mT @ inverse

    def log_prior(self, effects: Tensor, log_scales: Tensor, triangle: Tensor) -> Tensor:
        """The prior's log-density (m,) at other `effects` and another `covariance_factor`."""
        of_effects = (effects / self.effect_scales).square().sum(dim=(1, 2)) / -2
        if not self.is_learned:
            return of_effects
        size = len(self.scales)
        rates = self._rates(_inverse_factor(log_scales, triangle).square().sum(dim=1))
        of_spreads = (CORRELATION_PRIOR + size) / 2 * rates.log()
        return of_effects - (of_spreads + (CORRELATION_PRIOR + size - 1) * log_scales).sum(dim=1)

    def _rates(self, precisions: Tensor) -> Tensor:
        return CORRELATION_PRIOR * precisions + self.scales**-2

    def resample_effect_scales(self) -> None:
        """Each covariate's effects share a scale, so that one which says nothing fades out."""
        squares = self.effects[:, 1:].square().sum(dim=2) + _EFFECT_SCALE**2
        draws = self.rng.chisquare(len(self.scales) + 1, squares.shape)
        self.effect_scales[:, 1:] = (squares / squares.new_tensor(draws)).sqrt()[..., None]

    def resample(self, deviations: Tensor, columns: list[int]) -> Tensor:
        """Gibbs steps that leave everybody's numbers as they are, and so give new deviations.

        Only the `columns` of the design that never change within a person can move that way.
        """
        chains, count, size = deviations.shape
        random = deviations.new_tensor
        distances = (deviations @ self.precision * deviations).sum(dim=2, keepdim=True)
        gammas = random(self.rng.gamma((_TAILS + size) / 2, size=distances.shape))
        self.typicality = 2 * gammas / (_TAILS + distances)
        self.effects = self.effects.clone()
        for column in columns:
            values = self.design[:, column, None]
            weighted = (values * self.typicality).mT
            unexplained = deviations + values * self.effects[:, column, None]
            prior = torch.diag_embed(self.effect_scales[:, column] ** -2)
            precision = weighted @ values * self.precision + prior
            shift = weighted @ unexplained @ self.precision
            self.effects[:, column] = self._normal(precision, shift)
            deviations = unexplained - values * self.effects[:, column, None]
        gammas = random(self.rng.gamma((CORRELATION_PRIOR + size) / 2, size=(chains, size)))
        rates = self._rates(self.precision.diagonal(dim1=1, dim2=2))
        prior = torch.diag_embed(2 * CORRELATION_PRIOR * gammas / rates)
        scatter = deviations.mT @ (self.typicality * deviations) + prior
        # Bartlett's decomposition of a Wishart matrix.
        degrees = CORRELATION_PRIOR + size - 1 + count - np.arange(size)
        bartlett = random(self.rng.standard_normal((chains, size, size))).tril(-1)
        bartlett += torch.diag_embed(random(self.rng.chisquare(degrees, (chains, size))).sqrt())
        root = covariance_root(scatter) @ bartlett
        self.precision = root @ root.mT
        return deviations

    def _normal(self, precision: Tensor, shift: Tensor) -> Tensor:
        """Draws (m, d) from normals with this `precision`, and precision times mean `shift`."""
        root = covariance_root(precision)
        noise = shift.new_tensor(self.rng.standard_normal(shift.shape))
        return ((shift @ root + noise) @ root.mT)[:, 0]

    def draw(self) -> Tensor:
        """The numbers (m, d) of a new person with average covariates."""
        typicality = self.rng.chisquare(_TAILS, (len(self.effects), 1, 1)) / _TAILS
        precision = self.precision.new_tensor(typicality) * self.precision
        return self.effects[:, 0] + self._normal(precision, 0 * self.effects[:, :1])


def _inverse_factor(log_scales: Tensor, triangle: Tensor) -> Tensor:
    unscaling = torch.diag_embed((-log_scales).exp())
    return torch.as_tensor(
        torch.linalg.solve_triangular(triangle, unscaling, upper=False, unitriangular=True)
    )


def covariance_root(precision: Tensor) -> Tensor:
    """An upper triangle R (..., d, d), such that R Rᵀ is the inverse of `precision`."""
    identity = torch.eye(precision.shape[-1], dtype=precision.dtype, device=precision.device)
    lower = torch.linalg.cholesky_ex(precision).L
    return torch.as_tensor(torch.linalg.solve_triangular(lower, identity, upper=False).mT)
