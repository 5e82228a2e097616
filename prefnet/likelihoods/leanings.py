"""Aims and critiques, as hints that one point is a little better than some others."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from prefnet.models.link import Link
from solvers.checks import Array

_DOUBT = 0.3  # the chance that a hint says nothing: people state wishes roughly


class Leanings:
    """Each hint is a softmax pick of the first of some points, at a `temperature` in value.

    `hints` number their points among all that the sampler values. It is in NumPy, as that is.
    """

    link = Link()

    def __init__(self, hints: Sequence[tuple[Array, float]]) -> None:
        self.hints = hints

    def slopes(self, values: Array, link_weights: Array) -> tuple[Array, Array, Array]:
        costs, by_values = np.zeros(len(values)), np.zeros_like(values)
        for points, temperature in self.hints:
            chances = softmax(values[:, points] / temperature, axis=1)
            meant = (1 - _DOUBT) * chances[:, :1]
            total = meant + _DOUBT / len(points)
            costs -= np.log(total[:, 0])
            by_values[:, points] += meant / total * (chances - np.eye(len(points))[0]) / temperature
        return costs, by_values, link_weights
