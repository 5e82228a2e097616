"""The one way from an engine's posterior to a fitted model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from prefnet.data.roles import Roles
from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.posterior import Posterior
from prefnet.fitted.predictor import Predictor
from prefnet.models.link import CHOICE_NOISE
from solvers.checks import Array
from solvers.statements.objective import Objective


class DataSummary(NamedTuple):
    """What a model keeps about the judgments that it was fitted to."""

    objectives: tuple[Objective, ...]
    quantiles: Array  # (5, k)
    has_comparisons: bool  # which make its values log-odds
    lapse: float
    people: tuple[Any, ...] | None = None
    is_pooled: bool = False
    roles: Roles | None = None
    few_values: Sequence[Sequence[float]] = ()


class RatingScale(NamedTuple):
    """A rating is `low` + `height` × a value, give or take `noise`: for all, or for each person."""

    low: Array | float
    height: Array | float
    noise: Array | float


def fitted_model(
    source: DataSummary,
    posterior: Posterior,
    diagnostics: dict[str, Any],
    scale: RatingScale | None = None,
    rivals: Tensor | None = None,
) -> PreferenceModel:
    """Build the model of a posterior.

    Without ratings there is no `scale`. `rivals` (j, k) are a typical set, if they count.
    """
    scale = scale or RatingScale(0.0, 1.0, CHOICE_NOISE)
    low, height, noise = (np.array(part, dtype=float, ndmin=1) for part in scale)
    predictor = Predictor(
        (posterior,), low, height, noise, source.has_comparisons, source.lapse, rivals
    )
    is_same_for_all = source.people is not None and not posterior.network.latent
    return PreferenceModel(
        source.objectives,
        source.people,
        source.is_pooled or is_same_for_all,
        source.roles or Roles(),
        source.quantiles,
        diagnostics,
        predictor,
        source.few_values,
    )
