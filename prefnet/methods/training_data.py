"""A study's answers as likelihoods."""

from __future__ import annotations

from itertools import chain, permutations
from typing import Any

import numpy as np
import torch
from torch import Tensor

from prefnet.likelihoods.choices import Choices, Rankings
from prefnet.likelihoods.ratings import Ratings
from prefnet.likelihoods.rounds import RatedRounds
from prefnet.models.link import Link
from prefnet.models.network import DTYPE, Network
from solvers.checks import Array
from solvers.dialogue.evidence import Ordered
from solvers.dialogue.history import History
from solvers.dialogue.steers import Critique
from solvers.methods.base import Context
from solvers.methods.steered import mask_of, target_of

_MOST_TRADES = 60
_STEP = 0.05  # from a solution, to compare directions
_SHARP, _ROUGH = 0.004, 0.1  # differences of value that make a direction, or an aim, likelier


def ratings_of(context: Context, link: Link, device: torch.device) -> Ratings:
    """Every rating so far, followed by the scale's two ends: the anchor at 0 and the ideal at 1."""
    rated = [entry for found in context.history.rated for entry in found.values.items()]
    ends = np.array([context.ranges.nadir, context.ranges.ideal])
    if context.history:
        ends = np.array([context.history[0][0].anchor, context.history[0][0].ideal])
    points = np.r_[
        context.points([solution for solution, _ in rated]), context.subproblems.normalize(ends)
    ]
    targets = torch.tensor(
        [[*(rating for _, rating in rated), 0.0, 1.0]], dtype=DTYPE, device=device
    )
    return Ratings(
        link, torch.tensor(points[None], device=device), torch.ones_like(targets), targets
    )


def rounds_of(history: History, count: int) -> RatedRounds:
    """Every round of ratings, of solutions among the first `count`."""
    rated = [found.values for found in history.rated]
    shape = (len(rated), max(map(len, rated)))
    members, targets = np.zeros(shape, dtype=int), np.full(shape, np.nan)
    for row, values in enumerate(rated):
        members[row, : len(values)], targets[row, : len(values)] = (
            list(values),
            list(values.values()),
        )
    return RatedRounds(members, targets, count, rounding_of(history))


def rounding_of(history: History) -> float:
    """The coarsest usual step that all ratings are multiples of, as a share of the scale."""
    points = 100 * np.array([value for found in history.rated for value in found.values.values()])
    steps = (
        s for s in (25, 20, 10, 5, 1) if np.allclose(points / s, (points / s).round(), 0, 1e-9)
    )
    return next(steps, 0) / 100


def points_of(context: Context) -> Array:
    """The stored solutions, normalised, and then the nadir and the ideal: (n + 2, k)."""
    k = context.subproblems.count
    return np.vstack([context.points(range(len(context.solutions))), np.zeros(k), np.ones(k)])


def hints_of(context: Context) -> list[tuple[Array, float]]:
    """For each aim and critique, points (j, k) of which the first seems best, and how vaguely.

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
    return hints


def choices_of(context: Context, link: Link, network: Network) -> list[Choices]:
    """Every ordinal answer, and for a network that does not know it, that ideal beats nadir."""
    count, device = len(context.solutions), network.mean.device
    inputs = torch.tensor(points_of(context)[None], device=device)
    obvious = [] if network.is_increasing else [Ordered([[count + 1], [count]])]
    answers = context.history.ordered + obvious
    return [
        cls(link, inputs, *_picks(chosen, device))
        for cls, is_ranking in ((Rankings, True), (Choices, False))
        if (chosen := [answer for answer in answers if answer.is_ranking == is_ranking])
    ]


def _picks(answers: list[Ordered], device: torch.device) -> tuple[Tensor, ...]:
    """The tensors of `Choices`. Options are numbered best first, so pick s is option s."""
    members = _padded([list(chain(*answer.tiers)) for answer in answers], device).long()
    places = _padded([[i + 1 for i, t in enumerate(a.tiers) for _ in t] for a in answers], device)
    is_ranking = answers[0].is_ranking
    is_picked = places > 0 if is_ranking else places == 1
    most = int(is_picked.sum(dim=2).max())
    is_picked, own = is_picked[..., :most], places[..., :most, None]
    offered = ((places[:, :, None] >= own) | ~is_picked[..., None]).to(DTYPE)
    shares = is_picked.to(DTYPE) / (1 if is_ranking else is_picked.sum(dim=2, keepdim=True))
    picked = torch.arange(most, device=device).expand_as(shares)
    return torch.ones_like(places[..., 0]), members, picked, offered, shares


def _padded(rows: list[list[Any]], device: torch.device) -> Tensor:
    """One person's `rows` as (1, rows, longest), filled up with zeros."""
    longest = max(map(len, rows))
    return torch.tensor(
        [[row + [0] * (longest - len(row)) for row in rows]], dtype=DTYPE, device=device
    )


def watcher_for(context: Context, name: str) -> Any:
    """What receives this step's training curves, if the study is logged."""
    tag = f"round_{len(context.history)}/{name}"
    return context.monitor.watcher(tag) if context.monitor else None
