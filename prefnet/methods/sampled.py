"""A belief sampled together with a model of how the person answers."""

from __future__ import annotations

from dataclasses import replace
from itertools import chain

import numpy as np
import torch

from prefnet.inference.diagnostics import diagnose
from prefnet.inference.smc import SMC
from prefnet.likelihoods.choices import Choices
from prefnet.likelihoods.rounds import Rounds
from prefnet.methods.belief import Belief, Slip
from prefnet.methods.training_data import (
    choices_of,
    hints_of,
    points_of,
    rated,
    rounds_of,
    watcher_for,
)
from prefnet.models.flexible import FlexibleNetwork
from prefnet.models.link import CHOICE_NOISE, Discerning, Link
from prefnet.models.network import Network
from solvers.checks import Array
from solvers.methods.base import Context

PARTICLES = 96  # much of the time is overhead, so fewer would hardly be quicker
_FINAL_EFFORT = 2  # times as many for the result, whose claims no later round can put right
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
_END_NOISE = 0.1  # of the nadir's 0 and the ideal's 1, for a network that does not know them


def sampled_belief(
    context: Context, network: Network, count: int, stages: int, is_final: bool
) -> Belief:
    """`count` members, after at most `stages` of tempering. The answers are of one kind."""
    # The built-in network is sampled in float32, at half the cost. A user's may need float64.
    like = network.mean.float() if network.name == FlexibleNetwork.name else network.mean
    if context.history.rated:
        terms = [rounds_of(context, like)[0]]
    else:
        terms = choices_of(context, Discerning(), network, like)[:1]
    if not network.is_increasing:
        terms.append(rated(points_of(context)[-2:], [[0, 1]], Link(), like, _END_NOISE))
    sampler = SMC(network, [*terms, *hints_of(context, like)], context.rng)
    effort = _FINAL_EFFORT if is_final else 1
    weights = sampler.run(effort * count, stages, watcher_for(context, network.name))[::effort]
    belief = Belief.of(network, terms[0].likelihood.link, weights, 0.0)
    # Neighbouring particles share ancestors, much as neighbouring draws of a chain do.
    values = belief.values(points_of(context))
    differences = values - values.mean(axis=1, keepdims=True)
    diagnostics = {"engine": "smc"} | diagnose(differences, sampler.least_ess)
    belief = replace(belief, is_sampled=True, diagnostics=diagnostics)
    return _with_ratings(belief, context) if context.history.rated else _with_picks(belief, context)


def _with_picks(belief: Belief, context: Context) -> Belief:
    batch, picks = choices_of(context, belief.link, belief.network, belief.weights)[0]
    assert isinstance(picks, Choices)
    reports = belief.reports(batch.features.flatten(0, 2).cpu().numpy())
    chances = picks.slips(reports.reshape(-1, *batch.available.shape[1:])).mean(dim=0)
    solutions = [list(chain(*answer.tiers)) for answer in context.history.ordered]
    slipped = (chances[: len(solutions)] > _SURE).nonzero().tolist()
    return replace(
        belief,
        noise=CHOICE_NOISE / float(belief.link_weights.mean().exp()),
        worths=belief.values(points_of(context)).mean(axis=0),
        slips=[Slip(answer, solutions[answer][option]) for answer, option in slipped],
    )


def _with_ratings(belief: Belief, context: Context) -> Belief:
    (_, rounds), solutions = rounds_of(context, belief.weights)
    assert isinstance(rounds, Rounds)
    reports = belief.reports(points_of(context))
    found = rounds.residuals(reports[:, torch.as_tensor(solutions)], belief.link_weights)
    noise = float((found.variances.sqrt() / found.gains)[:, -1].quantile(0.5))
    errors = found.errors / found.gains
    trust = rounds.present * found.meant / found.densities  # the probability that it is no slip

    def totals(by_rating: torch.Tensor) -> Array:
        """The members' mean, summed over each solution's ratings: (n,)."""
        means = (rounds.present * by_rating).mean(dim=0).flatten().cpu().numpy()
        return np.bincount(solutions.ravel(), means, reports.shape[1])

    trusted = totals(trust)
    liking = _LIKING * noise**2 + max(noise**2 - _MOST_NOISE**2, 0)
    liked = totals(trust * errors) * liking / (trusted * liking + min(noise, _MOST_NOISE) ** 2)
    is_good = noise < _GOOD_NOISE and trusted.sum() > _GOOD_TRUST * float(rounds.present.sum())
    if len(solutions) == 1 and not is_good:
        liked = 0.99 * totals(errors)  # the model still breaks ties
    # A second rating that fits clears the solution.
    disliked = _DISLIKE * totals((1 - trust) * errors.clamp(max=0)) * 0.2**trusted
    expected = 100 * (rounds.targets[0] - found.errors.quantile(0.5, dim=0))
    is_present = rounds.present[0] > 0
    slipped = (is_present & (trust.mean(dim=0) < 1 - _SURE)).nonzero().tolist()
    return replace(
        belief,
        noise=noise,
        misfit=float(found.errors.mean(dim=0).abs()[is_present].mean()),
        worths=reports.mean(dim=0).cpu().numpy() + liked + disliked,
        slips=[Slip(i, int(solutions[i, j]), float(expected[i, j])) for i, j in slipped],
    )
