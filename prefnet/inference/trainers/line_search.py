"""Doubling and halving, then golden section, for a batch in which each model has its own step.

The bookkeeping is a few numbers a model, for which NumPy is several times quicker than torch.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor

from solvers.checks import Array

_GOLDEN = (3 - 5**0.5) / 2
_SECTIONS = 3  # a parabola through the last three points does the rest
_MOST_DOUBLINGS = 50


class _Line:
    """The losses along one direction for each model."""

    def __init__(self, loss: Any, weights: Tensor, direction: Tensor) -> None:
        self.loss, self.weights, self.direction = loss, weights, direction
        self.losses = loss.along(weights, direction)

    def at(self, steps: Array) -> Array:
        """Points (2, m) of the line: the `steps` (m,), and the losses there."""
        losses = self.losses(torch.from_numpy(steps).to(self.weights)).cpu().numpy()
        return np.array([steps, np.fmin(losses, np.inf)])

    def select(self, rows: Array) -> _Line:
        index = torch.from_numpy(rows).to(self.weights.device)
        return _Line(self.loss.select(index), self.weights[index], self.direction[index])


@np.errstate(all="ignore")
def line_search(
    loss: Any, weights: Tensor, direction: Tensor, start: Tensor, guess: Tensor
) -> tuple[Tensor, Tensor]:
    """Each model's best step length (m,) and its loss there; 0 where no step is below `start`."""
    line = _Line(loss, weights, direction)
    origin = np.array([np.zeros(len(start)), start.cpu().numpy()])
    first = line.at(guess.cpu().numpy())
    near, best, far = _bracket(line, np.array([origin, first, first]), first[1] < origin[1])
    for _ in range(_SECTIONS):
        # `far` is always the end of the longer side, where golden section looks next.
        swap = np.abs(far[0] - best[0]) < np.abs(near[0] - best[0])
        near, far = np.where(swap, far, near), np.where(swap, near, far)
        trial = line.at(best[0] + _GOLDEN * (far[0] - best[0]))
        near, best, far = np.where(trial[1] < best[1], [best, trial, far], [near, best, trial])
    (run1, rise1), (run2, rise2) = near - best, far - best
    shift = (run1**2 * rise2 - run2**2 * rise1) / (run1 * rise2 - run2 * rise1) / 2
    vertex = line.at(best[0] + np.where(np.isfinite(shift), shift, 0))
    best = np.where(vertex[1] < best[1], vertex, best)
    step, lowest = torch.from_numpy(np.where(best[1] < origin[1], best, origin)).to(weights)
    return step, lowest


def _bracket(line: _Line, points: Array, doubling: Array, tries: int = _MOST_DOUBLINGS) -> Array:
    """Move the second of three `points` (3, 2, m) until it lies between and below the others."""
    pending = np.ones_like(doubling)
    for tried in range(1, tries + 1):
        near, best, _ = points
        trial = line.at(best[0] * np.where(doubling, 2.0, 0.5))
        falling = trial[1] < best[1]
        doubled = np.where(falling, [best, trial, trial], [near, best, trial])
        points = np.where(pending, np.where(doubling, doubled, [near, trial, best]), points)
        pending &= np.where(doubling, falling, ~(trial[1] < near[1]))
        if not pending.any():
            break
        if len(pending) >= 32 and pending.sum() <= len(pending) // 8:
            # A few stragglers should not keep the whole batch evaluating.
            rows = np.flatnonzero(pending)
            points[..., rows] = _bracket(
                line.select(rows), points[..., rows], doubling[rows], tries - tried
            )
            break
    return points
