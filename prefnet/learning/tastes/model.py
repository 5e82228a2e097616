"""A fitted population of tastes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch
from msgspec import Struct

from prefnet.data.attributes import Attribute, is_outside
from prefnet.data.layout import Roles
from prefnet.learning.preference_model import PreferenceModel, Whose
from prefnet.learning.tastes.draws import Draws
from prefnet.learning.tastes.features import Coding, Features
from prefnet.learning.tastes.judgments import LAPSE
from prefnet.learning.tastes.module import TasteModule
from prefnet.models.link import CHOICE_NOISE
from solvers.checks import Array
from solvers.errors import PrefnetError
from solvers.plain_data import from_plain, require, to_plain
from solvers.problem.objective import Objective


class RatingScale(Struct):
    """A rating is `low` plus `height` times a value, plus an error of spread `noise`."""

    low: float
    height: float
    noise: float
    has_picks: bool  # whether values are log-odds already


class Population(Struct):
    typical: Array  # (draws, d): the mean traits
    strangers: Array  # (draws, d): how new people differ from the mean that they are expected at
    covariates: list[Coding]
    centres: list[float]  # of the covariates' features (c,)
    effects: list[list[float]]  # (c, d)

    def design(self, backgrounds: Array) -> Array:
        """Covariates (n, covariates) as centred features (n, c); 0 where they are unknown."""
        pairs = list(zip(self.covariates, backgrounds.T, strict=True))
        is_known = np.column_stack([np.isfinite(v) for c, v in pairs for _ in range(c.width)])
        return np.asarray((np.hstack([c.features(v) for c, v in pairs]) - self.centres) * is_known)


class Tastes(Struct):
    features: Features
    people: tuple[Any, ...] | None
    draws: Draws
    population: Population | None
    scale: RatingScale | None
    scatter: Array  # (size, size): the covariance of the features of two rivals' difference
    is_concave: bool
    roles: Roles


class TasteModel(PreferenceModel):
    lapse = LAPSE

    def __init__(self, tastes: Tastes) -> None:
        self.tastes, self.features = tastes, tastes.features
        self.people, self.roles = tastes.people, tastes.roles
        self.objectives = tuple(Objective(a.name, a.kind) for a in self.attributes if a.is_signed)

    @property
    def attributes(self) -> Sequence[Attribute]:
        return self.features.attributes

    @property
    def covariates(self) -> Sequence[Attribute]:
        population = self.tastes.population
        return [coding.attribute for coding in population.covariates] if population else ()

    @property
    def has_population(self) -> bool:
        return self.tastes.population is not None

    @property
    def noise(self) -> Array:
        scale = self.tastes.scale
        return np.full(len(self.people or [None]), scale.noise if scale else CHOICE_NOISE)

    @cached_property
    def _low_and_height(self) -> tuple[float, float]:
        scale = self.tastes.scale
        return (scale.low, scale.height) if scale else (0.0, 1.0)

    def _tastes_of(self, model: int, background: Array | None = None) -> Array:
        """(draws, size)."""
        population = self.tastes.population
        if population is None or model < len(self.people or ()):
            return self.features.tastes(self.tastes.draws[model])
        traits = population.typical + population.strangers
        if background is not None:
            traits = traits + population.design(background[None]) @ population.effects
        return self.features.tastes(traits)

    def _estimate(self, tastes: Array) -> Array:
        """The mean of `tastes`, toned down so that a difference is about the right log-odds."""
        mean = np.asarray(tastes.mean(axis=0))
        if self.tastes.scale:
            return np.asarray(mean * self.tastes.scale.height)
        doubt = ((tastes - mean) @ self.tastes.scatter * (tastes - mean)).sum(axis=1).mean()
        return np.asarray(mean / np.sqrt(1 + np.pi / 8 * doubt))  # MacKay's approximation

    def _by_person(self, points: Array, whose: Whose) -> Iterator[tuple[Array, Array, Array]]:
        """For each distinct person: their rows, those rows' features, and their tastes."""
        if not self.features.has_outside and is_outside(points, self.attributes).any():
            raise PrefnetError('An option has no numbers, but the model knows no "none" option.')
        table, keys = self.features(points), whose.models[:, None]
        if (known := whose.backgrounds) is not None:
            is_new = keys == len(self.people or ())
            keys = np.c_[keys, np.where(is_new, np.nan_to_num(known, nan=np.inf), 0)]
        _, owners = np.unique(keys, axis=0, return_inverse=True)
        order = np.argsort(owners, kind="stable")
        for rows in np.split(order, np.cumsum(np.bincount(owners))[:-1]) if len(order) else ():
            background = None if known is None else known[rows[0]]
            yield rows, table[rows], self._tastes_of(whose.models[rows[0]], background)

    def _values(self, points: Array, whose: Whose, spread: bool) -> tuple[Array, Array]:
        (low, height), (values, spreads) = self._low_and_height, np.zeros((2, len(points)))
        for rows, table, tastes in self._by_person(points, whose):
            values[rows] = low + table @ self._estimate(tastes)
            if spread:
                covariance = np.atleast_2d(np.cov(tastes.T))
                spreads[rows] = height * np.sqrt((table @ covariance * table).sum(axis=1).clip(0))
        return values, spreads

    def _logits(self, points: Array, whose: Whose) -> Array:
        logits, scale = np.empty((len(points), self.tastes.draws.count)), self.tastes.scale
        for rows, table, tastes in self._by_person(points, whose):
            logits[rows] = table @ tastes.T
        is_rated = scale is not None and not scale.has_picks
        return logits * (CHOICE_NOISE * scale.height / scale.noise if scale and is_rated else 1)

    def _typical(self, points: Array) -> Array:
        population, people = self.tastes.population, range(len(self.people or [None]))
        traits = (
            population.typical
            if population
            else np.median([self.tastes.draws[p] for p in people], axis=0)
        )
        return self._low_and_height[1] * self.features(points) @ self.features.tastes(traits).T

    def _of_people(self, points: Array, count: int) -> Array:
        """Draws, since estimates are pulled together and would hide how people differ."""
        return self._low_and_height[1] * self.draws(points, count).T

    def draws(self, points: Array, count: int) -> Array:
        rng, draws = np.random.default_rng(0), self.tastes.draws
        people = np.resize(rng.permutation(len(self.people or [None])), count).tolist()
        traits = np.array([draws[person][rng.integers(draws.count)] for person in people])
        return np.asarray(self.features.tastes(traits) @ self.features(points).T)

    def _extent(self) -> Array:
        ends = [c.centre + c.unit * np.array(c.usual) for c in self.features.codings]
        return np.sort(np.transpose(ends), axis=0)

    def _module(self, model: int) -> torch.nn.Module:
        estimate = self._estimate(self._tastes_of(model))
        return TasteModule(self.features, estimate, self._low_and_height[0])

    def _cvxpy(self, z: Any, model: int) -> Any:
        import cvxpy as cp

        if not self.tastes.is_concave:
            raise PrefnetError(
                "Only a model of plain numbers with known directions is concave, and this one has "
                "other attributes, covariates or several kinds of judgment."
            )
        tastes = self._estimate(self._tastes_of(model))
        total = self._low_and_height[0] + tastes[-1] * self.features.has_level
        for place, coding in enumerate(self.features.codings):
            knots, slopes = np.array(coding.knots[:-1]), np.array(coding.slopes)
            heights = coding.features(coding.centre + coding.unit * knots)[:, 0]
            scaled = (cp.sum(z[place]) - coding.centre) / coding.unit
            total += tastes[place] * cp.min(heights + cp.multiply(slopes, scaled - knots))
        return total

    def to_data(self) -> dict[str, Any]:
        return {"tastes": to_plain(self.tastes)}

    @classmethod
    def restored(cls, data: dict[str, Any], model: Any, device: Any) -> TasteModel:
        tastes = from_plain(data["tastes"], Tastes)
        size, population = tastes.features.size, tastes.population
        tastes.draws.check(len(tastes.people or [None]), size + 1)
        shapes: list[tuple[Any, Any]] = [(tastes.scatter.shape, (size, size))]
        shapes += [((len(c.knots) - 1,), (len(c.slopes),)) for c in tastes.features.codings]
        if population:
            width, drawn = (
                sum(c.width for c in population.covariates),
                (tastes.draws.count, size + 1),
            )
            shapes += [(population.typical.shape, drawn), (population.strangers.shape, drawn)]
            shapes += [
                (
                    (len(population.centres), np.size(population.effects)),
                    (width, width * (size + 1)),
                )
            ]
        require(
            all(found == wanted for found, wanted in shapes), "its arrays do not fit each other"
        )
        return cls(tastes)

    def __repr__(self) -> str:
        people = f", {len(self.people)} people" if self.people else ""
        return f"PreferenceModel: tastes, {len(self.attributes)} attributes{people}"
