"""Where a model's ranges come from, and what is to be said against them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from prefnet.fitted.laplace import Errors
from prefnet.fitted.posterior import Offer
from prefnet.fitted.predictor import Predictor
from prefnet.inference.diagnostics import USABLE, meets
from prefnet.models.additive import Additive
from solvers.checks import Array

_DRAWS = 2000
_NO_DATA = (
    "They need the judgments, which only a model from this version's `fit` has seen. A study has "
    "its own in `result.learned`."
)
UNPOOLED = "This model gives no ranges. People were fitted apart, so there is no population."
PEOPLE_DIFFER = (
    "People differ by more than this model allows, since they all share its weights. Its worths "
    'are then too small for a typical person, and its ranges not to be trusted. Try model="tastes".'
)


def is_sampled(predictor: Predictor, diagnostics: dict[str, Any]) -> bool:
    """Whether the first part holds draws from a posterior."""
    is_additive = isinstance(predictor.parts[0].network, Additive)
    return is_additive or diagnostics["engine"] in ("hmc", "trainer and hmc")


def is_trained(predictor: Predictor, diagnostics: dict[str, Any]) -> bool:
    """Whether the last part has weights that were trained, and so need `Errors` for a range."""
    is_all_sampled = len(predictor.parts) == 1 and is_sampled(predictor, diagnostics)
    return not is_all_sampled or diagnostics["engine"] == "trainer and hmc"


def typical_values(
    predictor: Predictor, diagnostics: dict[str, Any], errors: Errors | None, offer: Offer
) -> Array:
    """Draws (n, draws) for sets of one, up to a common shift."""
    total = np.zeros((len(offer.person), 1))
    for place, part in enumerate(predictor.for_typical_person().parts):
        own = replace(predictor, parts=(part,))
        has_draws = place == 0 and is_sampled(predictor, diagnostics)
        total = total + own.in_blocks(lambda o, p=own, d=has_draws: _values(p, o, d), offer)
    if errors is None:
        return total
    # Opposite pairs keep the median at the network's own value.
    half = np.random.default_rng(0).standard_normal((errors.factor.shape[1], _DRAWS // 2))
    noise = errors.factor @ np.c_[half, -half]
    return np.asarray(total[:, np.arange(_DRAWS) % total.shape[1]] + noise)


def _values(predictor: Predictor, offer: Offer, has_draws: bool) -> Any:
    found = predictor.predictions(offer)
    return found.draws[..., 0].T if has_draws else found.estimate


def doubts_about(diagnostics: dict[str, Any]) -> list[str]:
    """Why the ranges of sampled weights are not to be trusted, if they are not."""
    doubts = [PEOPLE_DIFFER] * bool(diagnostics.get("people_differ"))
    if diagnostics["engine"] in ("hmc", "trainer and hmc") and not meets(diagnostics, USABLE):
        sweeps = diagnostics.get("sweeps", 400)
        # R-hat asks for longer chains than the effective sample size alone would.
        wanted = sweeps * np.clip(2 * USABLE[0] / diagnostics["ess"], 2.5, 10)
        advice = int(float(f"{max(wanted, 400):.0e}"))
        doubts.append(
            f"Sampling has not settled (effective sample size {diagnostics['ess']}, R-hat "
            f"{diagnostics['r_hat']}), so ranges are not to be trusted, and differ with the seed. "
            f"Predictions suffer little. For ranges, fit again with max_iter={advice}."
        )
    return doubts


def all_doubts(
    predictor: Predictor, diagnostics: dict[str, Any], errors: Errors | None
) -> list[str]:
    """Why a model's ranges are missing or not to be trusted, if they are."""
    if errors is None and is_trained(predictor, diagnostics):
        return [f"This model gives no ranges. {diagnostics.get('no_range', _NO_DATA)}"]
    if diagnostics["engine"] is None:
        return ["This model's ranges are from before they were checked. For ranges, fit it again."]
    return doubts_about(diagnostics)
