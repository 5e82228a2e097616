"""How people's own numbers are distributed: by Student's t, around a mean that covariates shift."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

_TAILS = 6.0  # degrees of freedom: some people are unlike all the rest
_CORRELATION_PRIOR = 2.0  # at 2 every correlation is as likely; more pulls them to 0
_EFFECT_SCALE = 0.1  # the prior size of a covariate's effects, until the data say otherwise


class Population:
    """A person's d numbers are their row of `design` (people, c) times `effects`, plus a deviation.

    The first column of `design` is ones, so `effects[0]` is the mean. `prior` has the prior scales
    (d,) of that mean and of the standard deviations. The covariance has the prior of Huang and Wand
    (2013), under which a deviation can be near 0. Unless `is_learned`, people are independent draws
    from the mean's prior.
    """

    def __init__(
        self,
        design: Tensor,
        prior: tuple[Tensor, Tensor],
        *,
        is_learned: bool,
        rng: np.random.Generator,
    ) -> None:
        self.design = design
        self.is_learned = is_learned
        self.rng = rng
        self.scales = (prior[1] if is_learned else prior[0]).to(design)
        self.effects = design.new_zeros(design.shape[1], len(self.scales))
        self.effect_scales = torch.full_like(self.effects, _EFFECT_SCALE)
        self.effect_scales[0] = prior[0]
        self.precision = torch.diag(self.scales**-2)
        # Student's t is a normal whose precision each person scales by a gamma variable.
        self.typicality = design.new_ones(len(design), 1)

    def log_prob(self, deviations: Tensor) -> Tensor:
        """Of each person's `deviations` (people, d), given their typicality."""
        return (self.typicality * (deviations @ self.precision) * deviations).sum(dim=1) / -2

    def log_prior(self, effects: Tensor, log_stretch: Tensor) -> Tensor:
        """Of other `effects`, and of stretching all deviations (d,), with that move's Jacobian."""
        size = len(self.scales)
        rates = self._rates(self.precision.diagonal() * (-2 * log_stretch).exp())
        of_spreads = (_CORRELATION_PRIOR + size) / 2 * rates.log()
        jacobian = (_CORRELATION_PRIOR + size - 1) * log_stretch
        return (effects / self.effect_scales).square().sum() / -2 - (of_spreads + jacobian).sum()

    def _rates(self, precisions: Tensor) -> Tensor:
        return _CORRELATION_PRIOR * precisions + self.scales**-2

    def resample_effect_scales(self) -> None:
        """Each covariate's effects share a scale, so that one which says nothing fades out."""
        squares = self.effects[1:].square().sum(dim=1) + _EFFECT_SCALE**2
        draws = self.rng.chisquare(len(self.scales) + 1, len(squares))
        self.effect_scales[1:] = (squares / squares.new_tensor(draws)).sqrt()[:, None]

    def resample(self, deviations: Tensor, columns: list[int]) -> Tensor:
        """Gibbs steps that leave everybody's numbers as they are, and so give new deviations.

        Only the `columns` of the design that never change within a person can move that way.
        """
        count, size = deviations.shape
        random = deviations.new_tensor
        distances = (deviations @ self.precision * deviations).sum(dim=1, keepdim=True)
        gammas = random(self.rng.gamma((_TAILS + size) / 2, size=(count, 1)))
        self.typicality = 2 * gammas / (_TAILS + distances)
        for column in columns:
            values = self.design[:, column]
            weighted = values * self.typicality[:, 0]
            unexplained = torch.addr(deviations, values, self.effects[column])
            precision = weighted @ values * self.precision + torch.diag(
                self.effect_scales[column] ** -2
            )
            self.effects[column] = self._normal(
                precision, self.precision @ (weighted @ unexplained)
            )
            deviations = torch.addr(unexplained, values, self.effects[column], alpha=-1)
        gammas = random(self.rng.gamma((_CORRELATION_PRIOR + size) / 2, size=size))
        prior = 2 * _CORRELATION_PRIOR * gammas / self._rates(self.precision.diagonal())
        scatter = deviations.T @ (self.typicality * deviations) + prior.diag()
        # Bartlett's decomposition of a Wishart matrix.
        degrees = _CORRELATION_PRIOR + size - 1 + count - np.arange(size)
        bartlett = np.tril(self.rng.standard_normal((size, size)), -1)
        bartlett += np.diag(np.sqrt(self.rng.chisquare(degrees)))
        root = covariance_root(scatter) @ random(bartlett)
        self.precision = root @ root.T
        return deviations

    def _normal(self, precision: Tensor, shift: Tensor) -> Tensor:
        """A draw (d,) from the normal with this `precision`, and precision times mean `shift`."""
        root = covariance_root(precision)
        return root @ (shift @ root + shift.new_tensor(self.rng.standard_normal(len(shift))))

    def draw(self) -> Tensor:
        """The numbers (d,) of a new person with average covariates."""
        typicality = self.rng.chisquare(_TAILS) / _TAILS
        return self.effects[0] + self._normal(typicality * self.precision, 0 * self.scales)


def covariance_root(precision: Tensor) -> Tensor:
    """R (..., d, d), such that R Rᵀ is the inverse of `precision`."""
    identity = torch.eye(precision.shape[-1], dtype=precision.dtype, device=precision.device)
    lower = torch.linalg.cholesky_ex(precision).L
    return torch.as_tensor(torch.linalg.solve_triangular(lower, identity, upper=False).mT)
