"""What a fitted model holds, and how options and people are put before its predictor."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from prefnet.data.attributes import Attribute, aligned, is_outside
from prefnet.data.labels import spelling
from prefnet.data.options import Options
from prefnet.data.preferences import Preferences, person_labels
from prefnet.data.roles import Roles
from prefnet.data.sets import gathered
from prefnet.data.zeros import without_zeros
from prefnet.fitted import scores
from prefnet.fitted.laplace import LaplaceErrors, Linearised
from prefnet.fitted.posterior import ChoiceSets
from prefnet.fitted.predictor import Predictor
from prefnet.fitted.profile import Profile
from prefnet.models.network import Network
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.statements.objective import Objective

_MEDIAN_PEOPLE = 400


@dataclass(frozen=True, eq=False, repr=False)
class ModelCore:
    """Predictions, scores and draws for options that have been read already."""

    objectives: tuple[Objective, ...]
    people: tuple[Any, ...] | None
    has_population: bool  # whether it can answer for new people
    roles: Roles
    quantiles: Array  # (5, k): of each attribute, in the data
    diagnostics: dict[str, Any]
    predictor: Predictor
    few_values: Sequence[Sequence[float]] = ()  # of each attribute, if the data have only a few
    ranges: Linearised | LaplaceErrors | None = None  # for the worths of a trained network

    @property
    def network(self) -> Network:
        return self.predictor.parts[0].network

    @property
    def attributes(self) -> tuple[Attribute, ...]:
        """The columns of an array of options."""
        return self.predictor.parts[0].encoding.features.attributes

    @property
    def covariates(self) -> tuple[Attribute, ...]:
        return self.predictor.parts[0].encoding.covariates.attributes

    @property
    def is_unpooled(self) -> bool:
        return len(self.people or ()) > 1 and not self.has_population

    def rows_for(self, group: Any, count: int) -> Array:
        """Each label's place among the people; a new person's is the next."""
        if self.people is None:
            if group is not None:
                raise PrefnetError("This model was fitted without groups, so leave out group.")
            return np.zeros(count, dtype=int)
        population = len(self.people) if self.has_population else None
        if group is None and len(self.people) == 1:
            return np.zeros(count, dtype=int)
        if group is None and population is None:
            raise PrefnetError("This model has one network a person: say whose, with group.")
        if group is None:
            return np.full(count, population)
        labels = person_labels([group] * count if np.isscalar(group) else group, count)
        # A label read back from a file is text, though it may have been a number when fitted.
        index = {spelling(label): i for i, label in enumerate(self.people)}
        index |= {label: i for i, label in enumerate(self.people)}
        rows = {own: index.get(own, index.get(spelling(own), population)) for own in set(labels)}
        found = [rows[label] for label in labels]
        if None in found:
            raise PrefnetError(
                f"Unknown group {quote(labels[found.index(None)])}. Only a model fitted with "
                "pooling can predict for new people."
            )
        return np.array(found, dtype=int)

    def _whose(self, options: Options, group: Any) -> Array:
        if group is None and self.people is not None:
            group = options.people
        elif group is not None and not np.isscalar(group):
            group = options.for_each(group)
        return self.rows_for(group, len(options.points))

    def _offer(
        self, options: Array, available: Array, covariates: Array, person: Array
    ) -> ChoiceSets:
        knows_none = self.predictor.parts[0].encoding.has_none
        if not knows_none and is_outside(options[available], self.attributes).any():
            raise PrefnetError('An option has no numbers, but the model knows no "none" option.')
        parts, device = (options, available, covariates, person), self.predictor.like.device
        return ChoiceSets(*(torch.tensor(part, device=device) for part in parts))

    def _alone(self, points: Array, person: Array, covariates: Array | None = None) -> ChoiceSets:
        if covariates is None:
            covariates = np.full((len(points), len(self.covariates)), np.nan)
        return self._offer(points[:, None], np.ones((len(points), 1), bool), covariates, person)

    def offer_of(self, data: Preferences) -> ChoiceSets:
        """The sets of `data`, with this model's columns and people."""
        labels = data.people if self.people is not None else None
        person = self.rows_for(labels, len(data.people or [None]))[data.person]
        covariates = np.full((len(person), len(self.covariates)), np.nan)
        if data.covariates and self.covariates:
            covariates = aligned(
                data.sets.covariates, data.covariates, self.covariates, is_lenient=True
            )
        available = data.sets.available
        options = np.full((*available.shape, len(self.attributes)), np.nan)
        points = data.points
        if self.roles.zeros_are_none:
            points = without_zeros(points, data.attributes)
        options[available] = aligned(points, data.attributes, self.attributes)
        return self._offer(options, available, covariates, person)

    def predict_options(self, options: Options, group: Any, spread: bool) -> Any:
        if spread and len(self.predictor.parts[0].latent) < 2:
            raise PrefnetError("A spread needs several members: fit with members=8, for example.")
        person = self._whose(options, group)
        # Each distinct row is valued once, so that equal options tie to the last digit.
        rows = np.nan_to_num(np.c_[options.points, options.covariates, person], nan=np.inf)
        _, firsts, copies = np.unique(rows, return_index=True, return_inverse=True, axis=0)
        offer = self._alone(options.points[firsts], person[firsts], options.covariates[firsts])
        found = np.empty((0, 2))
        if len(firsts):
            found = self.predictor.in_blocks(self.predictor.estimates_and_spreads, offer)[copies]
        values, spreads = map(options.shaped, found.T)
        return (values, spreads) if spread else values

    def probabilities_of(self, options: Options, group: Any) -> Array:
        sets = options.sets
        assert sets is not None
        some = sets.max(axis=1)
        person = self._whose(options, group)[some]
        points = gathered(options.points, sets)
        offer = self._offer(points, sets >= 0, options.covariates[some], person)
        by_set = self.predictor.in_blocks(self.predictor.estimates_and_probabilities, offer)
        found = np.zeros(len(options.points))
        found[sets[sets >= 0]] = by_set[sets >= 0, 1]
        return options.shaped(found, 0.0)

    def scores_by_set(self, data: Preferences, for_errors: bool = True) -> dict[str, scores.Score]:
        found, *of_ratings = (self._score(part, for_errors) for part in data.parts)
        return found | {f"rating_{key}": own[key] for own in of_ratings for key in own}

    def _score(self, data: Preferences, for_errors: bool) -> dict[str, scores.Score]:
        predictor, offer, sets = self.predictor, self.offer_of(data), data.sets
        if data.is_rated:
            return scores.of_ratings(predictor.estimates(offer), sets.ratings, for_errors)
        found = predictor.in_blocks(predictor.estimates_and_probabilities, offer)
        return scores.of_pairs(found[..., 0], sets) | scores.of_sets(found[..., 1], sets.firsts)

    def profile(self) -> Profile:
        few_values = self.few_values or [()] * len(self.attributes)
        return Profile(self.attributes, self.quantiles, few_values)

    def typical_offer(self) -> ChoiceSets:
        """The profile's points, for the population or else the first person."""
        points = self.profile().points()
        row = len(self.people or ()) if self.has_population else 0
        return self._alone(points, np.full(len(points), row))

    def _draws(self, predictor: Predictor, points: Array, people: Array) -> Array:
        """The predictions (people, n, draws) of `points` (n, k)."""
        offer = self._alone(np.tile(points, (len(people), 1)), people.repeat(len(points)))
        return predictor.draws(offer).reshape(len(people), len(points), -1)

    def typical_draws(self, points: Array) -> Array:
        """A typical person's predictions (n, draws): the population's, or people's median."""
        people = np.arange(len(self.people or [None]) + self.has_population)
        is_known = self.has_population or self.predictor.parts[0].typical is not None
        people = people[-1:] if is_known else people[:_MEDIAN_PEOPLE]
        found = self._draws(self.predictor.for_typical_person(), points, people)
        return np.asarray(np.median(found, axis=0))

    def draws(self, points: Array, count: int) -> Array:
        """Predictions (count, n) of `points` (n, k), each by one draw of a random person."""
        return self.draws_and_means(points, count)[0]

    def draws_and_means(self, points: Array, count: int) -> tuple[Array, Array]:
        """`draws`, and the same people's means over all draws."""
        rng = np.random.default_rng(0)
        people = rng.permutation(len(self.people or [None]))[:count]
        draws = max(len(part.latent) for part in self.predictor.parts)
        picked, owners = np.resize(rng.permutation(draws), count), np.arange(count) % len(people)
        drawn, means = np.empty((2, count, len(points)))
        for place in range(len(people)):
            (own,) = self._draws(self.predictor, points, people[place, None])
            is_theirs = owners == place
            drawn[is_theirs] = own.T[picked[is_theirs]]
            means[is_theirs] = own.mean(axis=1)
        return drawn, means
