"""Everybody's judgments as tensors, and the base class of the engines that learn from them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from prefnet.data.batch import Batch
from prefnet.data.encoding import Encoding, few_values_of, knots_for, quantiles_of
from prefnet.data.preferences import Preferences
from prefnet.data.splits import sample_of
from prefnet.data.zeros import without_structural_zeros
from prefnet.fitted.building import DataSummary, RatingScale, fitted_model
from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.posterior import Posterior
from prefnet.inference.engine import Engine
from prefnet.inference.panels import Panel
from prefnet.learning.monitor import Monitor
from prefnet.likelihoods.base import Term
from prefnet.likelihoods.ratings import RatingLikelihood
from prefnet.likelihoods.terms import LAPSE, likelihood_of
from prefnet.models.link import Link, Odds, RatingNoise, RatingScaleAndNoise
from prefnet.models.shared import SharedNetwork
from prefnet.models.spec import Spec
from prefnet.models.utility import Sizes
from solvers.checks import Array

_LOOKED_AT = 20_000  # sets, for quantiles and the like
_PIECES = 8  # between a network's knots


class Survey:
    """`kinds` has the numbers of the comparisons and then of the ratings, as far as there are any.

    `sample` holds some of them, encoded.
    """

    def __init__(
        self,
        data: Preferences,
        monitor: Monitor,
        lapse: float = LAPSE,
        only_coded: tuple[int, ...] = (),
    ) -> None:
        self.lapse = lapse
        self.data = data
        self.monitor = monitor
        self.settings = settings = monitor.settings
        self.like = torch.zeros(0, dtype=torch.float32, device=settings.device)
        self.rng = monitor.rng
        self.encoding = Encoding.of(data, only_coded)
        self.people = len(data.people or [None])
        self.is_pooled = settings.pooling and self.people > 1
        is_rating = data.sets.is_rating
        self.kinds = [np.flatnonzero(own) for own in (~is_rating, is_rating) if own.any()]
        ratings = data.sets.ratings[is_rating]
        self.has_ratings = len(ratings) > 0
        self.scale = (ratings.mean(), ratings.std() or 1.0) if self.has_ratings else (0.0, 1.0)
        # In standard deviations: what rounding to the least step between two ratings adds.
        steps = np.diff(np.unique(ratings)) / self.scale[1]
        self.least_noise = float(steps.min() / 12**0.5) if len(steps) else 0.0
        self.sampled = sample_of(len(is_rating), _LOOKED_AT)
        self.sample = self.batch(self.sampled)

    def batch(self, index: Array) -> Batch:
        """Those sets, encoded in float64, so that a large offset costs no digits."""
        sets = self.data.sets.only(index)
        parts = (sets.options, sets.available, sets.covariates, self.data.person[index])
        batch = self.encoding.batch(*(torch.as_tensor(p, device=self.like.device) for p in parts))
        return batch.to(self.like)

    def rating_link(self) -> RatingNoise:
        """The link that learns the noise and, beside comparisons, the ratings' unit."""
        return RatingScaleAndNoise() if len(self.kinds) > 1 else RatingNoise()

    def panels(
        self, rating_link: Link, *, has_effects: bool = False, scale: Any = None
    ) -> list[Panel]:
        """The survey's answers, as a panel for each kind.

        With `has_effects`, covariates shift people's numbers. `scale` replaces the ratings'.
        """
        panels = []
        for index in self.kinds:
            sets = self.data.sets.only(index[None])
            link = rating_link if sets.is_rating.all() else Odds()
            likelihood = likelihood_of(
                sets, link, scale or self.scale, self.like, self.settings.loss, self.lapse
            )
            if isinstance(likelihood, RatingLikelihood):
                likelihood = replace(likelihood, least_noise=self.least_noise)
            batch = self.batch(index)
            person = torch.as_tensor(self.data.person[index], device=self.like.device)
            term = Term(batch.map(lambda tensor: tensor[None]), likelihood)
            panels.append(Panel(term, person, self.design(batch.covariates, has_effects)))
        return panels

    def design(self, covariates: Tensor, has_effects: bool) -> Tensor:
        """A column of ones and, with `has_effects`, the `covariates` (n, c) less their mean."""
        centred = covariates - covariates.new_tensor(self.encoding.backgrounds[-1])
        ones = covariates.new_ones(len(covariates), 1)
        return torch.cat([ones, centred], dim=1) if has_effects else ones

    def network(self, spec: Spec) -> SharedNetwork:
        features = self.sample.features[self.sample.available].cpu().numpy()
        covariates = self.sample.covariates.cpu().numpy()
        knots = [knots_for(column, _PIECES) for column in (*features.T, *covariates.T)]
        sizes = Sizes(features.shape[1], covariates.shape[1], self.encoding.levels, knots)
        widths = [self.data.sets.only(index).places.shape[1] for index in self.kinds]
        return spec.build_shared(sizes, widths).to(self.like.device)

    def source_with(self, points: Array) -> DataSummary:
        """The summary of the data for a model that takes these options (n, k) as the usual ones."""
        data = self.data
        return DataSummary(
            data.objectives,
            quantiles_of(points),
            not data.is_rated,
            self.lapse,
            data.people,
            self.is_pooled,
            data.roles,
            few_values_of(points),
        )

    @cached_property
    def _source(self) -> DataSummary:
        points = self.data.only(self.sampled).points
        return self.source_with(without_structural_zeros(points, self.data.attributes))

    @cached_property
    def rivals(self) -> Tensor | None:
        """A typical set (j, k). Ratings need no rivals.

        Each position is filled from the fullest set that has it, and the nearest to the medians.
        """
        if self.has_ratings:
            return None
        sets = self.data.sets.only(self.sampled)
        distances = self.sample.features.abs().sum(dim=(1, 2)).cpu().numpy()
        order = np.lexsort([distances, -sets.available.sum(axis=1)])
        positions = np.flatnonzero(sets.available.any(axis=0))
        firsts = order[sets.available[order].argmax(axis=0)[positions]]
        return self.like.double().new_tensor(sets.options[firsts, positions])

    def model(
        self,
        part: Posterior,
        diagnostics: dict[str, Any],
        gain: float = 1.0,
        noise: Array | float = 1.0,
    ) -> PreferenceModel:
        """A standardised rating is `gain` times a value, with errors of deviation `noise`."""
        low, height = self.scale
        scale = RatingScale(low, height * gain, height * noise) if self.has_ratings else None
        rivals = self.rivals if part.network.sees_sets else None
        return fitted_model(self._source, part, diagnostics, scale, rivals)


class SurveyEngine(Engine[list[Survey], list[PreferenceModel]]):
    """An engine of `fit`. It fits up to `fits_at_once` surveys with the same columns together."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    def fits_at_once(self, survey: Survey) -> int:
        """How many fits to data like these are quicker as one batch than one by one."""
        return 1
