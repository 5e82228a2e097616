"""Earlier studies' answers as likelihoods, and how far today's ranges lie from theirs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy.linalg import block_diag
from torch import Tensor

from prefnet.data.batch import Batch
from prefnet.likelihoods.base import Likelihood, Term
from prefnet.likelihoods.earlier import DriftLink, EarlierAnswers
from prefnet.likelihoods.rounds import RatingRounds
from prefnet.methods.training_data import COMPROMISE, picks_of, points_of, ratings_by_round
from prefnet.models.link import StudyLogitScale
from solvers.checks import Array
from solvers.dialogue.earlier import Restated
from solvers.dialogue.evidence import Evidence, Ordered, Rated
from solvers.methods.base import Context

_WIDEST_GAP = 1.0  # between an earlier range and today's, in today's; a network reaches no farther
_FARTHEST = 20.0
_BEYOND = 0.25  # of today's range: what may lie outside the earlier ones without a word


def restated(context: Context) -> list[Restated]:
    earlier = context.history.earlier
    return earlier.restated(context.problem) if earlier else []


def earlier_terms(context: Context, like: Tensor) -> list[Term]:
    """One for all earlier ratings, and one for each kind of pick."""
    if not (studies := restated(context)):
        return []
    inputs, ends = zip(*(_inputs(context, study) for study in studies), strict=True)
    starts = np.cumsum([0, *map(len, inputs)])
    owners = np.repeat(range(len(studies)), np.diff(starts))
    evidence = [
        _renumbered(e, s) for own, s in zip(studies, starts, strict=False) for e in own.evidence
    ]
    picks = picks_of([e for e in evidence if isinstance(e, Ordered)], StudyLogitScale(), like)
    rated = [e for e in evidence if isinstance(e, Rated)]
    parts = [ratings_by_round(rated, context, like), *picks] if rated else picks
    k, points, scales = context.subproblems.count, np.vstack(inputs), np.array(ends)
    worst, best = scales[owners, :, :k].swapaxes(0, 1)
    shares = (points[:, :k] - worst) / np.where(best > worst, best - worst, np.inf)
    dropped = block_diag(*(study.dropped for study in studies))
    had = block_diag(*(np.ones((1, study.dropped.shape[1])) for study in studies))

    def term(sets: Array, inner: Likelihood) -> Term:
        own = owners[sets[:, 0]]
        todays = np.tile(points_of(context)[-2:], (len(sets), 1, 1))
        options = like.new_tensor(np.concatenate([points[sets], scales[own], todays], axis=1))
        tensors = (shares[sets] - 0.5, dropped[sets], had[own], own[:, None] <= range(len(studies)))
        link = DriftLink(inner.link, len(studies), k, dropped.shape[1])
        inner = replace(inner, identities=torch.as_tensor(sets, device=like.device)[None])
        answers = EarlierAnswers(link, inner.weights, inner, *map(like.new_tensor, tensors))
        return Term(Batch.of(options[None]), answers)

    return [term(*part) for part in parts]


def noise_in(term: Term, values: Tensor, parameters: Tensor) -> float:
    """The noise of one of those terms' judgments, as a share of the scale."""
    answers = term.likelihood
    assert isinstance(answers, EarlierAnswers)
    inner, reports = answers.inner, answers.reports(values, parameters)
    own = parameters[:, : inner.link.size]
    if isinstance(inner, RatingRounds):
        return float(inner.deviation(inner.residuals(reports, own)).median())
    return float(inner.noise(reports, own).median())


def _renumbered(evidence: Evidence, start: int) -> Evidence:
    if isinstance(evidence, Rated):
        return Rated({start + i: rating for i, rating in evidence.values.items()})
    return replace(evidence, tiers=[[start + i for i in tier] for tier in evidence.tiers])


def _inputs(context: Context, study: Restated) -> tuple[Array, Array]:
    """The inputs of an earlier study's options (n, inputs), and of its scale's ends (2, inputs).

    What is new stands still.
    """
    subproblems, table = context.subproblems, context.problem.table
    z = np.r_[study.ends, study.options[:, : subproblems.count]]
    points = np.nan_to_num(subproblems.normalize(z), nan=COMPROMISE)
    # Of a range that lies far off, the slopes are taken to hold nearer by.
    points -= (points[0] - 1 - _WIDEST_GAP).clip(min=0) + (points[1] + _WIDEST_GAP).clip(max=0)
    inputs = subproblems.with_usual_features(points.clip(-_FARTHEST, _FARTHEST))
    if table and table.traits:
        traits = np.nan_to_num(table.coding(study.options[:, subproblems.count :]))
        inputs[2:, subproblems.count :][:, : traits.shape[1]] = traits
    return inputs[2:], inputs[:2]


def beyond_what_was_judged(context: Context, studies: Sequence[Restated]) -> list[str]:
    """The objectives of which today's range has much that no earlier one had."""
    seen = [np.r_[study.ends, study.options[:, : study.ends.shape[1]]] for study in studies]
    ends = context.subproblems.normalize(np.vstack(seen))
    low, high = np.fmin.reduce(ends), np.fmax.reduce(ends)
    covered = np.nan_to_num(high.clip(0, 1) - low.clip(0, 1))
    is_beyond = (covered < 1 - _BEYOND) & (context.ranges.ideal != context.ranges.nadir)
    return [context.problem.objectives[i].name for i in np.flatnonzero(is_beyond)]
