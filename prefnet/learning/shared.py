"""Fitting a network whose weights everybody shares: a `Utility`, or a plain module as one."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np
import torch
from torch import Tensor

from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.posterior import Posterior
from prefnet.inference.cross_fitting import FOLDS, MOST_STEPS, CrossFitting
from prefnet.inference.loss import normal_prior
from prefnet.inference.panels import Panel
from prefnet.inference.trainers import PolakRibiere, warn_of_unused_modes
from prefnet.inference.trainers.adam import QuickAdamW, adam_for
from prefnet.inference.trainers.optimizers import OptimizerFactory
from prefnet.inference.trainers.torch_optimizer import OptimizerTrainer
from prefnet.inference.training import SharedTraining, TrainedMembers
from prefnet.learning.monitor import ModelsAt
from prefnet.learning.progress import progress_bar
from prefnet.learning.sampling import fit_by_chain
from prefnet.learning.settings import FitSettings
from prefnet.learning.survey import Survey, SurveyEngine
from prefnet.likelihoods.base import Term
from prefnet.models.checking import check_training
from prefnet.models.link import Link
from prefnet.models.network import Network
from prefnet.models.shared import SharedNetwork
from prefnet.models.spec import UTILITIES
from prefnet.torch_state import seeded
from solvers.errors import PrefnetError, quote

_WEIGHT_DECAY = 0.2  # of the built-in networks. In a user's, it could shrink a coefficient.
_BATCH_SIZES = (128, 512)  # within these, a pass is about `_STEPS_A_PASS` steps
_STEPS_A_PASS = 25
_HELD_OUT = 500  # sets, over all members
_PASSES = 200  # for too few judgments to hold any out
_PATIENT_PASSES = 1000
# Options × weights in one step of all models. Beyond it, arithmetic outweighs all overhead.
_BATCHED_WORK = 2**29
_BATCHED_NUMBERS = 2**26  # in all models' copies of the data
_FULL_BATCH: dict[str, OptimizerFactory] = {
    "lbfgs": partial(torch.optim.LBFGS, max_iter=5, line_search_fn="strong_wolfe"),
    "polak-ribiere": PolakRibiere,
}


class TrainerEngine(SurveyEngine):
    def network(self, surveys: list[Survey]) -> Network:
        return surveys[0].network(self.spec)

    def infer(self, network: Network, surveys: list[Survey]) -> list[PreferenceModel]:
        settings = surveys[0].settings
        if self.spec.is_own:
            check_training(network, has_modes=_trains_modes(settings))
        if not _trains_modes(settings):
            warn_of_unused_modes(network, quote(settings.trainer))
        elif isinstance(network, SharedNetwork) and any(map(_has_padding, surveys)):
            network.leave_out_padding()
        return _trained_models(network, surveys)

    def fits_at_once(self, survey: Survey) -> int:
        network, settings = self.network([survey]), survey.settings
        if network.latent or not network.is_batched or settings.callback:
            return 1
        sets, width = survey.data.sets.places.shape
        is_cross_fitted = settings.max_iter is None and settings.patience is None
        rows = width * min(sets, _optimizer(settings, network, sets)[1])
        members = _members(settings, network, sets, is_cross_fitted)
        by_work = _BATCHED_WORK // (members * rows * network.size)
        by_memory = _BATCHED_NUMBERS // (members * sets * width * network.inputs)
        return max(1, min(by_work, by_memory))


def _trains_modes(settings: FitSettings) -> bool:
    """A named trainer on all the data at once keeps Dropout and BatchNorm in evaluation mode."""
    is_mini_batch_adam = settings.trainer == "adam" and settings.batch_size is not None
    return is_mini_batch_adam or not isinstance(settings.trainer, str)


def _has_padding(survey: Survey) -> bool:
    return not all(survey.data.sets.only(kind).available.all() for kind in survey.kinds)


def _trained_models(network: Network, surveys: list[Survey]) -> list[PreferenceModel]:
    survey = surveys[0]
    settings = survey.settings
    if network.latent and settings.loss:
        raise PrefnetError("latent numbers are sampled from the likelihood, so leave out loss.")
    is_scaled = network.latent or len(survey.kinds) > 1
    link = survey.rating_link() if is_scaled else Link()
    panels_of = cache(lambda own: own.panels(link))
    panels = [
        kind[0]._replace(term=Term.stacked([panel.term for panel in kind]))
        for kind in zip(*map(panels_of, surveys), strict=True)
    ]
    training = training_of(survey, network, panels, settings.max_iter)

    def model_at(own: Survey, weights: Tensor, scale: float = 1.0) -> PreferenceModel:
        latent = training.recent.flatten(0, 1) if network.latent else weights[:, None, :0]
        part = Posterior(network, own.encoding, weights[:, : network.size], latent, scale=scale)
        gains = link(weights[:, network.size :], torch.ones_like(weights[:, 0]))
        return own.model(part, {"engine": "trainer"}, float(gains.mean()))

    def models_at(weights: Tensor) -> list[PreferenceModel]:
        return list(map(model_at, surveys, weights.chunk(len(surveys))))

    trained = train(survey, training, settings.max_iter, models_at)
    if network.latent:
        people = training.recent[0, :, :-1]
        return [fit_by_chain(survey, network, panels, trained[0].weights, people)]
    models = []
    for own, members in zip(surveys, trained, strict=True):
        fitted = model_at(own, members.weights, members.scale)
        fitted.diagnostics["converged"] = members.has_converged
        if own.has_ratings:
            error = fitted.score(own.data.parts[-1])["loss"] ** 0.5
            fitted = replace(fitted, predictor=replace(fitted.predictor, noise=np.array([error])))
        models.append(fitted)
    return models


def training_of(
    survey: Survey,
    network: Network,
    panels: list[Panel],
    passes: int | None,
    members: int | None = None,
) -> SharedTraining:
    """The run that trains a shared network.

    Without `passes` or patience, each member holds out judgments that say when to stop.

    The user's number of members goes before `members`.
    """
    settings = survey.settings
    fits = survey.monitor.fits
    counts = torch.stack([(panel.term.likelihood.weights > 0).sum(dim=1) for panel in panels])
    sets = int(counts.sum(dim=0).max())
    factory, batch_size = _optimizer(settings, network, sets)
    most = int(counts.amin(dim=1).max())
    is_cross_fitted = passes is None and settings.patience is None and most >= 4 * FOLDS
    members = settings.members or members or _members(settings, network, sets, is_cross_fitted)
    links = [panel.term.likelihood.link for panel in panels]
    weights = normal_prior(network, links)[0].repeat(len(fits), members, 1)
    if settings.start == "reset":
        for fit, own in zip(fits, weights, strict=True):
            own[:, : network.size] = network.draw(members, torch.Generator().manual_seed(fit.seed))
    start = partial(
        OptimizerTrainer,
        factory=factory,
        batch_size=batch_size,
        seed=settings.seed,
        apart=len(fits) > 1,
        has_modes=_trains_modes(settings),
    )
    if is_cross_fitted:
        return CrossFitting(start, network, panels, weights, survey.rng, settings.effort)
    return SharedTraining(start, network, panels, weights, survey.rng)


@torch.no_grad()
def train(
    survey: Survey, training: SharedTraining, passes: int | None, models_at: ModelsAt
) -> list[TrainedMembers]:
    is_cross_fitted = isinstance(training, CrossFitting)
    passes = passes or (_PATIENT_PASSES if survey.settings.patience else _PASSES)
    training.trainer.plan(passes)
    total = None if is_cross_fitted or survey.settings.patience else passes
    with seeded(survey.settings.seed), progress_bar(total) as advance:
        drive = survey.monitor.driver(models_at, tell=advance)
        drive(training, MOST_STEPS if is_cross_fitted else passes)
        return training.trained()


def _members(settings: FitSettings, network: Network, sets: int, is_cross_fitted: bool) -> int:
    # With few data, one member's held-out sets would say at random when to stop.
    needed = math.ceil(_HELD_OUT * FOLDS / sets) if is_cross_fitted and not network.latent else 1
    return settings.members or (FOLDS if network.name in UTILITIES else min(FOLDS, needed))


def _optimizer(settings: FitSettings, network: Network, sets: int) -> tuple[OptimizerFactory, int]:
    """The optimiser's factory, with the size of a batch."""
    if settings.trainer is None:
        decay = _WEIGHT_DECAY if network.name in UTILITIES else 0.01
        usual = int(np.clip(sets // _STEPS_A_PASS, *_BATCH_SIZES))
        factory = partial(QuickAdamW, lr=network.learning_rate, weight_decay=decay)
        return factory, settings.batch_size or usual
    if settings.trainer == "levenberg-marquardt":
        raise PrefnetError(f'{quote(settings.trainer)} cannot train this model; try "lbfgs".')
    named = _FULL_BATCH | {"adam": adam_for(network)}
    own = settings.trainer if callable(settings.trainer) else named[settings.trainer]
    return own, settings.batch_size or sets
