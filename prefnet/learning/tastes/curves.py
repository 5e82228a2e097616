"""The shared network: for each numeric attribute, an increasing curve of straight pieces."""

from __future__ import annotations

import numpy as np

from solvers.checks import Array

PIECES = 5  # at most; each holds about as many of the options


def knots_for(values: Array) -> Array:
    """Where a curve over `values` (n,) may bend, with both ends: (pieces + 1,)."""
    distinct = np.unique(values)
    if len(distinct) <= PIECES + 1:
        return distinct if len(distinct) > 1 else distinct[0] + np.arange(2.0)
    return np.unique(np.quantile(values, np.linspace(0, 1, PIECES + 1), method="nearest"))


def pieces(values: Array, knots: Array) -> Array:
    """How much (n, pieces) of each piece lies below each value. The outer ones go on for ever."""
    lower, upper = np.r_[-np.inf, knots[1:-1]], np.r_[knots[1:-1], np.inf]
    return np.asarray(np.clip(values[:, None], lower, upper) - knots[:-1])


def slopes(bends: Array, *, is_concave: bool) -> Array:
    """Each piece's slope (pieces,), of geometric mean 1, from the log-ratios between neighbours."""
    logs = np.r_[0.0, np.cumsum(-np.abs(bends) if is_concave else bends)]
    return np.asarray(np.exp(logs - logs.mean()))


def slope_derivatives(bends: Array, *, is_concave: bool) -> Array:
    """Of `slopes` by `bends`, (pieces, pieces - 1)."""
    steps = np.tri(len(bends) + 1, len(bends), -1) * (-np.sign(bends) if is_concave else 1)
    return np.asarray(slopes(bends, is_concave=is_concave)[:, None] * (steps - steps.mean(axis=0)))
