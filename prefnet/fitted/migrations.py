"""Model files of versions 1 and 2, converted to the present one."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.linalg import block_diag, helmert

from prefnet.data.attributes import Attribute
from prefnet.data.encoding import Encoding, Scaler, quantiles_between
from prefnet.data.roles import Roles
from prefnet.fitted.file import StoredModel
from prefnet.fitted.stored import Packed, StoredPosterior
from prefnet.models.link import CHOICE_NOISE, LINKS
from solvers.checks import Array
from solvers.plain_data import from_plain, require
from solvers.statements.objective import Objective

Document = dict[str, Any]
_UNKNOWN = {"engine": None, "converged": None}


def current(document: Document) -> StoredModel:
    if "parts" in document:
        return from_plain(document, StoredModel)
    return _from_tastes(document["tastes"]) if "tastes" in document else _from_networks(document)


def _from_networks(old: Document) -> StoredModel:
    """Convert a model of version 1 or 2.

    Those versions predicted with no lapse, and so do their files still.
    """
    objectives = from_plain(old["objectives"], tuple[Objective, ...])
    people = from_plain(old["people"], tuple[Any, ...] | None)  # type: ignore[arg-type]
    best, span, low, height = (_array(old["scaling"][n]) for n in ("best", "span", "low", "height"))
    weights = _array(old["weights"]).transpose(1, 0, 2)
    gives_odds = LINKS[old["link"]].gives_odds
    part = StoredPosterior(
        # Version 1 has the fixed tensors beside the network.
        old["network"] | ({} if old.get("fixed") is None else {"fixed": old["fixed"]}),
        old["link"],
        Encoding(Scaler(tuple(map(Attribute.of, objectives)), best - span, span)),
        {"weights": Packed.of(np.empty((1, 0))), "latent": Packed.of(weights)},
        old["first_leads"],
        scale=1.0,
    )
    return StoredModel(
        objectives,
        people,
        weights.shape[1] > len(people or [None]),
        from_plain(old.get("roles", {}), Roles),
        quantiles_between(*np.median([best, best - span], axis=1)),
        _UNKNOWN,
        [part],
        low,
        height,
        np.array([CHOICE_NOISE]) if gives_odds else _array(old["noise"]) * height,
        gives_odds,
        lapse=0.0,
        rivals=None,
    )


def _from_tastes(old: Document) -> StoredModel:
    codings = old["features"]["codings"]
    encoding = Encoding(_scaler(codings), has_none=old["features"]["has_outside"])
    attributes = encoding.features.attributes
    numbers = [coding for coding in codings if not coding["attribute"]["levels"]]
    form = {
        "curves": [{"knots": coding["knots"], "quadratic": coding["bow"]} for coding in numbers],
        "signed": sum(attribute.is_signed for attribute in attributes),
        "levels": [len(attribute.levels) for attribute in attributes if attribute.levels],
        "has_none": encoding.has_none,
        "has_level": old["features"]["has_level"],
        "is_concave": old["is_concave"],
    }
    bends = [bend for coding in numbers for bend in np.diff(np.log(coding["slopes"]))]
    tensors = {"weights": np.array([bends])} | _people(old, encoding)
    scale = old["scale"] or {"low": 0.0, "height": 1.0, "noise": CHOICE_NOISE, "has_picks": True}
    # Ratings were predicted by the plain mean of the draws.
    scatter = _array(old["scatter"]) * (old["scale"] is None)
    network = {"name": "tastes", "form": form, "scatter": scatter.tolist()}
    packed: Any = {name: Packed.of(values) for name, values in tensors.items()}
    usual = _array([coding["usual"] for coding in codings]).T
    return StoredModel(
        tuple(Objective(a.name, a.kind) for a in attributes if a.is_signed),
        from_plain(old["people"], tuple[Any, ...] | None),  # type: ignore[arg-type]
        old["population"] is not None,
        from_plain(old["roles"], Roles),
        quantiles_between(*(encoding.features.centres + encoding.features.units * usual)),
        _UNKNOWN,
        [StoredPosterior(network, None, encoding, packed, first_leads=False, scale=1.0)],
        _array([scale["low"]]),
        _array([scale["height"]]),
        _array([scale["noise"]]),
        scale["has_picks"],
        lapse=0.005,
        rivals=None,
    )


def _people(old: Document, encoding: Encoding) -> dict[str, Array]:
    """The draws of their numbers. `encoding` gets the covariates."""
    middles = _array(old["draws"]["middles"])
    codes = np.frombuffer(from_plain(old["draws"]["codes"], bytes), np.int8)
    codes = codes.reshape(len(middles), -1, middles.shape[1]).transpose(1, 0, 2)
    latent = middles + _array(old["draws"]["steps"]) * codes
    require(len(middles) == len(old["people"] or [None]), "its draws do not fit its people")
    if (population := old["population"]) is None:
        return {"latent": latent, "typical": np.median(latent, axis=1)}
    typical = _array(population["typical"])
    new = typical + _array(population["strangers"])
    found = {"latent": np.concatenate([latent, new[:, None]], axis=1), "typical": typical}
    if not population["covariates"]:
        return found
    # A category was coded by Helmert's contrasts, and is one-hot now.
    encoding.covariates = _scaler(population["covariates"])
    counts = [len(attribute.levels) for attribute in encoding.covariates.attributes]
    contrasts = block_diag(*(helmert(count) if count else np.eye(1) for count in counts))
    even = np.concatenate([np.full(count, 1 / count) if count else [0.0] for count in counts])
    encoding.backgrounds = np.tile(even + population["centres"] @ contrasts, (len(middles) + 1, 1))
    effects = contrasts.T @ np.reshape(population["effects"], (-1, middles.shape[1]))
    return found | {"effects": effects[None], "varies": np.zeros(len(effects))}


def _scaler(codings: list[Document]) -> Scaler:
    attributes = tuple(from_plain(coding["attribute"], Attribute) for coding in codings)
    centres, units = (_array([[coding[key] for coding in codings]]) for key in ("centre", "unit"))
    return Scaler(attributes, centres, units)


def _array(data: Any) -> Array:
    return from_plain(data, np.ndarray).astype(float)
