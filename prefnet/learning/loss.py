"""The loss of a batch of models on their own judgments."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn import functional

from prefnet.models.link import Link
from prefnet.models.network import Network


@dataclass(frozen=True)
class Judgments:
    """The data of m models, padded to a common length with judgments of zero weight.

    Without `pairs`, each point has a rating as its target. With them, the target is the chance
    that the first point of the pair is preferred: 1, or 0.5 for a tie.
    """

    points: Tensor  # (m, n, k)
    targets: Tensor  # (m, o)
    weights: Tensor  # (m, o)
    pairs: Tensor | None = None  # (m, o, 2), indices of points

    def select(self, rows: Tensor) -> Judgments:
        pairs = None if self.pairs is None else self.pairs[rows]
        return Judgments(self.points[rows], self.targets[rows], self.weights[rows], pairs)

    def compare(self, reports: Tensor) -> Tensor:
        """What each judgment sees (m, o, ...) of `reports` (m, n, ...): one, or a difference."""
        if self.pairs is None:
            return reports
        models = torch.arange(len(reports), device=reports.device)[:, None]
        return reports[models, self.pairs[..., 0]] - reports[models, self.pairs[..., 1]]

    def misfit(self, outputs: Tensor) -> Tensor:
        """Half the squared error (m,), or the logistic loss, of `outputs` (m, o)."""
        if self.pairs is None:
            errors = outputs - self.targets
            return (self.weights * errors * errors).sum(dim=1) / 2
        losses = functional.softplus(-outputs, threshold=40) + (1 - self.targets) * outputs
        return (self.weights * losses).sum(dim=1)

    def slopes(self, outputs: Tensor) -> tuple[Tensor, Tensor]:
        """The misfit's first and second derivatives (m, o) by the outputs."""
        if self.pairs is None:
            return self.weights * (outputs - self.targets), self.weights
        chance = outputs.sigmoid()
        # Far on the wrong side the loss is straight, and Newton's step would have no limit.
        floor = (chance - self.targets).abs() / (2 + outputs.abs())
        return self.weights * (chance - self.targets), self.weights * (
            chance * (1 - chance)
        ).maximum(floor)


@dataclass(frozen=True)
class Loss:
    """Misfit plus a pull towards `centre`, for weights (m, p): the network's, then the link's."""

    network: Network
    link: Link
    data: Judgments
    centre: Tensor | None = None  # (m, p)
    spread: Tensor | None = None  # (p,): the distance at which the pull costs a half

    def select(self, rows: Tensor) -> Loss:
        """The loss of some of the models."""
        centre = None if self.centre is None else self.centre[rows]
        return replace(self, data=self.data.select(rows), centre=centre)

    def reports(self, weights: Tensor, points: Tensor) -> Tensor:
        size = self.network.size
        return self.link(weights[:, size:], self.network.evaluate(weights[:, :size], points))

    def outputs(self, weights: Tensor) -> Tensor:
        return self.data.compare(self.reports(weights, self.data.points))

    def pull(self, weights: Tensor) -> Tensor | float:
        if self.centre is None or self.spread is None:
            return 0.0
        return ((weights - self.centre) / self.spread).square().sum(dim=1) / 2

    def __call__(self, weights: Tensor) -> Tensor:
        return self.data.misfit(self.outputs(weights)) + self.pull(weights)

    def with_gradient(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The losses (m,) and their gradients (m, p)."""
        with torch.enable_grad():
            weights = weights.detach().requires_grad_()
            losses = self(weights)
            return losses.detach(), torch.autograd.grad(losses.sum(), weights)[0]

    def along(self, weights: Tensor, direction: Tensor) -> Callable[[Tensor], Tensor]:
        """The losses (m,) as a function of the step lengths (m,) along `direction` (m, p)."""
        size = self.network.size
        values = self.network.along(weights[:, :size], direction[:, :size], self.data.points)
        if self.link.kind == "none" and self.centre is None:
            return lambda step: self.data.misfit(self.data.compare(values(step)))

        def losses(step: Tensor) -> Tensor:
            moved = torch.addcmul(weights, step[:, None], direction)
            reports = self.link(moved[:, size:], values(step))
            return self.data.misfit(self.data.compare(reports)) + self.pull(moved)

        return losses

    def linearised(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The outputs (m, o) and their Jacobian (m, o, p).

        Each point gets its own copy of the weights, so one backward pass gives every row.
        """
        models, count, inputs = self.data.points.shape
        with torch.enable_grad():
            copies = weights.detach().repeat_interleave(count, dim=0).requires_grad_()
            reports = self.reports(copies, self.data.points.reshape(-1, 1, inputs))
            jacobian = torch.autograd.grad(reports.sum(), copies)[0].reshape(models, count, -1)
        outputs = self.data.compare(reports.detach().reshape(models, count))
        return outputs, self.data.compare(jacobian.nan_to_num(0.0, 0.0, 0.0))
