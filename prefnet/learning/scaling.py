"""Between the user's units and a network's."""

from typing import NamedTuple

from solvers.checks import Array


class Scaling(NamedTuple):
    """Each model's units: inputs are 1 + (z - best) / span, and reports low + height · output."""

    best: Array  # (models, k)
    span: Array  # (models, k); negative for minimised objectives
    low: Array  # (models,)
    height: Array  # (models,)
