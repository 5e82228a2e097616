"""The concave network, with further shapes that stay switched off unless answers call for them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from prefnet.models import by_hand
from prefnet.models.by_hand import APART, EDGE, ONSET
from prefnet.models.softmin import Blocks, SoftMinimum
from solvers.checks import Array

_OF_UNITS = ("importance", "temperature", "leak", "arcs", "origin", "biases")


class FlexibleNetwork(SoftMinimum):
    """Increasing. Each further shape has a weight that switches it on by being above zero.

    "wave" makes the inputs' curves S-shaped. "split" makes the value the better of two soft
    minimums, each of which heeds its own side's inputs: either these objectives or those. Below its
    entry in "cut_offs", an input takes away the share "depth" of the value. With all of them off,
    this is the concave network whose weights are the first `core_size`.
    """

    name: ClassVar[str] = "flexible"
    is_increasing: ClassVar[bool] = True

    def __init__(self, inputs: int) -> None:
        super().__init__(inputs)
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()]).tolist()
        self.columns = dict(zip(self.shapes, map(slice, [0, *ends], ends), strict=True))
        self.core_size = self.columns["wave"].start
        self.steps = tuple(range(self.size)[self.columns["cut_offs"]])
        self.switches = (*self.steps, self.columns["split"].start, self.columns["wave"].start)

    @staticmethod
    def priors(k: int) -> dict[str, tuple[Tensor, float]]:
        return SoftMinimum.priors(k) | {
            # Wider than a trainer can afford. A sampler's ranges are only as honest as its prior.
            "importance": (torch.zeros(k), 1.0),
            "temperature": (torch.tensor([-2.3]), 2.2),
            "origin": (torch.tensor([1.0]), 0.35),
            # Each switch is on for about one person in ten.
            "wave": (torch.tensor([-1.2]), 1.0),
            "targets": (torch.full((k,), 0.5), 0.2),
            "steepness": (torch.tensor([2.2]), 0.5),
            "split": (torch.tensor([-1.1]), 1.0),
            "sides": (torch.zeros(k), 1.0),
            "lean": (torch.zeros(1), 0.15),
            "cut_offs": (torch.full((k,), -0.9), 0.65),
            "depth": (torch.tensor([1.0]), 0.5),
        }

    def keep_off(self, *names: str) -> FlexibleNetwork:
        """Rule out the shapes with these switches."""
        for name in names:
            columns = self.columns[name]
            self.mean[columns], self.spread[columns] = -1.0, 1e-3
            self.switches = tuple(i for i in self.switches if i not in range(self.size)[columns])
        return self

    def _curves(self, blocks: Blocks, inputs: Tensor) -> Tensor:
        concave, share = super()._curves(blocks, inputs), (ONSET * blocks["wave"]).clamp(0, 1)
        if not share.any():
            return concave
        target, steepness = (
            blocks["targets"][..., None],
            blocks["steepness"][..., None].clamp(0, 4).exp(),
        )
        low, high = torch.sigmoid(-steepness * target), torch.sigmoid(steepness * (1 - target))
        waved = (torch.sigmoid(steepness * (inputs - target)) - low) / (high - low + 1e-12)
        return torch.lerp(concave, waved, share[..., None])

    def _either(self, blocks: Blocks, curves: Tensor) -> Tensor:
        split = (ONSET * blocks["split"]).clamp(0, 1)
        if not split.any():
            return self._soft_minimum(blocks, curves)
        tilt, lean = APART * split * (2 * blocks["sides"]).tanh(), split * blocks["lean"]
        tilts, heights = torch.cat([tilt, -tilt]), torch.cat([lean, -lean]).clamp(max=0).exp()
        heeded = (tilts - tilts.amax(dim=1, keepdim=True)).exp()
        twice = {name: torch.cat([blocks[name]] * 2) for name in _OF_UNITS}
        return torch.maximum(
            *(heights * self._soft_minimum(twice, torch.cat([curves] * 2), heeded)).chunk(2)
        )

    def evaluate(self, weights: Tensor, points: Tensor) -> Tensor:
        blocks, inputs = self.blocks(weights), points.mT
        values, cut_offs = (
            self._either(blocks, self._curves(blocks, inputs)),
            blocks["cut_offs"][..., None],
        )
        above = ((inputs - cut_offs.clamp(max=0.95)) / EDGE).sigmoid()
        lost = 1 - torch.where(cut_offs > 0, above, 1.0).prod(dim=1)
        return values - blocks["depth"].clamp(0, 1) * lost * values.clamp(min=0)

    def pullback(self, weights: Array, points: Array) -> tuple[Array, Callable[[Array], Array]]:
        gradient = np.zeros_like(weights)
        blocks, slopes = (
            {n: rows[:, c] for n, c in self.columns.items()} for rows in (weights, gradient)
        )
        values, back = by_hand.flexible(blocks, points, slopes)

        def to_weights(by_values: Array) -> Array:
            back(by_values)
            return gradient

        return values, to_weights
