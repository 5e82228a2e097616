"""`fit`, and the one place that decides which model and which engine it uses."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from prefnet.data.preferences import Preferences
from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.module import FittedModule
from prefnet.fitted.posterior import checked_device
from prefnet.inference.trainers.torch_optimizer import OptimizerFactory
from prefnet.learning import doubts, interactions
from prefnet.learning.personal import PersonalFit
from prefnet.learning.sampling import fit_tastes
from prefnet.learning.settings import Settings
from prefnet.learning.shared import fit_shared
from prefnet.learning.survey import Survey
from prefnet.likelihoods.own_loss import Elementwise
from prefnet.models import NAMES, Architecture
from prefnet.models.shared import UTILITIES, is_utility
from solvers import checks
from solvers.errors import PrefnetError, quote
from solvers.reading.text import FilePath

_OF_TRAINING = ("trainer", "batch_size", "loss")  # options that a sampler has no use for
_MOST_PERSONAL_SETS = 5000  # beyond which the Jacobians of one person's networks grow too large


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
        trainer: A full-batch trainer's name, or a function from parameters to a torch optimiser.
        max_iter: The most iterations: for a torch optimiser passes over the data, and for a
            sampler sweeps. Without it, shared weights stop training when held-out judgments worsen.
        members: The networks in an ensemble: 5 for each person, or 1 of "ffann"; 8 of "mlp" or
            "attention"; up to 8 of your own with shared weights.
        pooling: Whether people borrow strength from the population.
        device: A torch device.
        logdir: A folder for TensorBoard events.
        validation: Held-out judgments, scored in those events.
        batch_size: Ratings or sets in a mini-batch, for "adam" or a torch optimiser.
        loss: Your own elementwise `loss(predicted, target)`. It sees ratings on their own scale,
            and for a comparison the log-odds and 1, or 0.5 for a tie.
        start: "given" keeps the module's weights, and "reset" draws new ones.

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
    training = (trainer, max_iter, batch_size, loss, start)
    settings = Settings(seed, hidden, members, bool(pooling), checked_device(device), *training)
    if isinstance(model, str):
        checks.one_of(model, "model", ("auto", "tastes", *NAMES, *UTILITIES))
        if start == "given":
            raise PrefnetError('start="given" needs a module as model, and this one is a name.')
    if hidden is not None and not (isinstance(model, str) and model == "ffann"):
        raise PrefnetError('hidden applies to model="ffann" only.')
    with contextlib.ExitStack() as stack:
        if logdir is not None:
            from prefnet.learning.tensorboard import FitLog

            log = stack.enter_context(contextlib.closing(FitLog(logdir, data, validation)))
            settings = replace(settings, log=log)
        fitted = _fit(Survey(data, settings), model)
        doubts.warn_if_unsettled(fitted.diagnostics)
        if settings.log:
            settings.log.model(fitted)
    return fitted


def _fit(survey: Survey, model: Any) -> PreferenceModel:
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
    if name != "tastes" and (not data.is_plain or is_utility(model, len(data.attributes))):
        doubts.check_directions(survey)
        return fit_shared(survey, model)
    if name == "tastes":
        return _fit_population(survey, is_default)
    if isinstance(model, FittedModule) and len(model.predictor.parts) > 1:
        doubts.warn("Only the concave part of this model is fitted again, and not its network.")
    personal = PersonalFit(data, model, settings)
    is_useful = not personal.learner.network.is_increasing or doubts.check_directions(survey)
    fitted = personal.run()
    # The concave network has interactions of its own, and a rating has no context.
    is_untuned = is_default and not settings.given(*_OF_TRAINING)
    if is_untuned and not data.is_rated and interactions.can_be_learned(survey):
        panels = interactions.left_out_panels(survey, fitted)
        fitted = interactions.with_interactions(survey, fitted, panels)
    if not is_useful:
        doubts.warn_of_chance(survey, fitted)
    return fitted


def _fit_population(survey: Survey, is_default: bool) -> PreferenceModel:
    unfit = _OF_TRAINING if is_default else (*_OF_TRAINING, "members")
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
    if data.is_plain and (option := survey.settings.given(*_OF_TRAINING)):
        doubts.warn(
            f'The default for these data is "tastes", which takes no {option}, so "concave" is '
            'fitted instead. Pass model="concave" to ask for that.'
        )
        return "concave"
    return "tastes"
