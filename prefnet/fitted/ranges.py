"""Where a model's ranges come from, and what is to be said against them."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from prefnet.fitted.laplace import LaplaceErrors, Linearised
from prefnet.fitted.worths import Worths
from prefnet.inference.diagnostics import USABLE, meets
from prefnet.models.additive import Additive
from solvers.checks import Array

if TYPE_CHECKING:
    from prefnet.fitted.model import PreferenceModel

_DRAWS = 2000
_NO_DATA = (
    "They need the judgments, which only a model from this version's `fit` has seen. A study has "
    "its own in `result.learned`."
)
_SAMPLED_PEOPLE = 400  # enough to show how people differ
_NOT_LINEAR = "Its values are flat, or not finite near its weights. Try another seed."
_PEOPLE_DIFFER = (
    "People differ by more than this model allows, in weights that they all share. Its worths "
    "are then too small for a typical person, and its ranges not to be trusted. "
    'model="tastes" gives each person tastes of their own, in up to 60 numbers or 121 levels.'
)


def _is_sampled(model: PreferenceModel) -> bool:
    """Whether the first part holds draws from a posterior."""
    is_additive = isinstance(model.network, Additive)
    return is_additive or model.diagnostics["engine"] in ("hmc", "trainer and hmc")


def is_trained(model: PreferenceModel) -> bool:
    """Whether the last part's weights were trained, and so need `LaplaceErrors` for a range."""
    is_all_sampled = len(model.predictor.parts) == 1 and _is_sampled(model)
    return not is_all_sampled or model.diagnostics["engine"] == "trainer and hmc"


def _typical_values(model: PreferenceModel) -> Array:
    """A typical person's draws (n, draws) at the profile's points, up to a common shift."""
    offer, errors = model.typical_offer(), errors_of(model)
    total = np.zeros((len(offer.person), 1))
    for place, part in enumerate(model.predictor.for_typical_person().parts):
        own = replace(model.predictor, parts=(part,))
        has_draws = place == 0 and _is_sampled(model)
        total = total + (own.draws(offer) if has_draws else own.estimates(offer)[:, None])
    if errors is None:
        return total
    # Opposite pairs keep the median at the network's own value.
    half = np.random.default_rng(0).standard_normal((errors.factor.shape[1], _DRAWS // 2))
    noise = errors.factor @ np.c_[half, -half]
    return np.asarray(total[:, np.arange(_DRAWS) % total.shape[1]] + noise)


def diagnostic_warnings(diagnostics: dict[str, Any]) -> list[str]:
    """Why the ranges of sampled weights are not to be trusted, if they are not."""
    messages = [_PEOPLE_DIFFER] * bool(diagnostics.get("people_differ"))
    if diagnostics["engine"] in ("hmc", "trainer and hmc") and not meets(diagnostics, USABLE):
        if diagnostics["r_hat"] is None:
            return [*messages, "No attribute varies in these data, so nothing has been learned."]
        sweeps = diagnostics.get("sweeps", 400)
        # R-hat asks for longer chains than the effective sample size alone would.
        wanted = sweeps * np.clip(2 * USABLE[0] / diagnostics["ess"], 2.5, 10)
        advice = int(float(f"{max(wanted, 400):.0e}"))
        messages.append(
            f"Sampling has not settled (effective sample size {diagnostics['ess']}, R-hat "
            f"{diagnostics['r_hat']}), so ranges are not to be trusted, and differ with the seed. "
            f"Fit again with max_iter={advice}."
        )
    return messages


def errors_of(model: PreferenceModel) -> LaplaceErrors | None:
    return model.ranges.errors if isinstance(model.ranges, Linearised) else model.ranges


def worths_of(model: PreferenceModel) -> Worths:
    profile = model.profile()
    points = profile.points()
    has_range = not _why_none(model)
    people = expected = np.empty((len(points), 0))
    if len(model.people or ()) > 1 and model.network.latent:
        # Draws, since estimates are pulled together and would hide how people differ.
        people, expected = (own.T for own in model.draws_and_means(points, _SAMPLED_PEOPLE))
    typical = _typical_values(model) if has_range else model.typical_draws(points)
    return Worths(profile, typical, people, expected, has_range, _shared_attributes(model))


def _shared_attributes(model: PreferenceModel) -> set[int]:
    """The places of those in which "tastes" gives people no taste of their own."""
    part = model.predictor.parts[0]
    if not (isinstance(part.network, Additive) and part.network.shared):
        return set()
    own = set(part.network.form.columns or ())
    return {place for place, columns in enumerate(part.encoding.columns) if own.isdisjoint(columns)}


def diagnostics_of(model: PreferenceModel) -> dict[str, Any]:
    """The model's diagnostics, with what working out the ranges has shown."""
    errors = errors_of(model)
    if errors is None and model.ranges is not None:
        return model.diagnostics | {"no_range": _NOT_LINEAR}
    # The typical person's own network is the one that fits everybody, however they differ.
    differ = errors and errors.people_differ and not model.network.latent
    return model.diagnostics | ({"people_differ": True} if differ else {})


def _why_none(model: PreferenceModel) -> str | None:
    if model.is_unpooled:
        return "People were fitted apart, so there is no population."
    if errors_of(model) is None and is_trained(model):
        return str(diagnostics_of(model).get("no_range", _NO_DATA))
    return None


def warn_of(model: PreferenceModel) -> None:
    """Warn, at the line that asked for them, if the ranges are missing or not to be trusted."""
    if reason := _why_none(model):
        messages = [f"This model gives no ranges. {reason}"]
    elif model.diagnostics["engine"] is None:
        messages = ["This model's ranges are from before they were checked. Fit it again."]
    else:
        messages = diagnostic_warnings(diagnostics_of(model))
    for message in messages:
        warnings.warn(message, stacklevel=3)
