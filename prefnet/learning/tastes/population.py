"""How traits are spread over people: by Student's t, around a mean that covariates shift."""

from __future__ import annotations

import numpy as np
from scipy import stats

from solvers.checks import Array

_MEAN_SPREAD, _DECIDED_SPREAD = 2.0, 0.3  # priors of a trait's mean; the second is the last one's
_SPREAD, _SPREAD_OF_DECIDED = 1.0, 0.4  # scales of the half-t priors of the traits' spreads
_CORRELATION_PRIOR = 2.0  # at 2 every correlation is as likely; more pulls them to 0
_TAILS = 6.0  # degrees of freedom of Student's t: some people are unlike all the rest
_FIRST_EFFECT = 0.1  # the prior spread of a covariate's effect, until the data say otherwise


class Population:
    """`design` (people, c) has a column of ones, then the covariates. There are d traits.

    The covariance has the prior of Huang and Wand (2013), under which a spread can be near 0.
    """

    def __init__(self, design: Array, size: int, *, is_learned: bool) -> None:
        self.design, self.is_learned = design, is_learned
        self.scales = np.r_[np.full(size - 1, _SPREAD), _SPREAD_OF_DECIDED]
        self.effects = np.zeros((design.shape[1], size))
        self.effect_spreads = np.full(self.effects.shape, _FIRST_EFFECT)
        self.effect_spreads[0] = np.r_[np.full(size - 1, _MEAN_SPREAD), _DECIDED_SPREAD]
        spreads = self.scales if is_learned else self.effect_spreads[0]
        self.precision = np.diag(spreads**-2.0)
        self.typicality = np.ones((len(design), 1))  # scales each person's precision

    @property
    def means(self) -> Array:
        """Of each person's traits, (people, d)."""
        return np.asarray(self.design @ self.effects)

    def draw(self, traits: Array, rng: np.random.Generator) -> None:
        """One Gibbs sweep, given everybody's `traits` (people, d)."""
        if not self.is_learned:
            return
        count, size = traits.shape
        offsets = traits - self.means
        distances = (offsets @ self.precision * offsets).sum(axis=1, keepdims=True)
        self.typicality = rng.gamma((_TAILS + size) / 2, 2 / (_TAILS + distances))
        for place, column in enumerate(self.design.T):
            weighted = column * self.typicality[:, 0]
            rest = traits - self.means + np.outer(column, self.effects[place])
            precision = weighted @ column * self.precision + np.diag(
                self.effect_spreads[place] ** -2
            )
            root = np.linalg.cholesky(precision)
            shifted = np.linalg.solve(root, self.precision @ (weighted @ rest)) + rng.normal(
                size=size
            )
            self.effects[place] = np.linalg.solve(root.T, shifted)
        # Each covariate's effects share a spread, so that one which says nothing fades out.
        squares = np.square(self.effects[1:]).sum(axis=1) + _FIRST_EFFECT**2
        self.effect_spreads[1:] = np.sqrt(squares / rng.chisquare(size + 1, len(squares)))[:, None]
        degrees, offsets = _CORRELATION_PRIOR, traits - self.means
        rates = degrees * self.precision.diagonal() + self.scales**-2
        shrinkage = rng.gamma((degrees + size) / 2, 1 / rates)
        scatter = offsets.T @ (self.typicality * offsets) + 2 * degrees * np.diag(shrinkage)
        self.precision = stats.wishart.rvs(
            degrees + size - 1 + count, np.linalg.inv(scatter), random_state=rng
        )

    def stranger(self, rng: np.random.Generator) -> Array:
        """How a new person's traits (d,) differ from their mean."""
        normal = np.linalg.solve(
            np.linalg.cholesky(self.precision).T, rng.normal(size=len(self.scales))
        )
        return np.asarray(normal * np.sqrt(_TAILS / rng.chisquare(_TAILS)))

    def cost_of_move(self, shift: Array, log_stretch: Array) -> float:
        """Minus the log-prior, with its Jacobian, of moving the mean and stretching the spreads."""
        size, degrees = len(shift), _CORRELATION_PRIOR
        of_mean = np.square((self.effects[0] + shift) / self.effect_spreads[0]).sum() / 2
        rates = degrees * self.precision.diagonal() * np.exp(-2 * log_stretch) + self.scales**-2
        of_spreads = (degrees + size) / 2 * np.log(rates) + (degrees + size - 1) * log_stretch
        return float(of_mean + of_spreads.sum())

    def move(self, shift: Array, log_stretch: Array) -> None:
        self.effects[0] += shift
        self.precision = self.precision * np.exp(-np.add.outer(log_stretch, log_stretch))
