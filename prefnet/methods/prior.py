"""Starting a study from a fitted person or population.

The fitted model has its own units and may be any architecture. So a study keeps only what it says:
the values that some of its people give to some points. The study's own network is fitted to each
of them, and the spread of those fits is its prior.
"""

from __future__ import annotations

import numpy as np
from msgspec import Struct
from scipy.stats import qmc

from prefnet.data.attributes import is_unnamed
from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.newcomer import in_units_of, is_of_shares
from prefnet.inference.ensemble import Learner, Prior
from prefnet.inference.trainers import TRAINERS, TrainerSpec, full_batch_trainer
from prefnet.methods.training_data import rated
from prefnet.models.link import RatingWarp
from prefnet.models.network import Network
from solvers.checks import Array
from solvers.errors import PrefnetError, listing, quote
from solvers.methods.base import Context
from solvers.problem import Problem
from solvers.search.ranges import Ranges

_DRAWS = 48
_POINTS_AN_OBJECTIVE = 12
_DIRECTIONS = 12  # in which the fits differ most; the rest is left to each person's deviation
_MISFIT = 0.01  # of the scale, allowed in copying a draw


class PriorSamples(Struct):
    """What a fitted model's people think of `points` (n, k): `values` (draws, n), from 0 to 1."""

    points: Array
    values: Array


class PriorFactor(Struct):
    """A network's first c weights are `centre` (c,) plus standard normals times `factor` (r, c)."""

    centre: Array
    factor: Array


def checked_prior(
    model: PreferenceModel, problem: Problem, ranges: Ranges | None
) -> PreferenceModel:
    """The model as a study's prior, in the problem's units, if it is a model of shares."""
    model = in_units_of(model, problem, ranges) if is_of_shares(model) else model
    _columns_for(model, problem)
    return model


def _columns_for(model: PreferenceModel, problem: Problem) -> list[int]:
    """The problem's column for each of the model's objectives: by name, or unnamed in order."""
    ours, theirs = ([o.name for o in side.objectives] for side in (problem, model))
    if not theirs:
        raise PrefnetError("A prior needs numbers of known direction, and this model has none.")
    lacks_names = is_unnamed(ours) or is_unnamed(theirs)
    if sorted(ours) != sorted(theirs) and not (lacks_names and len(ours) == len(theirs)):
        raise PrefnetError(
            f"The prior is about {listing(theirs)}, but the problem has {listing(ours)}."
        )
    columns = list(range(len(ours)))
    if set(ours) == set(theirs):
        columns = [ours.index(name) for name in theirs]
    for objective, column in zip(model.objectives, columns, strict=True):
        if objective.sense != problem.objectives[column].sense:
            raise PrefnetError(
                f"The prior has {quote(objective.name)} as {quote(objective.sense)}, but the "
                f"problem has {quote(ours[column])} as {quote(problem.objectives[column].sense)}."
            )
    return columns


def prior_samples(model: PreferenceModel, problem: Problem, ranges: Ranges) -> PriorSamples:
    model, k = checked_prior(model, problem, ranges), len(problem.objectives)
    # The root leans towards the ideal, as the solutions worth showing do.
    shares = qmc.Halton(k, rng=0).random(_POINTS_AN_OBJECTIVE * k) ** 0.7
    shares = np.r_[np.zeros((1, k)), np.ones((1, k)), shares]
    points = ranges.nadir + shares * (ranges.ideal - ranges.nadir)
    # A problem has no categories or free attributes, so those stay as in a typical option.
    options = np.tile(model.profile().reference, (len(points), 1))
    is_signed = [own.is_signed for own in model.attributes]
    options[:, is_signed] = points[:, _columns_for(model, problem)]
    values = model.draws(options, _DRAWS)
    if not np.isfinite(values).all():
        raise PrefnetError("The prior has no finite values over this problem's ranges.")
    spans = np.ptp(values, axis=1, keepdims=True)
    values = (values - values.min(axis=1, keepdims=True)) / np.where(spans > 0, spans, 1)
    return PriorSamples(points, values.round(5))


def prior_factor(samples: PriorSamples, network: Network, context: Context) -> PriorFactor:
    trainer = TRAINERS[full_batch_trainer(network)]
    training = TrainerSpec(trainer, trainer.default_iterations)
    learner = Learner(network, [RatingWarp()], training, seed=0)
    prior = learner.prior(1)
    points = context.subproblems.normalize(samples.points)
    points = context.subproblems.with_usual_features(points)[:, : network.inputs]
    data = rated(points, samples.values, RatingWarp(), network.mean)
    # All fits start from one place, so that they differ only where the samples do.
    start = prior.mean if network.is_increasing else prior.centres[0]
    fitted = learner.sample([data], Prior(start, prior.spread, start[None]), noise=_MISFIT)
    weights = fitted.weights[:, 0, : network.size - network.tracked].cpu().numpy()
    _, sizes, axes = np.linalg.svd(weights - weights.mean(axis=0), full_matrices=False)
    factor = (sizes[:, None] * axes)[:_DIRECTIONS] / len(weights) ** 0.5
    return PriorFactor(weights.mean(axis=0).round(4), factor.round(4))
