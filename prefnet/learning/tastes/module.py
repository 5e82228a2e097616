"""One person's tastes as an ordinary torch module."""

from __future__ import annotations

import torch
from torch import Tensor, nn

from prefnet.learning.tastes.features import Coding, Features
from solvers.checks import Array
from solvers.errors import PrefnetError


class TasteModule(nn.Module):
    """Maps options (..., k) to values (...). A category is given as its place among the levels."""

    def __init__(self, features: Features, tastes: Array, offset: float) -> None:
        super().__init__()
        self.features, self.offset = features, offset
        self.tastes = nn.Parameter(torch.tensor(tastes))

    def forward(self, z: Tensor) -> Tensor:
        codings = self.features.codings
        if z.ndim == 0 or z.shape[-1] != len(codings):
            raise PrefnetError(
                f"z must have {len(codings)} columns, but its shape is {tuple(z.shape)}."
            )
        columns = z.to(self.tastes.dtype).unbind(-1)
        table = torch.cat([_features(c, x) for c, x in zip(codings, columns, strict=True)], -1)
        level = self.tastes[-1] * self.features.has_level
        values = self.offset + level + table @ self.tastes[: table.shape[-1]]
        return values.to(z.dtype if z.is_floating_point() else values.dtype)


def _features(coding: Coding, x: Tensor) -> Tensor:
    if coding.attribute.levels:
        return x.new_tensor(coding.contrasts)[x.long()]
    scaled, knots = ((x - coding.centre) / coding.unit)[..., None], x.new_tensor(coding.knots)
    # Each bend adds a hinge to the first piece's line.
    slopes, inner = x.new_tensor(coding.slopes), knots[1:-1]
    hinges = ((scaled - inner).relu() - (-inner).relu()) @ slopes.diff()
    columns = [slopes[0] * scaled + hinges[..., None]]
    if coding.bow:
        held = scaled.clamp(coding.knots[0], coding.knots[-1])
        columns.append(coding.bow[0] + held * (coding.bow[1] + held * coding.bow[2]))
    return torch.cat(columns, -1)
