"""Warnings that a fit cannot be trusted."""

from __future__ import annotations

import inspect
import traceback
import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats

from prefnet.data.splits import sample_of
from prefnet.fitted.model import PreferenceModel
from prefnet.learning.survey import Survey
from solvers.checks import Array
from solvers.errors import PrefnetError, quote

_CLEAR = 3.0  # standard errors
_TRIED = 100  # sets, on which a user's model must give numbers
_ASKED = 50  # people, whose own judgments may speak against a doubt
_ENOUGH = 30  # judgments, below which no better than chance is to be expected


def warn(message: str) -> None:
    """Warn at the line that called `fit`."""
    callers = traceback.walk_stack(inspect.currentframe())
    packages = [frame.f_globals.get("__package__") for frame, _ in callers]
    outermost = max(level for level, name in enumerate(packages, 1) if name == __package__)
    is_decorated = packages[outermost : outermost + 1] == ["torch.utils"]  # by inference_mode
    warnings.warn(message, stacklevel=outermost + 1 + is_decorated)


def warn_of_chance(survey: Survey, model: PreferenceModel) -> None:
    """Warn of a model that is no better than chance, unless an added network has found more."""
    if len(survey.data) >= _ENOUGH and len(model.predictor.parts) == 1:
        warn(
            "The model predicts these judgments no better than chance. Are the columns and their "
            "directions right?"
        )


def refuse_unless_finite(survey: Survey, model: PreferenceModel) -> None:
    offer = model.offer_of(survey.data.only(sample_of(len(survey.data.person), _TRIED)))
    values = model.predictor.in_blocks(lambda own: model.predictor.values(own).estimate, offer)
    if not np.isfinite(values[offer.available.cpu().numpy()]).all():
        raise PrefnetError(
            "The trained model's values are not finite. Look for a root, a logarithm or a division "
            "whose argument can leave its domain."
        )


def check_directions(survey: Survey) -> bool:
    """Warn of each direction that the data contradict. Returns whether they support any at all.

    The test is one linear regression for everybody, within each set, or each person's ratings.
    """
    if not survey.data.objectives:
        return True
    data = survey.data.only(survey.sampled)
    sets = data.sets
    is_used = sets.available & (sets.is_rating == data.is_rated)[:, None]
    owners = np.nonzero(is_used)[0]
    outcomes = sets.ratings[:, None]
    if not data.is_rated:
        outcomes = -stats.rankdata(sets.places, axis=1, nan_policy="omit")
    features = survey.sample.features.double().cpu().numpy()[is_used].clip(-10, 10)
    blocks = data.person[owners] if data.is_rated else owners
    table = np.c_[features, outcomes[is_used]]
    pooled = _regression(table, blocks)
    if pooled is None or (pooled.has_signal and (pooled.scores >= -_CLEAR).all()):
        return True
    # People who differ, and were shown other options, can mislead one regression for all.
    whose = data.person[owners]
    people = np.unique(whose)[:_ASKED] if data.people and len(data.people) > 1 else ()
    tried = (_regression(table[whose == person], blocks[whose == person]) for person in people)
    own = [found for found in tried if found is not None]
    for place, attribute in ((i, a) for i, a in enumerate(data.attributes) if a.is_signed):
        agreeing = sum(found.scores[place] > 0 for found in own)
        if pooled.scores[place] < -_CLEAR and 2 * agreeing <= len(own):
            given, found = ("more", "less") if attribute.kind == "max" else ("less", "more")
            warn(
                f"The data say that {found} of {quote(attribute.name)} is preferred, but it is "
                f"given as one of which {given} is better. Turn that round, or name it as free."
            )
    return pooled.has_signal or 2 * sum(found.has_signal for found in own) > len(own)


class _Regression(NamedTuple):
    scores: Array  # each coefficient over its standard error
    has_signal: bool  # in the features whose coefficients are positive


def _regression(table: Array, blocks: Array) -> _Regression | None:
    """Regress the last column on the others, within `blocks`; None if the rows are too few."""
    blocks = np.unique(blocks, return_inverse=True)[1]
    table = _within(table, blocks)
    features, outcomes = table[:, :-1], table[:, -1]
    rank = np.linalg.matrix_rank(features)
    degrees = len(outcomes) - blocks.max() - 1 - rank
    if degrees < rank + 2 or not outcomes.any():
        return None
    inverse = np.linalg.pinv(features.T @ features, 1e-9)
    coefficients = inverse @ (outcomes @ features)
    variance = np.square(outcomes - features @ coefficients).sum() / degrees + 1e-6 * outcomes.var()
    errors = np.sqrt(variance * inverse.diagonal().clip(1e-12))
    liked = features[:, coefficients > 0]
    explained = np.square(liked @ np.linalg.lstsq(liked, outcomes)[0]).sum()
    has_signal = explained / variance > stats.chi2.isf(0.01, features.shape[1])
    return _Regression(coefficients / errors, bool(has_signal))


def _within(values: Array, blocks: Array) -> Array:
    """Each column less its mean over the row's block."""
    sums = np.array([np.bincount(blocks, column) for column in values.T]).T
    return np.asarray(values - sums[blocks] / np.bincount(blocks)[blocks, None])
