"""Fitting a network whose weights everybody shares: a `Utility`, or a plain module as one."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.posterior import Posterior
from prefnet.inference.gibbs import Panel
from prefnet.inference.loss import normal_prior
from prefnet.inference.trainers import PolakRibiere
from prefnet.inference.trainers.adam import QuickAdamW
from prefnet.inference.trainers.torch_optimizer import OptimizerFactory, OptimizerTrainer
from prefnet.inference.trainers.trainer import Watcher
from prefnet.inference.training import FOLDS, SharedTraining, Trained
from prefnet.learning.sampling import fit_by_chain
from prefnet.learning.survey import Survey
from prefnet.models.calling import seeded
from prefnet.models.link import Link
from prefnet.models.network import Network
from prefnet.models.shared import UTILITIES
from solvers.errors import PrefnetError, quote

_LEARNING_RATE = 0.01
_WEIGHT_DECAY = 0.2  # of the built-in networks. In a user's, it could shrink a coefficient.
_BATCH_SIZES = (128, 512)  # within these, a pass is about `_STEPS_A_PASS` steps
_STEPS_A_PASS = 25
_HELD_OUT = 500  # sets, over all members
_PASSES = 200  # for too few judgments to hold any out
_OPTIMIZERS: dict[str, OptimizerFactory] = {
    "adam": partial(torch.optim.Adam, lr=_LEARNING_RATE),
    "lbfgs": partial(torch.optim.LBFGS, max_iter=5, line_search_fn="strong_wolfe"),
    "polak-ribiere": PolakRibiere,
}


def fit_shared(survey: Survey, model: Any) -> PreferenceModel:
    settings = survey.settings
    network = survey.network(model)
    if survey.people > 1 and not (settings.pooling or network.latent):
        raise PrefnetError(
            "Everybody shares this model's weights, so pooling=False has no meaning for it. Fit "
            "each person's data alone, or give a Utility `latent` numbers."
        )
    if network.name == "logit" and not settings.given("trainer", "members", "batch_size", "loss"):
        return fit_by_chain(survey, network, survey.panels(survey.rating_link()))
    if network.latent and settings.loss:
        raise PrefnetError("latent numbers are sampled from the likelihood, so leave out loss.")
    is_scaled = network.latent or len(survey.kinds) > 1
    link = survey.rating_link() if is_scaled else Link()
    panels = survey.panels(link)

    def model_at(weights: torch.Tensor, scale: float = 1.0) -> PreferenceModel:
        latent = weights.new_zeros(len(weights), 1, network.latent)
        part = Posterior(network, survey.encoding, weights[:, : network.size], latent, scale=scale)
        gains = link(weights[:, network.size :], torch.ones_like(weights[:, 0]))
        return survey.model(part, {"engine": "trainer"}, float(gains.mean()))

    watcher = settings.watcher(lambda progress: model_at(progress.weights))
    trained = train(survey, network, panels, settings.max_iter, watcher)
    if network.latent:
        return fit_by_chain(survey, network, panels, trained.weights)
    fitted = model_at(trained.weights, trained.scale)
    fitted.diagnostics["converged"] = trained.has_converged
    if not survey.has_ratings:
        return fitted
    error = fitted.score(survey.data.parts[-1])["loss"] ** 0.5
    return replace(fitted, predictor=replace(fitted.predictor, noise=np.array([error])))


def train(
    survey: Survey,
    network: Network,
    panels: list[Panel],
    passes: int | None,
    watcher: Watcher | None,
) -> Trained:
    """For so many `passes`, or else until held-out judgments say to stop."""
    settings = survey.settings
    is_built_in = network.name in UTILITIES
    sets = len(survey.data.person)
    if settings.trainer is None:
        decay = _WEIGHT_DECAY if is_built_in else 0.01
        factory: OptimizerFactory = partial(QuickAdamW, lr=_LEARNING_RATE, weight_decay=decay)
        batch_size = settings.batch_size or int(np.clip(sets // _STEPS_A_PASS, *_BATCH_SIZES))
    elif settings.trainer == "levenberg-marquardt":
        raise PrefnetError(f'{quote(settings.trainer)} cannot train this model; try "lbfgs".')
    else:
        factory = settings.trainer if callable(settings.trainer) else _OPTIMIZERS[settings.trainer]
        batch_size = settings.batch_size or sets
    start = partial(OptimizerTrainer, factory=factory, batch_size=batch_size, seed=settings.seed)
    stops_early = passes is None and max(map(len, survey.kinds)) >= 4 * FOLDS
    # With few data, one member's held-out sets would say at random when to stop.
    needed = math.ceil(_HELD_OUT * FOLDS / sets) if stops_early and not network.latent else 1
    members = settings.members or (FOLDS if is_built_in else min(FOLDS, needed))
    links = [panel.term.likelihood.link for panel in panels]
    weights = normal_prior(network, links)[0].repeat(members, 1)
    if settings.start == "reset":
        generator = torch.Generator().manual_seed(settings.seed)
        weights[:, : network.size] = network.draw(members, generator)
    training = SharedTraining(start, network, panels, weights, survey.rng, watcher)
    with seeded(settings.seed):
        if stops_early:
            return training.until_held_out_worsens()
        return training.for_passes(passes or _PASSES)
