"""`fit`, and the one place that decides which model and which engine it uses."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from prefnet.data import splits
from prefnet.data.attributes import is_outside
from prefnet.data.preferences import Preferences
from prefnet.data.zeros import (
    codes_none_as_zeros,
    has_level_for_none,
    with_zeros_as_none,
    without_level_for_none,
)
from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.module import FittedModule
from prefnet.inference.trainers.optimizers import OptimizerFactory
from prefnet.learning import doubts, interactions
from prefnet.learning.checkpoint import Checkpoint
from prefnet.learning.fingerprint import fingerprint
from prefnet.learning.monitor import Fit, Monitor
from prefnet.learning.personal import PersonalFit
from prefnet.learning.sampling import fit_tastes
from prefnet.learning.settings import OF_TRAINING, Settings, Step
from prefnet.learning.shared import fit_shared, fits_at_once, is_sampled
from prefnet.learning.survey import Survey
from prefnet.likelihoods.own_loss import Answers, Elementwise, SetLoss
from prefnet.models import NAMES, Architecture, build_network
from prefnet.models.network import Network
from prefnet.models.shared import UTILITIES, is_utility
from solvers import checks
from solvers.errors import PrefnetError, quote
from solvers.reading.text import FilePath

_MOST_PERSONAL_SETS = 5000  # beyond which the Jacobians of one person's networks grow too large


@torch.inference_mode(False)
def fit(
    data: Preferences,
    model: Architecture = "auto",
    *,
    seed: int = 0,
    hidden: Sequence[int] | None = None,
    trainer: str | OptimizerFactory | None = None,
    max_iter: int | None = None,
    members: int | None = None,
    pooling: bool = True,
    device: Any = "cpu",
    logdir: FilePath | None = None,
    validation: Preferences | None = None,
    batch_size: int | None = None,
    loss: Elementwise | None = None,
    start: str = "reset",
    set_loss: Callable[[Tensor, Answers], Tensor] | None = None,
    patience: int | None = None,
    callback: Callable[[Step], Any] | None = None,
    checkpoint: FilePath | None = None,
) -> PreferenceModel:
    """Learn a model of each person in `data`.

    Args:
        data: The judgments.
        model: "tastes" is an additive model of a population. "logit", "mlp", "attention" and a
            `Utility` have weights that everybody shares. "concave", "monotone" and "ffann" are
            networks for each person, over plain numbers from 0 (worst) to 1 (best). So is a torch
            module from (..., k) to (...), or a function from k to one; on other data it is shared,
            and gets each option's features and covariates. "auto" is "concave" for ratings of
            plain numbers and for one person's comparisons of them, and otherwise "tastes". It adds
            an "mlp" as far as held-out judgments support that.
        seed: The same seed and data give the same model.
        hidden: The widths of the hidden layers of "ffann"; [6] by default.
        trainer: A full-batch trainer's name, or a function from parameters to a torch optimiser,
            or to one and its scheduler.
        max_iter: The most iterations: for a torch optimiser passes over the data, and for a
            sampler sweeps. Without it, shared weights stop training when held-out judgments worsen.
        members: The networks in an ensemble: 5 for each person, or 1 of "ffann"; 8 of "mlp" or
            "attention"; up to 8 of your own with shared weights.
        pooling: Whether people borrow strength from the population.
        device: A torch device.
        logdir: A folder for TensorBoard events.
        validation: Held-out judgments, which are scored after each pass.
        batch_size: Ratings or sets in a mini-batch, for "adam" or a torch optimiser.
        loss: Your own elementwise `loss(predicted, target)`. It sees ratings on their own scale,
            and for a comparison the log-odds and 1, or 0.5 for a tie.
        start: "given" keeps the module's weights, and "reset" draws new ones.
        set_loss: Your own `set_loss(values, answers)`, from `values` (sets, options) to (sets,).
            `answers` has `chosen`, `places` and `available`, in the shape of `values`.
        patience: Stop after so many passes without a lower validation loss, and keep the best
            weights. Without `validation`, an eighth of the data is held out for that.
        callback: Called after each pass with a step, which has `epoch`, `loss` and
            `validation_loss`. If it returns True, training stops.
        checkpoint: A file from which the same call goes on after an interruption.

    Example:
        >>> Z = np.random.default_rng(0).random((30, 2))
        >>> model = prefnet.fit(prefnet.Preferences.ratings(Z, Z @ [1, 3]))
        >>> model.predict([[0.5, 0.5]]).round(1)
        array([2.])
    """
    for name, part in (("data", data), ("validation", data if validation is None else validation)):
        if not isinstance(part, Preferences):
            raise PrefnetError(
                f"{name} must come from Preferences, such as Preferences.ratings or .from_frame."
            )
    settings = Settings.of(
        seed=seed,
        hidden=hidden,
        trainer=trainer,
        max_iter=max_iter,
        members=members,
        pooling=pooling,
        device=device,
        batch_size=batch_size,
        loss=loss,
        start=start,
        set_loss=set_loss,
        patience=patience,
        callback=callback,
    )
    check_options(data, model, settings)
    if patience and validation is None:
        is_held = splits.for_stopping(data.person, seed)
        data, validation = data.only(~is_held), data.only(is_held)
    parts = {"training": data} | ({} if validation is None else {"validation": validation})
    parts = with_none_recognised(parts, model)
    saved = None
    if checkpoint is not None:
        known = fingerprint(
            list(parts.values()), model, own_network(parts["training"], model), settings
        )
        saved = Checkpoint(checkpoint, known, settings.device)
    (fitted,) = fit_together(model, Monitor(settings, [Fit(parts, seed, logdir)], saved))
    return fitted


def with_none_recognised(parts: dict[str, Preferences], model: Any) -> dict[str, Preferences]:
    """Zeros become "none of these", unless that would change the model or its inputs.

    That option has a constant of its own, so it needs no level too.
    """
    data = parts["training"]
    if has_level_for_none(data):
        return {name: without_level_for_none(part) for name, part in parts.items()}
    if not codes_none_as_zeros(data):
        return parts
    if isinstance(model, str) and not data.is_plain:
        doubts.warn('The option whose numbers are all 0 was taken to be "none of these".')
        return {name: with_zeros_as_none(part) for name, part in parts.items()}
    doubts.warn(
        'Many sets have an option whose numbers are all 0. If that is "none of these", leave its '
        "cells blank, or part-worths and willingness to pay will be wrong."
    )
    return parts


def check_options(data: Preferences, model: Any, settings: Settings) -> None:
    if isinstance(model, str):
        checks.one_of(model, "model", ("auto", "tastes", *NAMES, *UTILITIES))
        if settings.start == "given":
            raise PrefnetError('start="given" needs a module as model, and this one is a name.')
    if settings.hidden is not None and not (isinstance(model, str) and model == "ffann"):
        raise PrefnetError('hidden applies to model="ffann" only.')
    if isinstance(settings.loss, SetLoss) and data.sets.is_rating.any():
        raise PrefnetError("set_loss is for choices, rankings and pairs. For ratings, use loss.")


def has_shared_weights(data: Preferences, model: Any) -> bool:
    if isinstance(model, str | FittedModule):
        return isinstance(model, str) and model in UTILITIES
    return not data.is_plain or is_utility(model, len(data.attributes))


def unused_options(model: Any) -> tuple[str, ...]:
    """Those that `model` has no use for, and that a comparison therefore keeps from it."""
    name = model if isinstance(model, str) else None
    unused = [] if name == "ffann" else ["hidden"]
    if name in ("auto", "tastes"):
        unused += [*OF_TRAINING, "set_loss", *(["members"] if name == "tastes" else [])]
    return (*unused, *(["start"] if name else []))


def batch_limit(data: Preferences, model: Any, settings: Settings) -> int:
    """How many fits to such `data` should train as one batch."""
    if not has_shared_weights(data, model) or is_sampled(model, settings):
        return 1
    return fits_at_once(_shared_network(data, model), settings, *data.sets.places.shape)


def batch_kind(data: Preferences, model: Any) -> Hashable:
    """Fits can share a batch only if this is the same for their training `data`."""
    if isinstance(model, str) and model != "logit":
        return data  # the network is built on their quantiles
    shapes = [(p.is_rated, p.sets.places.shape[1], p.sets.is_ranking.any()) for p in data.parts]
    has_none = is_outside(data.points, data.attributes).any()
    none = (has_none, codes_none_as_zeros(data), has_level_for_none(data))
    return data.attributes, data.covariates, none, *shapes


def _shared_network(data: Preferences, model: Any) -> Network:
    return Survey(data, Monitor(Settings(), [], None)).network(model)


def own_network(data: Preferences, model: Any) -> Network | None:
    """The network that `fit` makes of the user's own `model`; None for a name."""
    if isinstance(model, str):
        return None
    if has_shared_weights(data, model):
        return _shared_network(data, model)
    architecture = model.architecture() if isinstance(model, FittedModule) else model
    return build_network(architecture, len(data.objectives))


@torch.inference_mode(False)
def fit_together(model: Any, monitor: Monitor) -> list[PreferenceModel]:
    """A model for each of the monitor's fits. Only shared, trained weights allow several."""
    with monitor.opened(model):
        survey_of = cache(lambda data: Survey(data, monitor))
        surveys = [survey_of(fit.parts["training"]) for fit in monitor.fits]
        if has_shared_weights(surveys[0].data, model):
            doubts.check_directions(surveys[0])
            models = fit_shared(surveys, model)
        else:
            models = [_fit_people(surveys[0], model)]
        if not isinstance(model, str):
            for survey, fitted in zip(surveys, models, strict=True):
                doubts.refuse_unless_finite(survey, fitted)
        doubts.warn_if_unsettled(models[0].diagnostics)
        monitor.finish(models)
    return models


def _fit_people(survey: Survey, model: Any) -> PreferenceModel:
    data = survey.data
    settings = survey.settings
    is_default = isinstance(model, str) and model == "auto"
    if is_default:
        model = _default(survey)
    name = model if isinstance(model, str) else None
    if name in NAMES and not data.is_plain:
        raise PrefnetError(
            f"{quote(name)} takes one kind of judgment, of numbers with known directions. For "
            'categories, free attributes, covariates or a "none" option, use "tastes" or "mlp".'
        )
    if isinstance(model, FittedModule) and not data.is_plain:
        raise PrefnetError("A model from as_module can go on only with plain numbers.")
    if name == "tastes":
        return _fit_population(survey, is_default)
    if isinstance(model, FittedModule) and len(model.predictor.parts) > 1:
        doubts.warn("Only the concave part of this model is fitted again, and not its network.")
    personal = PersonalFit(data, model, survey.monitor)
    is_useful = not personal.learner.network.is_increasing or doubts.check_directions(survey)
    fitted = personal.run()
    # The concave network has interactions of its own, and a rating has no context.
    is_untuned = is_default and not settings.given(*OF_TRAINING)
    if is_untuned and not data.is_rated and interactions.can_be_learned(survey):
        panels = interactions.left_out_panels(survey, fitted)
        fitted = interactions.with_interactions(survey, fitted, panels)
    if not is_useful:
        doubts.warn_of_chance(survey, fitted)
    return fitted


def _fit_population(survey: Survey, is_default: bool) -> PreferenceModel:
    unfit = OF_TRAINING if is_default else (*OF_TRAINING, "members")
    if option := survey.settings.given(*unfit):
        raise PrefnetError(f'"tastes" is sampled, so it takes no {option}. Try model="mlp".')
    doubts.check_directions(survey)
    fitted = fit_tastes(survey)
    panels = interactions.left_out_panels(survey, fitted)
    if is_default and interactions.can_be_learned(survey):
        fitted = interactions.with_interactions(survey, fitted, panels)
    if not interactions.beats_chance(panels):
        doubts.warn_of_chance(survey, fitted)
    return fitted


def _default(survey: Survey) -> str:
    data = survey.data
    is_large = np.bincount(data.person).max() > _MOST_PERSONAL_SETS
    if data.is_plain and (data.is_rated or not (survey.is_pooled or is_large)):
        return "concave"
    if data.is_plain and (option := survey.settings.given(*OF_TRAINING)):
        doubts.warn(
            f'The default for these data is "tastes", which takes no {option}, so "concave" is '
            'fitted instead. Pass model="concave" to ask for that.'
        )
        return "concave"
    return "tastes"
