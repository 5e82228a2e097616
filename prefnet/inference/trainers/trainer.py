"""What the full-batch trainers share: keeping the best weights, setting finished models aside."""

from __future__ import annotations

from typing import Any, ClassVar

import torch
from torch import Tensor

from prefnet.inference.runs import Driver, Progress, Run, State, numbers_of, unwatched

_FLAT = 1e-3  # the relative change of the loss in one iteration that counts as none


class Trainer:
    """One run over a batch. Every tensor attribute has the model as its first axis.

    `loss` is a `Loss`, or anything with the methods of one that the trainer uses.
    """

    default_iterations: ClassVar[int] = 200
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

    def state(self) -> State:
        return numbers_of(self)

    def restore(self, state: State) -> None:
        vars(self).update(state)

    @torch.no_grad()
    def run(self, iterations: int, drive: Driver = unwatched) -> tuple[Tensor, Tensor]:
        """Each model's best weights (m, p) and loss (m,); one that diverges keeps its last best."""
        descent = _Descent(self)
        drive(descent, iterations)
        self.has_converged = descent.has_converged
        return descent.result, descent.lowest


class _Descent(Run):
    def __init__(self, trainer: Trainer) -> None:
        self.trainer = trainer
        self.result = trainer.weights.clone()
        self.lowest = trainer.losses.nan_to_num(torch.inf, torch.inf)
        self.active = torch.arange(len(self.result), device=self.result.device)

    def advance(self) -> bool:
        trainer = self.trainer
        before = trainer.weights
        previous = trainer.losses
        finished = trainer.step()
        self.move = trainer.weights - before
        self.has_converged = bool((finished | is_flat(previous, trainer.losses)).all())
        improved = trainer.losses < self.lowest[self.active]
        rows = self.active[improved]
        self.result[rows] = trainer.weights[improved]
        self.lowest[rows] = trainer.losses[improved]
        if finished.all():
            return True
        if finished.any():
            remaining = (~finished).nonzero()[:, 0]
            self.active = self.active[remaining]
            trainer.keep(remaining)
        return False

    def progress(self) -> Progress:
        return {
            "loss": self.lowest,
            "gradient_norm": self.trainer.gradient.norm(dim=1),
            "step_length": self.move.norm(dim=1),
        }

    def state(self) -> State:
        return {"own": super().state(), "trainer": self.trainer.state()}

    def restore(self, state: State) -> None:
        super().restore(state["own"])
        if len(self.active) < len(self.result):
            self.trainer.keep(self.active)
        self.trainer.restore(state["trainer"])


def is_flat(before: Tensor, after: Tensor) -> Tensor:
    return (before - after).abs() <= _FLAT * after.abs()


def dot(first: Tensor, second: Tensor) -> Tensor:
    """Row by row: (m, p) and (m, p) to (m,)."""
    return (first * second).sum(dim=-1)
