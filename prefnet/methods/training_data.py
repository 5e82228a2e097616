"""A study's answers as training data, and what is learned from them as a saved model."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch

from prefnet.learning.likelihoods.pairs import Pairs
from prefnet.learning.likelihoods.ratings import Ratings
from prefnet.learning.posterior import Learner, Posterior
from prefnet.learning.preference_model import PreferenceModel
from prefnet.learning.scaling import Scaling
from prefnet.models.link import Link
from prefnet.models.network import DTYPE
from solvers.methods.base import Context


def ratings_of(context: Context, link: Link, device: torch.device) -> Ratings:
    """Every rating so far, followed by the scale's two ends: the anchor at 0 and the ideal at 1."""
    rated = context.history.ratings
    ends = np.array([context.ranges.nadir, context.ranges.ideal])
    if context.history:
        ends = np.array([context.history[0][0].anchor, context.history[0][0].ideal])
    points = np.r_[context.points(list(rated)), context.subproblems.normalize(ends)]
    targets = torch.tensor([[*rated.values(), 0.0, 1.0]], dtype=DTYPE, device=device)
    return Ratings(
        link, torch.tensor(points[None], device=device), torch.ones_like(targets), targets
    )


def pairs_of(context: Context, link: Link, device: torch.device) -> Pairs:
    """Every comparison so far, and the one that goes without saying: the ideal beats the nadir."""
    count, k = len(context.solutions), context.subproblems.count
    points = np.r_[context.points(range(count)), np.ones((1, k)), np.zeros((1, k))]
    pairs = [*context.history.comparisons, (count, count + 1, False, 1.0)]
    rows = torch.tensor([pairs], dtype=DTYPE, device=device)
    inputs = torch.tensor(points[None], device=device)
    return Pairs(link, inputs, rows[..., 3], 1 - rows[..., 2] / 2, rows[..., :2].long())


def as_model(context: Context, learner: Learner, posterior: Posterior) -> PreferenceModel:
    """The ensemble in the user's units. It predicts ratings from 0 to 100, or log-odds."""
    subproblems = context.subproblems
    height = np.array([1.0 if learner.links[0].gives_odds else 100.0])
    span = context.problem.signs * subproblems.span
    scaling = Scaling(subproblems.ideal[None], span[None], np.zeros(1), height)
    noise = posterior.noise.cpu().numpy()
    objectives = context.problem.objectives
    return PreferenceModel(
        objectives, learner.network, learner.links[0], posterior.weights, scaling, noise
    )


def watcher_for(context: Context, name: str) -> Any:
    """What receives this step's training curves, if the study is logged."""
    tag = f"round_{len(context.history)}/{name}"
    return context.monitor.watcher(tag) if context.monitor else None
