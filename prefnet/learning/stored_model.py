"""A fitted model as a file holds it."""

from __future__ import annotations

from typing import Any

from msgspec import Struct

from prefnet.data.layout import Roles
from solvers.checks import Array
from solvers.plain_data import require
from solvers.problem.objective import Objective


class StoredScaling(Struct):
    best: Array
    span: Array
    low: Array
    height: Array


class StoredModel(Struct, omit_defaults=True):
    objectives: tuple[Objective, ...]
    network: dict[str, Any]
    link: str
    weights: Array
    scaling: StoredScaling
    noise: Array
    people: tuple[Any, ...] | None
    first_leads: bool
    fixed: dict[str, Any] | None = None  # version 1 has this here, and later ones in `network`
    roles: Roles = Roles()

    def check(self, width: int) -> None:
        """Raise a `ValueError` unless the arrays fit each other, and rows of `width` weights."""
        models, k, scaling = len(self.weights), len(self.objectives), self.scaling
        require(
            self.weights.ndim == 3
            and self.weights.shape[2] == width
            and scaling.best.shape == scaling.span.shape == (models, k)
            and scaling.low.shape == scaling.height.shape == self.noise.shape == (models,)
            and models - len(self.people or [None]) in (0, 1),
            "its arrays do not fit its architecture",
        )
