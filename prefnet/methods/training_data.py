"""A study's answers as likelihoods."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, permutations, zip_longest
from typing import Any

import numpy as np
import torch
from torch import Tensor

from prefnet.data.batch import Batch
from prefnet.likelihoods.base import Likelihood, Term
from prefnet.likelihoods.choices import Choices, Rankings, WorstChoices
from prefnet.likelihoods.importances import StatedImportances
from prefnet.likelihoods.ratings import RatingLikelihood
from prefnet.likelihoods.rounds import RatingRounds, ResponseStyle
from prefnet.models.link import Link, Temperature
from prefnet.models.network import Network
from solvers.checks import Array
from solvers.dialogue.evidence import Ordered, Rated
from solvers.dialogue.steers import Critique
from solvers.methods.base import Context
from solvers.methods.steered import mask_of, target_of

LAPSE = 0.05  # the probability that a pick is random
_MISPLACING = 0.08  # that a place in a ranking is; more, since only one in each is modelled well
_HINT_LAPSE = 0.3  # that an aim or a critique says nothing: people state wishes roughly
_MOST_TRADES = 60
COMPROMISE = 0.7  # of each range: where the other objectives stand while one is swung
_STEP = 0.05  # from a solution, to compare directions
_SHARP, _ROUGH = 0.004, 0.1  # differences of value that make a direction, or an aim, likelier


def rated(points: Array, ratings: Any, link: Link, like: Tensor, noise: float = 1.0) -> Term:
    """`ratings` (m, n) of `points` (n, k), with the precision and device of `like`."""
    targets = like.new_tensor(np.asarray(ratings))
    options = like.new_tensor(points[:, None]).expand(len(targets), -1, -1, -1)
    return Term(Batch.of(options), RatingLikelihood.of(link, targets, noise))


def ratings_of(context: Context, link: Link, network: Network) -> Term:
    """Every rating so far, followed by the scale's two ends: the anchor at 0 and the ideal at 1."""
    entries = [entry for found in context.history.rated for entry in found.values.items()]
    solutions, ratings = zip(*entries, strict=True)
    first = context.history[0][0]
    ends = context.subproblems.normalize(np.array([first.anchor, first.ideal]))
    inputs = np.r_[context.inputs(solutions), context.subproblems.with_usual_features(ends)]
    return rated(inputs[:, : network.inputs], [[*ratings, 0.0, 1.0]], link, network.mean)


def rounds_of(context: Context, like: Tensor) -> Term:
    """Every round of ratings."""
    return _about(*ratings_by_round(context.history.rated, context, like), context)


def ratings_by_round(
    rated: Sequence[Rated], context: Context, like: Tensor
) -> tuple[Array, RatingRounds]:
    """The solutions (s, j) of each round, and the likelihood of their ratings."""
    rounds = [found.values for found in rated]
    ratings = like.new_tensor(_padded([list(own.values()) for own in rounds], np.nan))[None]
    likelihood = RatingRounds(
        ResponseStyle(len(rounds), is_adrift=bool(context.problem.program.traits)),
        torch.ones_like(ratings[..., 0]),
        ratings.nan_to_num(),
        ratings.isfinite().to(like),
        rounding_of(rated),
    )
    return _padded([list(own) for own in rounds], 0), likelihood


def _about(solutions: Array, likelihood: Likelihood, context: Context) -> Term:
    """`likelihood`, of sets (s, j) that are made of the rows of `points_of`."""
    like = likelihood.weights
    identities = torch.as_tensor(solutions, device=like.device)[None]
    batch = _sets(points_of(context)[solutions], like)
    return Term(batch, likelihood).changed(identities=identities)


def _sets(points: Array, like: Tensor) -> Batch:
    return Batch.of(like.new_tensor(points)[None])


def rounding_of(rated: Sequence[Rated]) -> float:
    """The coarsest usual step that all ratings are multiples of, as a share of the scale."""
    points = 100 * np.array([value for found in rated for value in found.values.values()])
    steps = (
        s for s in (25, 20, 10, 5, 1) if np.allclose(points / s, (points / s).round(), 0, 1e-9)
    )
    return next(steps, 0) / 100


def points_of(context: Context) -> Array:
    """The inputs (n + 2, k) of the stored solutions, and then of the nadir and the ideal."""
    ends = np.repeat([[0.0], [1.0]], context.subproblems.count, axis=1)
    stored = context.inputs(range(len(context.solutions)))
    return np.vstack([stored, context.subproblems.with_usual_features(ends)])


def hints_of(context: Context, like: Tensor) -> list[Term]:
    """Each aim and critique, as a rough pick of the first of some points.

    A wish is a direction from some solution, picked over every trade of one objective for another.
    """
    subproblems, hints = context.subproblems, []
    axes = np.eye(subproblems.count)
    trades = [gain - loss for gain, loss in permutations(axes, 2)]
    trades = trades[:: 1 + len(trades) // _MOST_TRADES]
    for wish in context.history.wishes:
        if isinstance(wish, Critique):
            start = context.points([wish.solution])[0]
            gains, losses = mask_of(context, wish.improve), mask_of(context, wish.relax)
            move = gains / gains.sum() - losses / losses.sum()
        elif wish.start is None:
            shown = subproblems.normalize(context.history[0][0].options)
            hints.append((np.r_[[subproblems.normalize(np.array(wish.leads_to))], shown], _ROUGH))
            continue
        else:
            start = subproblems.normalize(np.array(wish.start))
            # Everybody would like more of everything, so that part says nothing.
            move = np.nan_to_num(target_of(context, wish.point) - start)
            move -= move.mean()
        if np.abs(move).max() > _STEP / 5:
            moves = np.array([move, *trades])
            moves /= np.linalg.norm(moves, axis=1, keepdims=True)
            hints.append((start + _STEP * moves, _SHARP))
    return [
        _first_picked(subproblems.with_usual_features(points), temperature, like)
        for points, temperature in hints
    ]


def swings_of(context: Context) -> Array:
    """The inputs (2k, inputs) of a compromise, with each objective at its worst or its best."""
    is_swung = np.eye(context.subproblems.count, dtype=bool)
    points = np.vstack([np.where(is_swung, end, COMPROMISE) for end in (0.0, 1.0)])
    return context.subproblems.with_usual_features(points)


def importances_of(context: Context, like: Tensor) -> list[Term]:
    """One term for all that the person has said of what matters, if they have."""
    if not (said := context.history.importances):
        return []
    stated = like.new_tensor([[[said.get(own.name, 0.0) for own in context.problem.objectives]]])
    likelihood = StatedImportances(Link(), like.new_ones(1, 1), stated, (stated > 0).to(like))
    return [Term(_sets(swings_of(context)[None], like), likelihood)]


def _first_picked(points: Array, temperature: float, like: Tensor) -> Term:
    places = like.new_tensor(np.arange(len(points)))[None, None]
    likelihood = Choices.of(Temperature(temperature), places, False, _HINT_LAPSE)
    return Term(_sets(points[None], like), likelihood)


def choices_of(context: Context, link: Link, like: Tensor, *others: Ordered) -> list[Term]:
    """Every ordinal answer, and any `others`. The first term has a set for each answer."""
    return [
        _about(*part, context) for part in picks_of([*context.history.ordered, *others], link, like)
    ]


def picks_of(
    answers: Sequence[Ordered], link: Link, like: Tensor
) -> list[tuple[Array, Likelihood]]:
    """For each kind of pick, the solutions (s, j) of its sets, and their likelihood."""
    picks: dict[type[Choices], list[Sequence[Sequence[int]]]] = {
        Rankings: [answer.tiers for answer in answers if answer.is_ranking],
        Choices: [answer.tiers for answer in answers if not answer.is_ranking],
        # The worst is picked from those that the best has left.
        WorstChoices: [answer.tiers[:0:-1] for answer in answers if answer.names_worst],
    }
    terms: list[tuple[Array, Likelihood]] = []
    for kind, sets in picks.items():
        if sets:
            solutions = _padded([list(chain(*tiers)) for tiers in sets], 0)
            places = [[i for i, tier in enumerate(tiers) for _ in tier] for tiers in sets]
            padded = like.new_tensor(_padded(places, np.nan))[None]
            is_ranking = kind is Rankings
            likelihood = kind.of(link, padded, is_ranking, _MISPLACING if is_ranking else LAPSE)
            terms.append((solutions, likelihood))
    return terms


def _padded(rows: list[list[Any]], filling: float) -> Array:
    return np.array(list(zip_longest(*rows, fillvalue=filling))).T


def watcher_for(context: Context, name: str) -> Any:
    """What receives this step's training curves, if the study is logged."""
    tag = f"round_{len(context.history)}/{name}"
    return context.monitor.watcher(tag) if context.monitor else None
