"""Rules for which solution is worth adding to a question.

Each scores n candidates from the members' `values` (members, n) of them, given the values
`together` (members, t) of the options that the question already has.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import softmax

from prefnet.models.link import CHOICE_NOISE
from solvers.checks import Array
from solvers.errors import PrefnetError

_ROUND_SHIFT = 0.05  # the doubt about a round's level, which only differences within it escape
_IMAGINED_ROUNDS = 32
_FREE_SHIFT = 0.3  # so wide that a round's level says nothing
_NEARLY, _CONTENDERS = 0.3, 50  # standard deviations within which a value is about the best


class Rule(Protocol):
    def __call__(self, values: Array, together: Array) -> Array: ...


@dataclass(frozen=True)
class QEUBO:
    """The expected value of the question's best option: qEUBO (Astudillo et al., 2023).

    It is smoothed by the members' spread, so that near misses count when no member sees a gain.
    `reached` (members,) is what each member has of the solutions known already, where that counts.
    """

    reached: Array | float = -np.inf

    def __call__(self, values: Array, together: Array) -> Array:
        gains = values - np.maximum(together.max(axis=1, initial=-np.inf), self.reached)[:, None]
        softness = 0.3 * gains.std(axis=0) + 1e-5
        smoothed = softness * np.logaddexp(0, gains / softness)
        return np.asarray(smoothed.mean(axis=0) + 1e-9 * gains.mean(axis=0))


@dataclass(frozen=True)
class ValueOfPick:
    """How good a recommendation can be expected after a noisy pick from the question's options.

    The expected value of information (Viappiani and Boutilier, 2010), for a logit's picks.
    `finalists` (members, f) may be recommended, and so may the question's own options.
    """

    finalists: Array
    noise: float

    def __call__(self, values: Array, together: Array) -> Array:
        top = np.maximum(values.max(axis=1), together.max(axis=1, initial=-np.inf))[:, None]
        new, old = (
            np.exp(CHOICE_NOISE / self.noise * (part - top)) + 1e-300 for part in (values, together)
        )
        shares = 1 / (new + old.sum(axis=1, keepdims=True))
        finalists = np.c_[self.finalists, together]
        total = np.zeros(values.shape[1])
        for chances in (new * shares, *(strength[:, None] * shares for strength in old.T)):
            total += np.maximum((chances.T @ finalists).max(axis=1), (chances * values).sum(axis=0))
        return np.asarray(total / len(values))


@dataclass(frozen=True)
class KnowledgeGradient:
    """How good a recommendation can be expected after noisy ratings of the question's options.

    The knowledge gradient for correlated normal beliefs (Frazier, Powell and Dayanik, 2009), with
    the members' covariance. `finalists` (members, f) may be recommended, and so may the question's
    own options.
    """

    finalists: Array
    noise: float
    seed: int

    def __call__(self, values: Array, together: Array) -> Array:
        asked = together.shape[1]
        recommendable = np.c_[self.finalists, together]
        finalists, old, new = map(_deviations, (recommendable, together, values))
        root = np.linalg.cholesky(old.T @ old + _ROUND_SHIFT**2 + self.noise**2 * np.eye(asked))
        # How the other options' ratings, made independent, move the finalists and the new ones,
        old_on_finalists = np.linalg.solve(root, old.T @ finalists)
        old_on_new = np.linalg.solve(root, old.T @ new)
        # and how a new one's own rating then moves the finalists and itself.
        explained = np.linalg.solve(root, old.T @ new + _ROUND_SHIFT**2)
        variances = np.square(new).sum(axis=0)
        left = variances + _ROUND_SHIFT**2 + self.noise**2 - np.square(explained).sum(axis=0)
        covariances = new.T @ finalists - explained.T @ old_on_finalists
        new_on_finalists = covariances / left[:, None] ** 0.5
        new_on_itself = (variances - (explained * old_on_new).sum(axis=0)) / left**0.5

        draws = np.random.default_rng([self.seed, asked]).normal(size=(_IMAGINED_ROUNDS, asked + 1))
        own = np.r_[draws[:, :1], -draws[:, :1]]
        others = np.r_[draws[:, 1:], draws[:, 1:]]
        before = recommendable.mean(axis=0) + others @ old_on_finalists
        best_finalist = (before + own * new_on_finalists[:, None]).max(axis=2)
        itself = values.mean(axis=0) + others @ old_on_new + own * new_on_itself
        return np.asarray(np.maximum(best_finalist.T, itself).mean(axis=0))


@dataclass(frozen=True)
class VarianceReduction:
    """How much noisy ratings would shrink the variance of the differences between contenders.

    A transductive design (Yu, Bi and Tresp, 2006), with the members' covariance. Unlike the
    knowledge gradient, it values what pays only together with later rounds. `contenders`
    (members, f) are their values less the weighted mean, each times the root of its weight.
    """

    contenders: Array
    noise: float

    @classmethod
    def among(cls, values: Array, noise: float) -> VarianceReduction:
        """Each of `values` (members, n) weighs as much as it is likely to be about the best."""
        chances = softmax(values / (_NEARLY * values.std(axis=0).mean() + 1e-9), axis=1).mean(0)
        likeliest = np.argsort(-chances)[:_CONTENDERS]
        weights, own = chances[likeliest] / chances[likeliest].sum(), values[:, likeliest]
        return cls((own - (own @ weights)[:, None]) * weights**0.5, noise)

    def __call__(self, values: Array, together: Array) -> Array:
        asked = together.shape[1]
        contenders, old, new = map(_deviations, (self.contenders, together, values))
        root = np.linalg.cholesky(old.T @ old + _FREE_SHIFT**2 + self.noise**2 * np.eye(asked))
        explained = np.linalg.solve(root, old.T @ new + _FREE_SHIFT**2)
        covariances = new.T @ contenders - explained.T @ np.linalg.solve(root, old.T @ contenders)
        variances = np.square(new).sum(axis=0) + _FREE_SHIFT**2 + self.noise**2
        left = variances - np.square(explained).sum(axis=0)
        return np.asarray(np.square(covariances).sum(axis=1) / left)


@dataclass(frozen=True)
class OwnRule:
    """The user's `function(values, reached)`, which sees only the members numbered `rows`."""

    function: Callable[[Array, Array], Any]
    reached: Array
    rows: Array

    def __call__(self, values: Array, together: Array) -> Array:
        reached = np.maximum(self.reached, together.max(axis=1, initial=-np.inf))
        try:
            scores = np.asarray(self.function(values[self.rows], reached[self.rows]), dtype=float)
        except Exception as error:
            raise PrefnetError(f"The acquisition rule failed: {error}") from error
        if scores.shape != values.shape[1:] or np.isnan(scores).any():
            raise PrefnetError(
                f"acquisition must return one number for each of the {values.shape[1]} candidates, "
                f"and no NaN. What it returned has the shape {scores.shape}."
            )
        return scores


def _deviations(values: Array) -> Array:
    """A root (members, n) of the members' covariance of the `values`."""
    return np.asarray((values - values.mean(axis=0)) / len(values) ** 0.5)
