"""What all trainers share: the loop, and setting finished models aside."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

_FLAT = 1e-3  # the relative change of the loss in one iteration that counts as none


class Progress(NamedTuple):
    """The state of a batch after one iteration."""

    weights: Tensor  # (m, p)
    losses: Tensor  # (m,)
    gradient_norm: float  # means over the models still training
    step_length: float


Watcher = Callable[[Progress], None]


class Trainer:
    """One run over a batch. Every tensor attribute has the model as its first axis.

    `loss` is a `Loss`, or anything with the methods of one that the trainer uses.
    """

    default_iterations: ClassVar[int] = 200
    keeps_last: ClassVar[bool] = False  # rather than the weights with the lowest loss
    gradient: Tensor
    has_converged = False  # whether every model had stopped, or was flat, at the end of `run`

    def __init__(self, loss: Any, weights: Tensor) -> None:
        self.loss, self.weights = loss, weights
        self.losses, self.gradient = loss.with_gradient(weights)

    def step(self) -> Tensor:
        """Update `weights`, `losses` and `gradient`, and say which models (m,) have finished."""
        raise NotImplementedError

    def keep(self, rows: Tensor) -> None:
        """Go on with some of the models only."""
        self.loss = self.loss.select(rows)
        for name, value in vars(self).items():
            if isinstance(value, Tensor):
                setattr(self, name, value[rows])

    @torch.no_grad()
    def run(self, iterations: int, watcher: Watcher | None = None) -> tuple[Tensor, Tensor]:
        """Each model's best weights (m, p) and loss (m,); one that diverges keeps its last best."""
        best, lowest = self.weights.clone(), self.losses.nan_to_num(torch.inf, torch.inf)
        active = torch.arange(len(best), device=best.device)
        for _ in range(iterations):
            before = self.weights.clone() if watcher else self.weights
            previous = self.losses
            finished = self.step()
            has_stopped = finished & (not self.keeps_last)
            self.has_converged = bool((has_stopped | is_flat(previous, self.losses)).all())
            improved = self.losses < (torch.inf if self.keeps_last else lowest[active])
            rows = active[improved]
            best[rows], lowest[rows] = self.weights[improved], self.losses[improved]
            if watcher:
                sizes = (self.gradient, self.weights - before)
                watcher(Progress(best, lowest, *(float(s.norm(dim=1).nanmean()) for s in sizes)))
            if finished.any():
                remaining = (~finished).nonzero()[:, 0]
                if not len(remaining):
                    break
                active = active[remaining]
                self.keep(remaining)
        return best, lowest


def is_flat(before: Tensor, after: Tensor) -> Tensor:
    return (before - after).abs() <= _FLAT * after.abs()


def dot(first: Tensor, second: Tensor) -> Tensor:
    """Row by row: (m, p) and (m, p) to (m,)."""
    return (first * second).sum(dim=-1)
