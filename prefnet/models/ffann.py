"""The feed-forward network of Sun, Stam and Steuer (1996), section 2."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor

from prefnet.data.batch import Batch
from prefnet.models.network import DTYPE, Network
from solvers import checks
from solvers.errors import PrefnetError


def hidden_layers(hidden: Any) -> tuple[int, ...]:
    """The widths in `hidden`, checked. 0 and [] both mean no hidden layer."""
    widths = [hidden] if checks.is_whole(hidden) else hidden
    if not isinstance(widths, list | tuple):
        raise PrefnetError(f"hidden must list the layers' widths, such as [6]; got {hidden!r}.")
    return tuple(w for w in (checks.whole(w, "A layer's width", 0, 10_000) for w in widths) if w)


class FFANN(Network):
    """Logistic nodes with a temperature, the output included, each fed by all lower layers.

    The block "inputs" (nodes, k) and "biases" (nodes,) list the nodes layer by layer. Block
    "arcs1" holds the arcs into the second layer from the hidden nodes below it, and so on.

    Args:
        inputs: The number of objectives.
        hidden: The hidden layers' widths.
        temperature: What each node's input is divided by.

    Example:
        >>> prefnet.models.FFANN(3, hidden=[6]).reset(5, seed=0)(torch.rand(10, 3)).shape
        torch.Size([5, 10])
    """

    name: ClassVar[str] = "ffann"

    def __init__(
        self, inputs: int, hidden: Sequence[int] = (2,), temperature: float = 10.0
    ) -> None:
        self.widths = (*hidden_layers(hidden), 1)
        self.temperature = checks.positive(temperature, "temperature")
        shapes: dict[str, tuple[int, ...]] = {
            "inputs": (sum(self.widths), inputs),
            "biases": (sum(self.widths),),
        }
        for layer in range(1, len(self.widths)):
            shapes[f"arcs{layer}"] = (self.widths[layer], sum(self.widths[:layer]))
        prior = {name: (torch.zeros(shape), 3 * temperature) for name, shape in shapes.items()}
        super().__init__(inputs, prior)
        self.reset()

    def draw(self, count: int, generator: torch.Generator) -> Tensor:
        uniform = torch.rand(count, self.size, generator=generator, dtype=DTYPE, device="cpu")
        return (2 * uniform - 1) * self.temperature

    def evaluate(self, weights: Tensor, points: Tensor) -> Tensor:
        return self._propagate(*self._linear_parts(weights, points))

    def along(self, weights: Tensor, direction: Tensor, batch: Batch) -> Callable[[Tensor], Tensor]:
        # What the inputs send is linear in the step length, so it is computed once a line.
        points = batch.features.flatten(1, 2)
        sums, arcs = self._linear_parts(weights, points)
        sum_rates, arc_rates = self._linear_parts(direction, points)

        def values(step: Tensor) -> Tensor:
            step = step[:, None, None]
            return self._propagate(
                [torch.addcmul(a, step, b) for a, b in zip(sums, sum_rates, strict=True)],
                [torch.addcmul(a, step, b) for a, b in zip(arcs, arc_rates, strict=True)],
            ).reshape(batch.available.shape)

        return values

    def _linear_parts(self, weights: Tensor, points: Tensor) -> tuple[list[Tensor], list[Tensor]]:
        """For each layer, what the inputs and biases send (m, width, n); and the hidden arcs."""
        inputs, biases, *arcs = self.blocks(weights / self.temperature).values()
        sums = torch.baddbmm(biases[..., None], inputs, points.mT)
        return list(torch.split(sums, list(self.widths), dim=1)), arcs

    @staticmethod
    def _propagate(sums: list[Tensor], arcs: list[Tensor]) -> Tensor:
        below = latest = sums[0].sigmoid()
        for layer, into in enumerate(arcs, 1):
            below = torch.cat([below, latest], dim=1) if layer > 1 else below
            if into.shape[1] == 1:
                received = sums[layer] + (into.mT * below).sum(dim=1, keepdim=True)
            else:
                received = torch.baddbmm(sums[layer], into, below)
            latest = received.sigmoid()
        return latest[:, 0]

    def describe(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "hidden": list(self.widths[:-1]),
            "temperature": self.temperature,
        }
