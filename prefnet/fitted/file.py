"""A fitted model as a file holds it."""

from __future__ import annotations

from typing import Any

import torch
from msgspec import Struct

from prefnet.data.roles import Roles
from prefnet.fitted.predictor import Predictor
from prefnet.fitted.stored import MISFIT, Packed, StoredPosterior
from solvers.checks import Array
from solvers.plain_data import require
from solvers.statements.objective import Objective


class StoredModel(Struct):
    objectives: tuple[Objective, ...]
    people: tuple[Any, ...] | None
    has_population: bool
    roles: Roles
    quantiles: Array
    diagnostics: dict[str, Any]
    parts: list[StoredPosterior]
    low: Array
    height: Array
    noise: Array
    gives_odds: bool
    lapse: float
    rivals: Packed | None
    few_values: list[list[float]] = []
    errors: Packed | None = None  # of a trained network's worths

    def predictor(self, model: Any, device: torch.device) -> Predictor:
        parts = tuple(part.restored(model, device) for part in self.parts)
        rows = [len(self.low), len(self.height), len(self.noise)]
        for part in parts:
            scaler = part.encoding.features
            rows += [part.latent.shape[1], len(scaler.centres), len(scaler.units)]
            rows += [len(part.encoding.backgrounds)] * self.has_population
            require(self.quantiles.shape == (5, len(scaler.attributes)), MISFIT)
            require(len(self.few_values) in (0, len(scaler.attributes)), MISFIT)
        require(set(rows) <= {1, len(self.people or [None]) + self.has_population}, MISFIT)
        require(parts and 0 <= self.lapse < 1, "it has no network, or an impossible lapse")
        rivals = None if self.rivals is None else self.rivals.tensor(device)
        return Predictor(
            parts, self.low, self.height, self.noise, self.gives_odds, self.lapse, rivals
        )
