"""What must be said about a fitted model's optimum: its context, and how far out it lies."""

from __future__ import annotations

import numpy as np

from prefnet.data.attributes import is_outside
from prefnet.data.encoding import Encoding
from prefnet.fitted.columns import text_of
from prefnet.fitted.model import PreferenceModel
from solvers.checks import Array

_WELL_OUTSIDE = 0.25  # of the range of the training data


def on_context(model: PreferenceModel, row: int) -> list[str]:
    """The covariates and the rivals at which the person in that `row` was asked."""
    notes = []
    if model.covariates:
        whose = "this person's" if row < len(model.people or ()) else "everybody's"
        values = _covariates(model.predictor.parts[0].encoding, row)
        notes.append(f"Solutions were valued at {whose} average covariates: {values}.")
    if model.predictor.rivals is not None:
        rivals = "; ".join(_option(model, own) for own in model.predictor.rivals.cpu().numpy())
        notes.append(
            "Each solution was valued among the rivals of a typical set, in place of the first of "
            f"its own categories: {rivals}."
        )
    return notes


def _covariates(encoding: Encoding, row: int) -> str:
    scaler, texts = encoding.covariates, []
    coded = encoding.backgrounds[min(row, len(encoding.backgrounds) - 1)]
    parts = np.split(coded, np.cumsum(scaler.widths)[:-1])
    for place, (attribute, own) in enumerate(zip(scaler.attributes, parts, strict=True)):
        if not attribute.levels:
            text = text_of(attribute, scaler.centres[0, place] + scaler.units[0, place] * own[0])
        elif own.max() > 1 - 1e-9:
            text = attribute.levels[own.argmax()]
        else:
            shares = zip(attribute.levels, own, strict=True)
            text = " / ".join(f"{share:.0%} {level}" for level, share in shares if share >= 0.005)
        texts.append(f"{attribute.name} {text}")
    return ", ".join(texts)


def _option(model: PreferenceModel, values: Array) -> str:
    if is_outside(values, model.attributes):
        return "none of these"
    known = [(a, v) for a, v in zip(model.attributes, values, strict=True) if not np.isnan(v)]
    return ", ".join(f"{own.name} {text_of(own, value)}" for own, value in known)


def on_extrapolation(model: PreferenceModel, option: Array) -> list[str]:
    """Where `option` (attributes,) lies well outside all but the wildest of the training data."""
    low, high = model.quantiles[[0, -1]]
    reach = _WELL_OUTSIDE * (high - low) + 1e-9 * np.abs(high)
    texts = [
        f"{own.name} is {text_of(own, option[i])}, where the data run from {text_of(own, low[i])} "
        f"to {text_of(own, high[i])}"
        for i, own in enumerate(model.attributes)
        if not own.levels and not low[i] - reach[i] <= option[i] <= high[i] + reach[i]
    ]
    if not texts:
        return []
    return [
        f"This lies well outside the training data, so the model may be wrong: {'; '.join(texts)}."
    ]
