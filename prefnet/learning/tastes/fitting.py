"""Fitting tastes to everybody's judgments."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import logsumexp

from prefnet.data.preferences import Preferences
from prefnet.learning.tastes import model
from prefnet.learning.tastes.draws import Draws
from prefnet.learning.tastes.features import Coding, Features
from prefnet.learning.tastes.judgments import Judgments, Picks, Rated
from prefnet.learning.tastes.population import Population
from prefnet.learning.tastes.sampler import Sampler
from solvers.checks import Array
from solvers.errors import PrefnetError, quote

_MOST_FEATURES = 120  # each person has a matrix of this size squared
_KEPT_DRAWS = 300  # at most


def fit_tastes(
    data: Preferences, *, pooling: bool, sweeps: int, seed: int, watch: Callable[[float], None]
) -> tuple[model.TasteModel, bool]:
    """The model, and whether it predicts picks that it has not seen better than chance would.

    `watch` gets the mean cost of a judgment after each sweep.
    """
    people = tuple(dict.fromkeys(p for part in data.parts for p in part.people or ())) or None
    points, judged, ratings = _judgments(data, people)
    features = Features.of(data.attributes, points, has_level=len(ratings) > 0)
    _check_size(features)
    rng, is_pooled = np.random.default_rng(seed), pooling and len(people or ()) > 1
    known = _covariates(data, people if is_pooled else None)
    population = Population(known[1], features.size + 1, is_learned=is_pooled)
    is_concave = data.is_plain
    sampler = Sampler(features, points, judged, population, rng, is_concave=is_concave)
    kept: list[tuple[Any, ...]] = []
    with np.errstate(all="ignore"):
        for sweep, is_kept in enumerate(sampler.run(sweeps)):
            watch(float(sampler.state.costs.sum()) / len(data))
            if is_kept and sweep % -(-sweeps // (2 * _KEPT_DRAWS)) == 0:
                traits, scale = sampler.state.traits.astype(np.float32), (judged.gain, judged.noise)
                kept.append(
                    (
                        traits,
                        population.effects.copy(),
                        population.stranger(rng),
                        scale,
                        sampler.surprises(),
                    )
                )
    traits, effects, strangers, scales, surprises = map(np.array, zip(*kept, strict=True))
    gain, noise = scales.mean(axis=0).tolist()
    height, stored = float(ratings.std() or 1.0) if len(ratings) else 0.0, known[0]
    stored.typical, stored.strangers = effects[:, 0].round(4), strangers.round(4)
    stored.effects = effects[:, 1:].mean(axis=0).tolist()
    has_picks = len(judged.picks.person) > 0
    tastes = model.Tastes(
        features,
        people,
        Draws.of(traits),
        stored if is_pooled else None,
        model.RatingScale(float(ratings.mean()), height * gain, height * noise, has_picks)
        if len(ratings)
        else None,
        _scatter(features, data),
        is_concave,
        data.roles,
    )
    return model.TasteModel(tastes), _beats_chance(judged, surprises)


def _judgments(data: Preferences, people: tuple[Any, ...] | None) -> tuple[Array, Judgments, Array]:
    """The points that were judged, the judgments, and the ratings as given."""
    places = {person: place for place, person in enumerate(people or ())}
    picks, rated, ratings, points = (
        Picks.none(),
        Rated.none(),
        np.empty(0),
        np.empty((0, len(data.attributes))),
    )
    for part in data.parts:
        person = np.array([places[p] for p in part.labels() or ()] or [0] * len(part))
        if part.compared is None:
            ratings = part.targets
            targets = (ratings - ratings.mean()) / (ratings.std() or 1.0)
            rated = Rated(len(points) + np.arange(len(part)), targets, person)
            points = np.r_[points, part.points]
            continue
        sets, firsts = part.offered()
        source, options, picked, counts = sets.picks()
        used = np.unique(options[options >= 0])
        numbers = np.where(options >= 0, used.searchsorted(options), -1)
        shares = picked / picked.sum(axis=1, keepdims=True)
        picks = Picks(numbers.T.copy(), shares.T.copy(), counts, person[firsts][source])
        points = part.points[used]
    return points, Judgments(picks, rated, len(people or [None])), ratings


def _covariates(
    data: Preferences, people: tuple[Any, ...] | None
) -> tuple[model.Population, Array]:
    """A population that knows only its covariates so far, and the design (people, 1 + c)."""
    count = len(people or {p for part in data.parts for p in part.people or [None]})
    stored = model.Population(np.empty(0), np.empty(0), [], [], [])
    if people is None or not data.covariates:
        return stored, np.ones((count, 1))
    backgrounds = np.array([data.backgrounds[person] for person in people])
    for attribute, values in zip(data.covariates, backgrounds.T, strict=True):
        coding = Coding.of(attribute, values)
        stored.covariates.append(Coding(attribute, coding.centre, coding.unit))
        known = stored.covariates[-1].features(values[np.isfinite(values)])
        stored.centres += (known.sum(axis=0) / max(1, len(known))).tolist()
    return stored, np.c_[np.ones(count), stored.design(backgrounds)]


def _check_size(features: Features) -> None:
    widest = max(features.codings, key=lambda coding: coding.width)
    if features.size > _MOST_FEATURES:
        raise PrefnetError(
            f"The attributes give {features.size} tastes to learn, and the limit is "
            f"{_MOST_FEATURES}. {quote(widest.attribute.name)} alone gives {widest.width}."
        )
    if not features.size:
        raise PrefnetError(
            f"{quote(widest.attribute.name)} has only one level, so nothing differs."
        )


def _scatter(features: Features, data: Preferences) -> Array:
    if data.compared is None:
        return np.zeros((features.size, features.size))
    better, worse = (features(data.points[side]) for side in data.compared[:20_000].T)
    return np.asarray((better - worse).T @ (better - worse) / len(better))


def _beats_chance(judged: Judgments, surprises: Array) -> bool:
    """By leaving out one judgment at a time, which weighting the draws (draws, o) stands in for."""
    left_out = logsumexp(surprises, axis=0) - np.log(len(surprises))
    gains = judged.surprises_by_chance() - left_out
    return bool(gains.mean() > gains.std() / len(gains) ** 0.5)
