"""The concave network, with further shapes that stay switched off unless answers call for them."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from prefnet.models.softmin import Blocks, SoftMinimum, soft_minimum

# The share of a range over which a cut-off sets in. A wider one makes slips of the options near it.
_EDGE = 0.003
UNSTATED_EDGE = 0.01  # of a saved network that names none
_ONSET = 3.0  # a switch is fully on at 1 / _ONSET, so that most that are on make a difference
_APART = 2.0  # a side of a split heeds the other's objectives down to exp(-2 _APART) as much


def fully_on(switches: Tensor) -> Tensor:
    """How far each of `switches` is on, from 0 to 1."""
    return (_ONSET * switches).clamp(0, 1)


class FlexibleNetwork(SoftMinimum):
    """Increasing. Each further shape has a weight that switches it on by being above zero.

    "wave" makes the inputs' curves S-shaped. "split" makes the value the better of two soft
    minimums, each of which heeds its own side's inputs: either these objectives or those. Below its
    entry in "cut_offs", an input takes away the share "depth" of the value. With all of them off,
    this is the concave network whose weights are the first `core_size`.
    """

    name: ClassVar[str] = "flexible"
    is_increasing: ClassVar[bool] = True

    def __init__(self, inputs: int, edge: float = _EDGE) -> None:
        super().__init__(inputs)
        self.edge = edge
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()]).tolist()
        self.columns = dict(zip(self.shapes, map(slice, [0, *ends], ends), strict=True))
        self.core_size = self.columns["wave"].start
        self.steps = tuple(range(self.size)[self.columns["cut_offs"]])
        self.switches = (*self.steps, self.columns["split"].start, self.columns["wave"].start)
        self.rare = (self.columns["split"].start,)
        self.signs = tuple(range(self.size)[self.columns["sides"]])

    @staticmethod
    def priors(k: int) -> dict[str, tuple[Tensor, float]]:
        return SoftMinimum.priors(k) | {
            # Wider than a trainer can afford. A sampler's ranges are only as honest as its prior.
            "importance": (torch.zeros(k), 0.8),
            "temperature": (torch.tensor([-2.3]), 2.2),
            "origin": (torch.tensor([1.0]), 0.35),
            # About one person in eight has a wave, as many a split, and one in twenty each cut-off.
            "wave": (torch.tensor([-1.2]), 1.0),
            "targets": (torch.full((k,), 0.5), 0.2),
            "steepness": (torch.tensor([2.2]), 0.5),
            "split": (torch.tensor([-1.1]), 1.0),
            "sides": (torch.zeros(k), 3.0),  # so wide that most inputs are clearly on one side
            "lean": (torch.zeros(1), 0.25),
            "cut_offs": (torch.full((k,), -1.1), 0.65),
            "depth": (torch.tensor([1.0]), 0.5),
        }

    def keep_off(self, *names: str) -> FlexibleNetwork:
        """Rule out the shapes with these switches."""
        for name in names:
            columns = self.columns[name]
            self.mean[columns], self.spread[columns] = -1.0, 1e-3
            self.switches = tuple(i for i in self.switches if i not in range(self.size)[columns])
        self.rare = tuple(i for i in self.rare if i in self.switches)
        return self

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "edge": self.edge}

    def evaluate(self, weights: Tensor, points: Tensor) -> Tensor:
        # A member with a split gets a second row, for its other side.
        count = len(weights)
        members = torch.arange(count, device=weights.device)
        split = members[weights[:, self.columns["split"].start] > 0]
        owners = torch.cat([members, split])
        signs = torch.cat([weights.new_ones(count), -weights.new_ones(len(split))])[:, None]
        blocks = self.blocks(weights.index_select(0, owners))
        # The nadir and the ideal ride along as two more points, to fix the scale.
        ends = torch.arange(2, dtype=points.dtype, device=points.device)
        inputs = torch.cat([ends.expand(count, self.inputs, 2), points.mT], dim=2)[owners]
        values = self._side(blocks, self._waved(blocks, inputs), signs)
        lost = self._below_cut_offs(blocks, inputs[..., 2:]) * blocks["depth"].clamp(0, 1)
        values = torch.addcmul(values, lost, values.relu(), value=-1)
        first, second = torch.split(values, [count, len(split)])
        return first.index_copy(0, split, first.index_select(0, split).maximum(second))

    def _waved(self, blocks: Blocks, inputs: Tensor) -> Tensor:
        """Each input (m, k, 2 + n) through a blend of its concave curve and an S."""
        share = fully_on(blocks["wave"])
        rates = -self._rates(blocks)
        concave = (rates[..., None] * inputs).clamp(max=60).expm1()
        curves = concave * ((1 - share) / rates.expm1())[..., None]
        if not share.any():
            return curves
        steepness = blocks["steepness"].clamp(0, 4).exp()
        starts = -steepness * blocks["targets"]
        low = starts.sigmoid()
        heights = share / ((starts + steepness).sigmoid() - low + 1e-12)
        rises = torch.addcmul(starts[..., None], steepness[..., None], inputs).sigmoid()
        return torch.addcmul(curves, rises - low[..., None], heights[..., None])

    def _side(self, blocks: Blocks, curves: Tensor, signs: Tensor) -> Tensor:
        """The soft minimum (m, n) on the side of the split that `signs` (m, 1) name."""
        split = signs * fully_on(blocks["split"])
        tilts = _APART * split * (2 * blocks["sides"]).tanh()
        heeded = (tilts - tilts.amax(dim=1, keepdim=True)).exp()
        weights, biases = self._units(blocks)
        heeded_weights = weights * heeded[:, None]
        biases = biases + (weights - heeded_weights).sum(dim=2, keepdim=True)
        height = (split * blocks["lean"]).clamp(max=0).exp()
        return height * soft_minimum(heeded_weights, biases, curves)

    def _below_cut_offs(self, blocks: Blocks, inputs: Tensor) -> Tensor:
        """Near 1 (m, n) where some input is below its cut-off. No gradient moves a cut-off."""
        cut_offs = blocks["cut_offs"].detach()[..., None]
        levels = cut_offs.clamp(max=0.95).where(cut_offs > 0, -torch.inf)
        return 1 - ((inputs - levels) / self.edge).sigmoid().prod(dim=1)
