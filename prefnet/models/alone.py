"""A `Utility` as one person's network in a study, where each option is a set of one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from msgspec import Struct
from torch import Tensor, nn

from prefnet.data.batch import Batch
from prefnet.models.calling import converted, refusing
from prefnet.models.module import ModuleNetwork
from prefnet.models.utility import Sizes, Utility
from prefnet.torch_state import seeded
from solvers import checks
from solvers.errors import PrefnetError
from solvers.plain_data import to_plain

_DEVIATION = 12**-0.5  # of a number that is spread evenly over its range
_SCALE = (-2.0, 4.0)  # standardised ratings run over about four deviations, from nadir to ideal
_KNOTS = 9
_ADVICE = "Fit it to people's judgments, and give the model to optimize, or to a study as prior=."


class StudyInputs(Struct, frozen=True):
    """A study's inputs: objectives from 0 to 1, free numbers in ranges, and categories one-hot."""

    objectives: int
    free: int = 0
    levels: tuple[int, ...] = ()

    @property
    def count(self) -> int:
        return self.objectives + self.free + sum(self.levels)

    def sizes(self) -> Sizes:
        evenly = (np.linspace(-0.5, 0.5, _KNOTS) / _DEVIATION).tolist()
        knots = [evenly] * (self.objectives + self.free) + [[0.0, 1.0]] * sum(self.levels)
        return Sizes(self.count, 0, self.levels, knots)


class UtilityAlone(nn.Module):
    """A `Utility` as a module from rows (n, inputs) to values (n,).

    Any `latent` numbers are further weights.
    """

    def __init__(self, utility: Utility, inputs: StudyInputs) -> None:
        super().__init__()
        self.utility = utility
        self.inputs = inputs
        count = checks.whole(utility.latent, "latent", 0)
        self.latent = nn.Parameter(torch.zeros(count)) if count else None

    def batch_of(self, rows: Tensor, latent: Tensor) -> Batch:
        """The batch of sets (s, j, inputs), with numbers standardised as `fit` has them."""
        own = self.inputs
        objectives, free, *categories = torch.split(
            rows, [own.objectives, own.free, *own.levels], 2
        )
        numbers = torch.cat([objectives - 0.5, free], dim=2) / _DEVIATION
        batch = Batch.of(torch.cat([numbers, *categories], dim=2))
        codes = [one_hot.argmax(dim=2, keepdim=True) for one_hot in categories]
        return batch._replace(
            codes=torch.cat([batch.codes, *codes], dim=2), latent=latent.expand(len(rows), -1)
        )

    def values(self, sets: Tensor) -> Tensor:
        latent = sets.new_zeros(0) if self.latent is None else self.latent
        values: Tensor = self.utility(self.batch_of(sets, latent))
        return values.reshape(sets.shape[:2])

    def forward(self, rows: Tensor) -> Tensor:
        return self.values(rows[:, None])[:, 0]


class UtilityNetwork(ModuleNetwork):
    """`model` is a `Utility`, or makes one from `Sizes`."""

    def __init__(
        self, model: Utility | Callable[[Sizes], Any], inputs: StudyInputs, tracks: bool
    ) -> None:
        with seeded(0), refusing("could not be made"):
            utility = model if isinstance(model, Utility) else model(inputs.sizes())
        if not isinstance(utility, Utility):
            raise PrefnetError(
                f"A function of sizes must make a Utility, not {type(utility).__name__}."
            )
        module = UtilityAlone(utility, inputs)
        _check_needs_no_rivals(module)
        super().__init__(inputs.count, module, tracks)
        self.study_inputs = inputs
        self.output_scale = _SCALE

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"study_inputs": to_plain(self.study_inputs)}


@torch.no_grad()
def _check_needs_no_rivals(module: UtilityAlone) -> None:
    """Refuse a module that heeds an option's rivals.

    Only differences within a set count, so those must be the same as between options alone.
    """
    reason = "A study values each option alone, as a set of one"
    with seeded(0):
        copied: Any = converted(module, torch.float32)
        sets = torch.rand(4, 3, module.inputs.count, device="cpu", dtype=torch.float32)
        try:
            copied(sets[:, 0])  # which also sizes any lazy layers
        except Exception as error:
            raise PrefnetError(
                f"{reason}, and this Utility fails on that: {error}. {_ADVICE}"
            ) from error
        for parameter in copied.parameters():
            parameter.add_(0.1 * torch.rand_like(parameter))  # zeros could hide what it looks at
        alone = copied(sets.flatten(0, 1)).reshape(4, 3)
        try:
            together = copied.values(sets)
        except Exception:
            return  # it takes nothing but sets of one
    if not torch.allclose(alone.diff(dim=1), together.diff(dim=1), 1e-3, 1e-4):
        raise PrefnetError(
            f"{reason}, but this Utility's values depend on an option's rivals. {_ADVICE}"
        )
