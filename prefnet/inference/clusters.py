"""Whether people differ by more than a model that they all share allows."""

from __future__ import annotations

import numpy as np

from solvers.checks import Array

_CLEAR = 2.0  # standard errors
_NOTABLE = 0.15  # the share by which variances are understated, below which ranges hardly suffer


def differ_clearly(scores: Array, person: Array, covariance: Array) -> bool:
    """Whether people differ, by a score test: under the model, the gradients of one person's
    answers are uncorrelated.

    `scores` (s, p) are those gradients by the weights, whose `covariance` is (p, p).
    """
    person = np.unique(person, return_inverse=True)[1]
    strengths, axes = np.linalg.eigh(covariance)
    whitened = (scores - scores.mean(axis=0)) @ (axes * np.sqrt(strengths.clip(min=0)))
    totals = np.zeros((person.max() + 1, scores.shape[1]))
    np.add.at(totals, person, whitened)
    squares = np.square(whitened).sum(axis=1)
    excess = np.square(totals).sum() - squares.sum()
    # The variance of the sum of products of different answers, if they are independent.
    moments = whitened.T @ whitened / len(person)
    counts = np.bincount(person)
    variance = 2 * (counts * (counts - 1.0)).sum() * np.square(moments).sum()
    return bool(excess > max(_CLEAR * variance**0.5, _NOTABLE * squares.sum()))
