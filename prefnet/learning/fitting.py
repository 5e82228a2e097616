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
from prefnet.fitted.ranges import diagnostic_warnings
from prefnet.inference.trainers.optimizers import OptimizerFactory
from prefnet.learning import fit_warnings, forms, interactions
from prefnet.learning.checkpoint import Checkpoint
from prefnet.learning.fingerprint import fingerprint
from prefnet.learning.linearising import with_ranges
from prefnet.learning.monitor import Monitor
from prefnet.learning.personal import EnsembleEngine
from prefnet.learning.sampling import ChainEngine
from prefnet.learning.settings import OF_TRAINING, FitSettings, FitTask, Step
from prefnet.learning.shared import TrainerEngine
from prefnet.learning.survey import Survey, SurveyEngine
from prefnet.likelihoods.own_loss import Answers, Elementwise, SetLoss
from prefnet.likelihoods.terms import LAPSE
from prefnet.models.additive import Additive
from prefnet.models.linear import Linear
from prefnet.models.network import Network
from prefnet.models.spec import Architecture, Spec, resolve
from solvers.errors import PrefnetError
from solvers.reading.text import FilePath

_MOST_PERSONAL_SETS = 5000  # beyond which the Jacobians of one person's networks grow too large
_MOST_WIDE_SETS = 200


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
    lapse: float | None = None,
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
        lapse: The probability that a pick is random: by default 0 for "logit", and else 0.005.

    Returns:
        A `PreferenceModel`, whose `diagnostics` say whether it converged.

    Raises:
        PrefnetError: If the model or an option does not fit the data, or your own module cannot be
            trained.
        StorageError: If the checkpoint is damaged.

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
    settings = FitSettings.of(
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
        lapse=lapse,
    )
    spec = resolve(model, len(data.attributes))
    check_options(data, spec, settings)
    if patience and validation is None:
        is_held = splits.for_stopping(data.person, seed)
        data, validation = data.only(~is_held), data.only(is_held)
    parts = {"training": data} | ({} if validation is None else {"validation": validation})
    parts = with_none_recognised(parts, spec)
    saved = None
    if checkpoint is not None:
        network = own_network(parts["training"], spec)
        known = fingerprint(list(parts.values()), model, network, settings)
        saved = Checkpoint(checkpoint, known, settings.device)
    (fitted,) = fit_together(spec, Monitor(settings, [FitTask(parts, seed, logdir)], saved))
    return with_ranges(fitted, parts["training"], settings.loss is not None)


def with_none_recognised(parts: dict[str, Preferences], spec: Spec) -> dict[str, Preferences]:
    """Zeros become "none of these", unless that would change the model or its inputs.

    That option has a constant of its own, so it needs no level too.
    """
    data = parts["training"]
    if has_level_for_none(data):
        return {name: without_level_for_none(part) for name, part in parts.items()}
    if not codes_none_as_zeros(data):
        return parts
    if not (spec.is_own or data.is_plain):
        fit_warnings.warn('The option whose numbers are all 0 was taken to be "none of these".')
        return {name: with_zeros_as_none(part) for name, part in parts.items()}
    fit_warnings.warn(
        'Many sets have an option whose numbers are all 0. If that is "none of these", leave its '
        "cells blank, or part-worths and willingness to pay will be wrong."
    )
    return parts


def check_options(data: Preferences, spec: Spec, settings: FitSettings) -> None:
    forms.check_width(data, _is_sampled(spec, settings))
    if settings.start == "given" and not spec.is_own:
        raise PrefnetError('start="given" needs a module as model, and this one is a name.')
    if settings.hidden is not None and spec.name != "ffann":
        raise PrefnetError('hidden applies to model="ffann" only.')
    if isinstance(settings.loss, SetLoss) and data.sets.is_rating.any():
        raise PrefnetError("set_loss is for choices, rankings and pairs. For ratings, use loss.")


def unused_options(spec: Spec) -> tuple[str, ...]:
    """The options that the model has no use for, and that a comparison therefore keeps from it."""
    unused = [] if spec.name == "ffann" else ["hidden"]
    if spec.name in ("auto", "tastes"):
        unused += [*OF_TRAINING, "set_loss", *(["members"] if spec.name == "tastes" else [])]
    return (*unused, *([] if spec.is_own else ["start"]))


def _is_sampled(spec: Spec, settings: FitSettings) -> bool:
    """Whether a chain fits it. So far, "auto" stands for "tastes"."""
    is_untrained_logit = spec.name == "logit" and not settings.given(*OF_TRAINING, "members")
    return spec.name in ("auto", "tastes") or is_untrained_logit


def _survey_of(data: Preferences, spec: Spec, monitor: Monitor) -> Survey:
    if monitor.is_legacy:
        return Survey(data, monitor)
    settings = monitor.settings
    usual = 0.0 if spec.name == "logit" else LAPSE
    only_coded = forms.wide_categories(data) if _is_sampled(spec, settings) else ()
    return Survey(data, monitor, usual if settings.lapse is None else settings.lapse, only_coded)


def engine_for(spec: Spec, data: Preferences, settings: FitSettings) -> SurveyEngine:
    if spec.name != "auto" and _is_sampled(spec, settings):
        return ChainEngine(spec)
    return TrainerEngine(spec) if spec.shares_weights(data.is_plain) else EnsembleEngine(spec)


def batch_limit(data: Preferences, spec: Spec, settings: FitSettings) -> int:
    """How many fits to such `data` should train as one batch."""
    survey = _survey_of(data, spec, Monitor(settings, [], None))
    return engine_for(spec, data, settings).fits_at_once(survey)


def batch_kind(data: Preferences, spec: Spec) -> Hashable:
    """Fits can share a batch only if this is the same for their training `data`."""
    if spec.name not in (None, "logit"):
        return data  # the network is built on their quantiles
    shapes = [(p.is_rated, p.sets.places.shape[1], p.sets.is_ranking.any()) for p in data.parts]
    has_none = is_outside(data.points, data.attributes).any()
    none = (has_none, codes_none_as_zeros(data), has_level_for_none(data))
    return data.attributes, data.covariates, none, *shapes


def own_network(data: Preferences, spec: Spec) -> Network | None:
    """The network that `fit` makes of the user's own model; None for a name."""
    if not spec.is_own:
        return None
    survey = Survey(data, Monitor(FitSettings(), [], None))
    return engine_for(spec, data, survey.settings).network([survey])


@torch.inference_mode(False)
def fit_together(spec: Spec, monitor: Monitor) -> list[PreferenceModel]:
    """A model for each of the monitor's fits, of which there are at most `batch_limit`."""
    with monitor.opened(spec.source):
        survey_of = cache(lambda data: _survey_of(data, spec, monitor))
        surveys = [survey_of(fit.parts["training"]) for fit in monitor.fits]
        models = _inferred(spec, surveys)
        if spec.is_own:
            for survey, fitted in zip(surveys, models, strict=True):
                fit_warnings.refuse_unless_finite(survey, fitted)
        # A brief chain was never meant for ranges, and those say so when they are read.
        is_silent = models[0].is_unpooled or models[0].diagnostics.get("brief")
        for message in () if is_silent else diagnostic_warnings(models[0].diagnostics):
            fit_warnings.warn(message)
        monitor.finish(models)
    return models


def _inferred(asked: Spec, surveys: list[Survey]) -> list[PreferenceModel]:
    survey = surveys[0]
    data, settings = survey.data, survey.settings
    is_default = asked.name == "auto"
    spec = resolve(_default(survey), len(data.attributes)) if is_default else asked
    unfit = OF_TRAINING if is_default else (*OF_TRAINING, "members")
    if spec.name == "tastes" and (option := settings.given(*unfit)):
        raise PrefnetError(f'"tastes" is sampled, so it takes no {option}. Try model="mlp".')
    engine = engine_for(spec, data, settings)
    network = engine.network(surveys)
    is_shared = spec.shares_weights(data.is_plain)
    if is_shared and survey.people > 1 and not (settings.pooling or network.latent):
        raise PrefnetError(
            "Everybody shares this model's weights, so pooling=False has no meaning for it. Fit "
            "each person's data alone, or give a Utility `latent` numbers."
        )
    is_free = isinstance(engine, EnsembleEngine) and not network.is_increasing
    has_signal = is_free or fit_warnings.check_directions(survey)
    models = engine.infer(network, surveys)
    if is_shared:
        return models
    return [_completed(survey, models[0], has_signal, is_default)]


def _completed(
    survey: Survey, fitted: PreferenceModel, has_signal: bool, is_default: bool
) -> PreferenceModel:
    """Add the default's network for interactions, and warn if the model has learned nothing."""
    is_additive = isinstance(fitted.network, Additive | Linear)
    # The concave network has interactions of its own, and a rating has no context.
    may_gain = is_additive or not (survey.data.is_rated or survey.settings.given(*OF_TRAINING))
    adds_network = is_default and may_gain and interactions.can_be_learned(survey)
    panels = interactions.left_out_panels(survey, fitted) if is_additive or adds_network else []
    if adds_network:
        fitted = interactions.with_interactions(survey, fitted, panels)
    if not (interactions.beats_chance(panels) if is_additive else has_signal):
        fit_warnings.warn_of_chance(survey, fitted)
    return fitted


def _default(survey: Survey) -> str:
    data = survey.data
    is_large = np.bincount(data.person).max() > _MOST_PERSONAL_SETS
    if len(data.objectives) > forms.MOST_TASTES and len(data.person) > _MOST_WIDE_SETS:
        return "tastes"  # which refuses so many, where "concave" would run out of memory
    if data.is_plain and (data.is_rated or not (survey.is_pooled or is_large)):
        return "concave"
    if data.is_plain and (option := survey.settings.given(*OF_TRAINING)):
        fit_warnings.warn(
            f'The default for these data is "tastes", which takes no {option}, so "concave" is '
            'fitted instead. Pass model="concave" to ask for that.'
        )
        return "concave"
    return "tastes"
