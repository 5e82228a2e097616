"""An Optuna sampler that gives the parameters it is told to. Importing this needs Optuna."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna.samplers import BaseSampler, BruteForceSampler, GridSampler

from solvers.adapters.optuna_space import dimension_of, fixed_by
from solvers.statements.space import Space


class FixedSampler(BaseSampler):
    """It gives each of the `numbers` that is in range, and draws the others at random."""

    def __init__(self, numbers: Mapping[str, float], rng: np.random.Generator, usual: Any) -> None:
        self.numbers = numbers
        self.rng = rng
        self.usual = usual

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, Any]:
        return {}

    def sample_relative(self, study: Any, trial: Any, search_space: Any) -> dict[str, Any]:
        return {}

    def sample_independent(
        self, study: Any, trial: Any, param_name: str, param_distribution: Any
    ) -> Any:
        if param_name in (fixed := fixed_by(self.usual)):
            return fixed[param_name]
        dimension = dimension_of(param_distribution)
        space = Space([dimension])
        number = self.numbers.get(param_name, np.nan)
        if dimension.low <= number <= dimension.high:
            point = space.nearest(np.array([number]))
        else:
            point = space.at(self.rng.random(1))  # the nearest bound would come up again and again
        value = dimension.value(point[0])
        return value if dimension.options else min(max(value, dimension.low), dimension.high)

    def after_trial(self, study: Any, trial: Any, state: Any, values: Any) -> None:
        """Pass the trial on to the usual sampler, which runs its `constraints_func` here."""
        # These two would tick off a point that they never proposed.
        if not isinstance(self.usual, GridSampler | BruteForceSampler):
            self.usual.after_trial(study, trial, state, values)
