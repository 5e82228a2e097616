"""A belief sampled together with a model of how the person answers."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch

from prefnet.inference.smc import Tempering, Term
from prefnet.likelihoods.choices import Choices
from prefnet.likelihoods.leanings import Leanings
from prefnet.likelihoods.rounds import RatedRounds, Reading
from prefnet.methods.belief import Belief, Slip
from prefnet.methods.training_data import choices_of, hints_of, points_of, rounds_of, watcher_for
from prefnet.models.link import CHOICE_NOISE, Discerning, Link
from prefnet.models.network import Network
from solvers.checks import Array
from solvers.methods.base import Context

PARTICLES = 96  # much of the time is overhead, so fewer would hardly be quicker
# Part of an error is a true liking that no network has: this share of its variance, and all of it
# that goes beyond the most noise that people are likely to have.
_LIKING, _MOST_NOISE = 0.1, 0.07
# A single round has nothing to be checked against. It is overruled only by a fit this good, in
# noise and in the share of ratings trusted.
_GOOD_NOISE, _GOOD_TRUST = 0.04, 0.88
# A rating far too low is probably a slip. But if it was meant, to recommend that solution is the
# worst of mistakes, and to pass it over costs little. So this share of it is believed.
_DISLIKE = 0.3
_SURE = 0.8  # the chance above which a judgment is called a slip


class _Ends:
    """For a network that does not know it: the nadir is worth about 0, and the ideal about 1."""

    link = Link()

    def slopes(self, values: Array, link_weights: Array) -> tuple[Array, Array, Array]:
        errors = np.zeros_like(values)
        errors[:, -2:] = (values[:, -2:] - [0, 1]) / 0.1
        return np.square(errors).sum(axis=1) / 2, errors / 0.1, link_weights


class _OfTheFirst:
    """A term that knows only the first `count` points."""

    def __init__(self, term: Term, count: int) -> None:
        self.term, self.count, self.link = term, count, term.link

    def slopes(self, values: Array, link_weights: Array) -> tuple[Array, Array, Array]:
        costs, by_values, by_link = self.term.slopes(values[:, : self.count], link_weights)
        return costs, np.pad(by_values, ((0, 0), (0, values.shape[1] - self.count))), by_link


def sampled_belief(context: Context, network: Network, count: int, stages: int) -> Belief:
    """`count` members, after at most `stages` of tempering. The answers are of one kind."""
    points, judged = points_of(context), _judgments(context, network, count)
    terms: list[Term] = [judged] if network.is_increasing else [judged, _Ends()]
    valued = points
    if hints := hints_of(context):
        ends = np.cumsum([len(points), *(len(part) for part, _ in hints)])
        numbers = [np.arange(start, end) for start, end in pairwise(ends)]
        leanings = Leanings([(n, hint[1]) for n, hint in zip(numbers, hints, strict=True)])
        terms = [*(_OfTheFirst(term, len(points)) for term in terms), leanings]
        valued = np.vstack([points, *(part for part, _ in hints)])
    tempering = Tempering(network, terms, valued, context.rng)
    weights = network.mean.new_tensor(
        tempering.run(count, stages, watcher_for(context, network.name))
    )
    belief = replace(Belief.of(network, judged.link, weights, 0.0), is_sampled=True)
    if isinstance(judged, RatedRounds):
        return _with_ratings_read(belief, judged, points)
    chances = judged.slips(belief.reports(points)).mean(dim=0).cpu().numpy()
    solutions = judged.members[0].tolist()
    return replace(
        belief,
        noise=CHOICE_NOISE / float(belief.link_weights.mean().exp()),
        worths=belief.values(points).mean(axis=0),
        slips=[
            Slip(int(i), solutions[i][j])
            for i, j in np.argwhere(chances[: len(context.history.ordered)] > _SURE)
        ],
    )


def _judgments(context: Context, network: Network, count: int) -> RatedRounds | Choices:
    if context.history.rated:
        return rounds_of(context.history, len(context.solutions) + 2)
    return choices_of(context, Discerning(), network)[0].select(
        torch.zeros(count, dtype=torch.long)
    )


def _with_ratings_read(belief: Belief, rounds: RatedRounds, points: Array) -> Belief:
    reading = Reading(rounds, belief.values(points), belief.link_weights.cpu().numpy())
    noise = float(np.median((np.sqrt(reading.variance) / reading.gains)[:, -1]))
    errors = reading.errors / reading.gains

    def totals(by_rating: Array) -> Array:
        """The members' mean, summed over each solution's ratings: (n,)."""
        return np.asarray(by_rating.mean(axis=0).ravel() @ rounds.owners)

    trusted, liking = totals(reading.trust), _LIKING * noise**2 + max(noise**2 - _MOST_NOISE**2, 0)
    liked = (
        totals(reading.trust * errors) * liking / (trusted * liking + min(noise, _MOST_NOISE) ** 2)
    )
    is_good = noise < _GOOD_NOISE and trusted.sum() > _GOOD_TRUST * rounds.present.sum()
    if len(rounds.targets) == 1 and not is_good:
        liked = 0.99 * totals(errors)  # the model still breaks ties
    # A second rating that fits clears the solution.
    disliked = _DISLIKE * totals((1 - reading.trust) * errors.clip(max=0)) * 0.2**trusted
    expected = 100 * (rounds.targets - np.median(reading.errors, axis=0))
    slipped = np.argwhere(rounds.present & (reading.trust.mean(axis=0) < 1 - _SURE))
    return replace(
        belief,
        noise=noise,
        misfit=float(np.abs(reading.errors.mean(axis=0))[rounds.present].mean()),
        worths=belief.reports(points).mean(dim=0).cpu().numpy() + liked + disliked,
        slips=[Slip(int(i), int(rounds.members[i, j]), float(expected[i, j])) for i, j in slipped],
    )
