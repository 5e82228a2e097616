"""From attributes and covariates in the user's units to the tensors that a model sees."""

from __future__ import annotations

from collections.abc import Container
from itertools import accumulate

import numpy as np
import torch
from msgspec import Struct, field
from torch import Tensor

from prefnet.data.attributes import Attribute, is_outside
from prefnet.data.batch import Batch
from prefnet.data.preferences import Preferences
from solvers.checks import Array

_FEW_VALUES = 9  # as a designed survey has of each attribute
# Beyond the outer two lie codes for "missing" and other wild values.
QUANTILES = (0.01, 0.25, 0.5, 0.75, 0.99)


class Scaler(Struct):
    """A number becomes (x − centre) / unit, a category one-hot, and a blank NaN.

    Where people have scales of their own, `centres` and `units` have a row for each.
    """

    attributes: tuple[Attribute, ...]
    centres: Array  # (rows, k)
    units: Array  # (rows, k); negative where less is better

    @classmethod
    def standardising(cls, attributes: tuple[Attribute, ...], values: Array) -> Scaler:
        """Each column of `values` (n, k) gets a median of 0 and a standard deviation of about 1."""
        low, _, centres, _, high = quantiles_of(values)
        units = []
        for place, attribute in enumerate(attributes):
            known = _known(values[:, place])
            unit = known.clip(low[place], high[place]).std() or known.std() or 1.0
            units.append(-unit if attribute.kind == "min" else unit)
        return cls(attributes, centres[None], np.array([units]))

    @property
    def widths(self) -> list[int]:
        return [len(attribute.levels) or 1 for attribute in self.attributes]

    def __call__(self, values: Tensor, person: Tensor, skipped: Container[int] = ()) -> Tensor:
        """Scale values (..., k) to features (..., sum of widths).

        `person` broadcasts over the first axes.

        The categories at the `skipped` places get no columns.
        """
        centres = rows_of(values.new_tensor(self.centres), person)
        scaled = (values - centres) / rows_of(values.new_tensor(self.units), person)
        columns, start = [], 0
        for place, attribute in enumerate(self.attributes):
            if not attribute.levels:
                continue
            columns.append(scaled[..., start:place])
            start = place + 1
            if place not in skipped:
                codes = values[..., place, None]
                one_hot = codes == torch.arange(len(attribute.levels), device=values.device)
                columns.append(one_hot.to(values).where(~codes.isnan(), torch.nan))
        return torch.cat([*columns, scaled[..., start:]], dim=-1)


class Encoding(Struct):
    """Features are the attributes in their order and then, if there is one, a flag for "none"."""

    features: Scaler
    covariates: Scaler = field(
        default_factory=lambda: Scaler((), np.empty((1, 0)), np.empty((1, 0)))
    )
    # For blanks: each person's mean of the encoded covariates, and then everybody's.
    backgrounds: Array = field(default_factory=lambda: np.empty((1, 0)))
    has_none: bool = False
    only_coded: tuple[int, ...] = ()  # the places of categories that are too wide to be one-hot

    @classmethod
    def of(cls, data: Preferences, only_coded: tuple[int, ...] = ()) -> Encoding:
        points = data.points
        covariates = Scaler.standardising(data.covariates, data.sets.covariates)
        person = torch.tensor(data.person, device="cpu")
        known = covariates(torch.tensor(data.sets.covariates, device="cpu"), person)
        zeros = known.new_zeros(len(data.people or [None]), known.shape[1])
        counts = zeros.index_add(0, person, known.isfinite().to(known))
        means = zeros.index_add(0, person, known.nan_to_num()) / counts
        overall = means.nanmean(dim=0, keepdim=True).nan_to_num()
        backgrounds = torch.cat([means.where(counts > 0, overall), overall])
        return cls(
            Scaler.standardising(data.attributes, points),
            covariates,
            backgrounds.numpy() if data.covariates else np.empty((1, 0)),
            bool(is_outside(points, data.attributes).any()),
            only_coded,
        )

    @property
    def columns(self) -> list[list[int]]:
        """Which of the features each attribute has."""
        widths = [0 if i in self.only_coded else own for i, own in enumerate(self.features.widths)]
        ends = accumulate(widths)
        return [list(range(end - own, end)) for own, end in zip(widths, ends, strict=True)]

    @property
    def levels(self) -> tuple[int, ...]:
        """The codes of each category. "None" has one of its own."""
        return tuple(len(a.levels) + self.has_none for a in self.features.attributes if a.levels)

    def batch(
        self, options: Tensor, available: Tensor, covariates: Tensor, person: Tensor
    ) -> Batch:
        """Encode `options` (..., s, j, k) and `covariates` (..., s, c), for each set's `person`."""
        attributes = self.features.attributes
        is_number = options.new_tensor([not a.levels for a in attributes], dtype=torch.bool)
        features = self.features(options, person[..., None], self.only_coded).nan_to_num()
        if self.has_none:
            is_none = options[..., is_number | ~is_number.any()].isnan().all(dim=-1, keepdim=True)
            features = torch.cat([features, is_none.to(features)], dim=-1)
        codes = options[..., ~is_number]
        codes = codes.where(codes.isfinite(), options.new_tensor(self.levels) - 1)
        known = self.covariates(covariates, person)
        known = known.where(~known.isnan(), rows_of(known.new_tensor(self.backgrounds), person))
        on_offer = available[..., None]
        return Batch(
            features.where(on_offer, 0.0), codes.long() * on_offer, available, known, known[..., :0]
        )


def rows_of(table: Tensor, person: Tensor) -> Tensor:
    """Each person's row of `table`. A table of one row is everybody's."""
    return table[0] if len(table) == 1 else table[person]


def quantiles_of(values: Array) -> Array:
    """The `QUANTILES` (5, k) of each column of `values` (n, k), blanks aside."""
    if values.size and np.isfinite(values).all():
        return np.asarray(np.quantile(np.ascontiguousarray(values.T), QUANTILES, axis=1))
    found = [np.quantile(_known(column), QUANTILES) for column in values.T]
    return np.reshape(found, (-1, len(QUANTILES))).T


def few_values_of(values: Array) -> list[list[float]]:
    """The different values of each column of `values` (n, k); none where there are many."""
    distinct = (np.unique(_known(column)) for column in values.T)
    return [own.tolist() if 1 < len(own) <= _FEW_VALUES else [] for own in distinct]


def quantiles_between(one: Array, other: Array) -> Array:
    """Stand in for `quantiles_of` where only the ends (k,) are known, which serve as quartiles."""
    low, high = np.sort([one, other], axis=0)
    # Undoing a scaling leaves round-off where the data had 0.
    ends = np.array([low, low, (low + high) / 2, high, high])
    return np.where(np.abs(ends) < 1e-12 * (high - low), 0.0, ends)


def knots_for(values: Array, pieces: int) -> list[float]:
    """The ends of up to `pieces` intervals, each with about as many of the `values` (n,)."""
    known = _known(values)
    knots = np.unique(known)
    if len(knots) > pieces + 1:
        knots = np.unique(np.quantile(known, np.linspace(0, 1, pieces + 1), method="nearest"))
    return list((knots if len(knots) > 1 else knots[0] + np.arange(2)).tolist())


def _known(values: Array) -> Array:
    known = values[np.isfinite(values)]
    return np.asarray(known if len(known) else np.zeros(1))
