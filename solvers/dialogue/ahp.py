"""Priorities from ratio comparisons, as in Saaty's Analytic Hierarchy Process.

A ratio compares two solutions' gains over the nadir. The nadir's own gain is 0, which would make
ratios to it infinite, so it stays out of the matrix; the ideal is in, with priority 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from solvers.checks import Array
from solvers.dialogue.question import Question

ACCEPTABLE = 0.1
# Saaty's mean consistency index of random matrices, for the sizes 3 to 15.
_RANDOM_INDEX = (0.58, 0.90, 1.12, 1.24, 1.32, 1.41, 1.45, 1.49, 1.51, 1.48, 1.56, 1.57, 1.59)


class Priorities(NamedTuple):
    values: Array  # (n + 1,), the ideal last; NaN where no comparison leads to the ideal
    consistency_ratio: float


def principal_eigenvector(matrix: Array) -> tuple[Array, float]:
    """The power method: the vector (n,), with largest entry 1, and its eigenvalue."""
    vector, value = np.ones(len(matrix)), 1.0
    for _ in range(10_000):
        product = matrix @ vector
        value = float(product.max())
        previous, vector = vector, product / value
        if np.allclose(vector, previous, rtol=1e-13, atol=0):
            break
    return vector, value


def priorities(question: Question, ratios: Sequence[float | None]) -> Priorities:
    size = len(question.options) + 1
    matrix = np.zeros((size, size))
    for (first, second), ratio in zip(question.pairs, ratios, strict=True):
        if ratio is not None:
            matrix[first, second], matrix[second, first] = ratio, 1 / ratio
    parts = connected_components(matrix > 0)[1]
    linked = parts == parts[-1]
    matrix = matrix[linked][:, linked]
    # Harker's rule for skipped comparisons: each adds 1 to its row's diagonal.
    np.fill_diagonal(matrix, (matrix == 0).sum(axis=1))
    vector, eigenvalue = principal_eigenvector(matrix)
    values = np.full(size, np.nan)
    values[linked] = vector / vector[-1]
    count = len(matrix)
    if count < 3:
        return Priorities(values, 0.0)
    random_index = _RANDOM_INDEX[min(count - 3, len(_RANDOM_INDEX) - 1)]
    return Priorities(values, max(0.0, (eigenvalue - count) / (count - 1) / random_index))


def review(question: Question, ratios: Sequence[float | None]) -> tuple[str, int | None]:
    """A remark on an answer's consistency and, if that is poor, the worst comparison's index."""
    values, ratio = priorities(question, ratios)
    remark = f"Consistency ratio of round {question.round}: {ratio:.2f}."
    if ratio <= ACCEPTABLE:
        return remark, None
    judged = [
        (abs(np.log(given * values[b] / values[a])), index, a, b, given)
        for index, ((a, b), given) in enumerate(zip(question.pairs, ratios, strict=True))
        if given is not None and np.isfinite(values[a])
    ]
    _, worst, first, second, given = max(judged)
    names = [*question.labels, "the ideal"]
    return (
        f"{remark} That is above {ACCEPTABLE}. The most inconsistent judgment is {names[first]} "
        f"against {names[second]}: you said {given:.3g}, and your answers as a whole suggest "
        f"{values[first] / values[second]:.3g}."
    ), worst
