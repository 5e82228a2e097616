"""Linear terms that everybody shares: all of the sampled "logit", and the wide part of "tastes"."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, ClassVar

import torch
from msgspec import Struct
from torch import Tensor
from torch.nn import functional

from prefnet.data.batch import Batch
from prefnet.models.network import Network
from solvers.plain_data import to_plain

_FIXED_SCALE = 5.0  # of coefficients on standardised numbers, which hardly pulls on an estimate
_FIXED_EFFECT = 0.5  # the scale of a covariate's effect on such a coefficient
_LOG_SCALE_SPREAD = 1.5


class CoefficientGroup(Struct):
    """Coefficients with one prior scale: of some `features`, or of a category's `levels`."""

    features: list[int] = []
    category: int = 0  # its place among the codes
    levels: int = 0
    usual_scale: float | None = None  # around which the scale is learned; None if it is fixed

    @property
    def size(self) -> int:
        return len(self.features) + self.levels


class LinearForm(Struct):
    groups: list[CoefficientGroup]
    covariates: int = 0  # which shift the features' coefficients, and the constant
    has_constant: bool = False


class Linear(Network):
    """Each coefficient is a standard normal weight times its group's scale.

    Covariates' effects on a group have a scale of their own.
    """

    name: ClassVar[str] = "logit"
    group: Tensor

    def __init__(self, form: LinearForm) -> None:
        self.form = form
        self.coded = [group for group in form.groups if group.levels]
        plain = [group for group in form.groups if not group.levels]
        self.columns = [column for group in plain for column in group.features]
        self.width = len(self.columns) + form.has_constant
        learned = [group for group in form.groups if group.usual_scale]
        usual = [math.log(group.usual_scale or 1.0) for group in learned]
        usual *= 2 if form.covariates else 1
        count = self.width + sum(group.levels for group in self.coded)
        prior = {
            "coefficients": (torch.zeros(count, device="cpu"), 1.0),
            "effects": (torch.zeros(form.covariates, self.width, device="cpu"), 1.0),
            "log scales": (torch.tensor(usual, device="cpu"), _LOG_SCALE_SPREAD),
        }
        super().__init__(max(1, len(self.columns)), prior)
        # Each coefficient's place among the learned scales, which the fixed one follows.
        constant = CoefficientGroup([0] * form.has_constant)
        places = [
            learned.index(own) if own.usual_scale else len(learned)
            for own in (*plain, constant, *self.coded)
            for _ in range(own.size)
        ]
        self.register_buffer("group", torch.tensor(places, device="cpu"))

    def prepared(self, batch: Batch) -> Batch:
        """The batch with its own features alone.

        In memory the sets run fastest, which vectorises well.
        """
        features = batch.features[..., self.columns]
        features = functional.pad(features, (0, int(self.form.has_constant)), value=1)
        return batch._replace(features=features.transpose(1, 3).contiguous().transpose(1, 3))

    def values(self, weights: Tensor, batch: Batch, statistics: Tensor | None = None) -> Tensor:
        blocks = self.blocks(weights)
        learned = blocks["log scales"].exp().tensor_split(2 if self.form.covariates else 1, dim=1)
        scales = functional.pad(learned[0], (0, 1), value=_FIXED_SCALE).index_select(1, self.group)
        sizes = [self.width, *(group.levels for group in self.coded)]
        slopes, *tables = torch.split(scales * blocks["coefficients"], sizes, dim=1)
        features = batch.features.transpose(1, 3)
        if len(features) == 1:
            values = torch.unflatten(slopes @ features[0].flatten(1), 1, features.shape[2:])
        else:
            values = (slopes[..., None, None] * features).sum(dim=1)
        if self.form.covariates:
            of_effects = functional.pad(learned[1], (0, 1), value=_FIXED_EFFECT)
            effects = of_effects[:, None, self.group[: self.width]] * blocks["effects"]
            values = values + ((effects.mT @ batch.covariates.mT)[:, :, None] * features).sum(1)
        for group, table in zip(self.coded, tables, strict=True):
            codes = batch.codes[..., group.category].mT.flatten(1).expand(len(table), -1)
            # "None of these" has the code after the last level.
            values = values + functional.pad(table, (0, 1)).gather(1, codes).view_as(values)
        return values.mT

    def by_context(self, batch: Batch, context: Tensor) -> Callable[[Tensor, Tensor], Tensor]:
        """The values as a function of each context's coefficients.

        Only leads over a set's first option count, which halves the work for pairs.
        """
        if batch.available.shape[2] == 1 or self.coded:
            return lambda weights, latent: self.values(weights, batch)
        features = batch.features.transpose(1, 3)
        leads = (features[:, :, 1:] - features[:, :, :1]).contiguous().transpose(1, 3)
        batch = batch._replace(features=leads)
        return lambda weights, _: functional.pad(self.values(weights, batch).mT, (0, 0, 1, 0)).mT

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "form": to_plain(self.form)}
