"""Fitting a network whose weights everybody shares: a `Utility`, or a plain module as one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.posterior import Posterior
from prefnet.inference.cross_fitting import FOLDS, MOST_STEPS, CrossFitting
from prefnet.inference.gibbs import Panel
from prefnet.inference.loss import normal_prior
from prefnet.inference.trainers import PolakRibiere
from prefnet.inference.trainers.adam import QuickAdamW
from prefnet.inference.trainers.optimizers import OptimizerFactory
from prefnet.inference.trainers.torch_optimizer import OptimizerTrainer
from prefnet.inference.training import SharedTraining, Trained
from prefnet.learning.sampling import fit_by_chain
from prefnet.learning.settings import OF_TRAINING, Settings
from prefnet.learning.survey import Survey
from prefnet.models.calling import seeded
from prefnet.models.checking import check_training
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
_PATIENT_PASSES = 1000
# Options × weights in one step of all models. Beyond it, arithmetic outweighs all overhead.
_BATCHED_WORK = 2**29
_OPTIMIZERS: dict[str, OptimizerFactory] = {
    "adam": partial(torch.optim.Adam, lr=_LEARNING_RATE),
    "lbfgs": partial(torch.optim.LBFGS, max_iter=5, line_search_fn="strong_wolfe"),
    "polak-ribiere": PolakRibiere,
}


def is_sampled(model: Any, settings: Settings) -> bool:
    return (
        isinstance(model, str) and model == "logit" and not settings.given(*OF_TRAINING, "members")
    )


def fit_shared(survey: Survey, model: Any) -> list[PreferenceModel]:
    """A model for each of the monitor's fits. Only trained weights can have several."""
    settings = survey.settings
    network = survey.network(model)
    if survey.people > 1 and not (settings.pooling or network.latent):
        raise PrefnetError(
            "Everybody shares this model's weights, so pooling=False has no meaning for it. Fit "
            "each person's data alone, or give a Utility `latent` numbers."
        )
    if is_sampled(model, settings):
        return [fit_by_chain(survey, network, survey.panels(survey.rating_link()))]
    if network.latent and settings.loss:
        raise PrefnetError("latent numbers are sampled from the likelihood, so leave out loss.")
    if not isinstance(model, str):
        check_training(network)
    is_scaled = network.latent or len(survey.kinds) > 1
    link = survey.rating_link() if is_scaled else Link()
    panels = survey.panels(link)
    training = training_of(survey, network, panels, settings.max_iter)

    def model_at(weights: Tensor, scale: float = 1.0) -> PreferenceModel:
        latent = training.recent.flatten(0, 1) if network.latent else weights[:, None, :0]
        part = Posterior(network, survey.encoding, weights[:, : network.size], latent, scale=scale)
        gains = link(weights[:, network.size :], torch.ones_like(weights[:, 0]))
        return survey.model(part, {"engine": "trainer"}, float(gains.mean()))

    trained = train(survey, training, settings.max_iter, model_at)
    if network.latent:
        return [fit_by_chain(survey, network, panels, trained[0].weights)]
    models = []
    for fit, own in zip(survey.monitor.fits, trained, strict=True):
        fitted = model_at(own.weights, own.scale)
        fitted.diagnostics["converged"] = own.has_converged
        if survey.has_ratings:
            error = fitted.score(fit.parts["training"].parts[-1])["loss"] ** 0.5
            fitted = replace(fitted, predictor=replace(fitted.predictor, noise=np.array([error])))
        models.append(fitted)
    return models


def training_of(
    survey: Survey, network: Network, panels: list[Panel], passes: int | None
) -> SharedTraining:
    """Without `passes` or patience, each member holds out judgments that say when to stop."""
    settings = survey.settings
    fits = survey.monitor.fits
    everything = np.ones(len(survey.data.person), dtype=bool)
    masks = np.array([everything if fit.is_training is None else fit.is_training for fit in fits])
    sets = int(masks.sum(axis=1).max())
    factory, batch_size = _optimizer(settings, network, sets)
    most = max(masks[:, index].sum(axis=1).min() for index in survey.kinds)
    is_cross_fitted = passes is None and settings.patience is None and most >= 4 * FOLDS
    members = _members(settings, network, sets, is_cross_fitted)
    links = [panel.term.likelihood.link for panel in panels]
    weights = normal_prior(network, links)[0].repeat(len(fits), members, 1)
    if settings.start == "reset":
        for fit, own in zip(fits, weights, strict=True):
            own[:, : network.size] = network.draw(members, torch.Generator().manual_seed(fit.seed))
    counted = [
        torch.as_tensor(masks[:, index].repeat(members, axis=0), device=weights.device)
        for index in survey.kinds
    ]
    options = {"factory": factory, "batch_size": batch_size, "apart": len(fits) > 1}
    start = partial(OptimizerTrainer, seed=settings.seed, **options)  # type: ignore[arg-type]
    kind = CrossFitting if is_cross_fitted else SharedTraining
    return kind(start, network, panels, weights, counted, survey.rng)


@torch.no_grad()
def train(
    survey: Survey,
    training: SharedTraining,
    passes: int | None,
    model_at: Callable[[Tensor], PreferenceModel],
) -> list[Trained]:
    """`model_at` makes a model of one fit's weights (members, p), to be scored as it trains."""
    is_cross_fitted = isinstance(training, CrossFitting)
    passes = passes or (_PATIENT_PASSES if survey.settings.patience else _PASSES)
    training.trainer.plan(passes)
    drive = survey.monitor.driver(lambda weights: list(map(model_at, weights.chunk(training.fits))))
    with seeded(survey.settings.seed):
        drive(training, MOST_STEPS if is_cross_fitted else passes)
        return training.trained()


def fits_at_once(network: Network, settings: Settings, sets: int, width: int) -> int:
    """How many fits to so many `sets` of `width` options are quicker as a batch than one by one."""
    if network.latent or not network.is_batched or settings.callback:
        return 1
    is_cross_fitted = settings.max_iter is None and settings.patience is None
    rows = width * min(sets, _optimizer(settings, network, sets)[1])
    work = rows * network.size * _members(settings, network, sets, is_cross_fitted)
    return max(1, _BATCHED_WORK // work)


def _members(settings: Settings, network: Network, sets: int, is_cross_fitted: bool) -> int:
    # With few data, one member's held-out sets would say at random when to stop.
    needed = math.ceil(_HELD_OUT * FOLDS / sets) if is_cross_fitted and not network.latent else 1
    return settings.members or (FOLDS if network.name in UTILITIES else min(FOLDS, needed))


def _optimizer(settings: Settings, network: Network, sets: int) -> tuple[OptimizerFactory, int]:
    """With the size of a batch."""
    if settings.trainer is None:
        decay = _WEIGHT_DECAY if network.name in UTILITIES else 0.01
        usual = int(np.clip(sets // _STEPS_A_PASS, *_BATCH_SIZES))
        factory = partial(QuickAdamW, lr=_LEARNING_RATE, weight_decay=decay)
        return factory, settings.batch_size or usual
    if settings.trainer == "levenberg-marquardt":
        raise PrefnetError(f'{quote(settings.trainer)} cannot train this model; try "lbfgs".')
    own = settings.trainer if callable(settings.trainer) else _OPTIMIZERS[settings.trainer]
    return own, settings.batch_size or sets
