"""Fitting a few networks to each person, many people as one batch."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import torch
from torch import Tensor

from prefnet.data.batch import Batch
from prefnet.data.encoding import Encoding, Scaler
from prefnet.data.preferences import Preferences
from prefnet.fitted.building import RatingScale, fitted_model
from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.module import FittedModule
from prefnet.fitted.posterior import Posterior
from prefnet.inference.ensemble import Learner, Members, Prior
from prefnet.inference.pooling import population_prior
from prefnet.inference.runs import Run
from prefnet.inference.trainers import full_batch_trainer, training_for
from prefnet.learning import fit_warnings
from prefnet.learning.progress import progress_bar
from prefnet.learning.settings import FitSettings
from prefnet.learning.survey import Survey, SurveyEngine
from prefnet.likelihoods.base import Term
from prefnet.likelihoods.terms import likelihood_of
from prefnet.models import FFANN
from prefnet.models.checking import check_training
from prefnet.models.link import Link, LogitScale, Odds, RatingWarp
from prefnet.models.module import ModuleNetwork
from prefnet.models.network import Network
from prefnet.models.personal import Personal
from prefnet.models.softmin import SoftMinimum
from prefnet.models.spec import resolve
from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.statements.objective import signs_of

_MEMBERS = 5  # the fewest that give a usable spread
_NEAR = 0.1  # how far other members start from given weights, as a share of the prior's spread
_FIRST_SHARPNESS = 10.0  # log-odds between the worst option and the best
_BATCH = 2**20  # options × members × weights trained at once; more would fall out of the cache
_POPULATION_SETS, _POPULATION_PEOPLE = 5000, 500  # samples that pin the population down


class EnsembleEngine(SurveyEngine):
    def network(self, surveys: list[Survey]) -> Network:
        survey = surveys[0]
        settings = survey.settings
        if not survey.data.is_plain:
            if self.spec.is_own:
                raise PrefnetError("A model from as_module can go on only with plain numbers.")
            raise PrefnetError(
                f"{quote(self.spec.name)} takes one kind of judgment, of numbers with known "
                'directions. For categories, free attributes, covariates or a "none" option, use '
                '"tastes" or "mlp".'
            )
        inputs = len(survey.data.objectives)
        spec = self.spec
        if isinstance(spec.source, FittedModule):
            spec = resolve(spec.source.architecture(), inputs)
        network = spec.build(inputs, settings.hidden, tracks=_uses_torch(settings))
        if isinstance(network, SoftMinimum):
            network.lean_additive()
        return network

    def infer(self, network: Network, surveys: list[Survey]) -> list[PreferenceModel]:
        earlier = self.spec.source if isinstance(self.spec.source, FittedModule) else None
        if earlier and len(earlier.predictor.parts) > 1:
            fit_warnings.warn(
                "Only the concave part of this model is fitted again, and not its network."
            )
        return [_PersonalFit(survey, network, earlier).run() for survey in surveys]


class _PersonalFit:
    """One call of `fit`. Its arrays have a row for each person, and then one for any population."""

    def __init__(self, survey: Survey, network: Network, earlier: FittedModule | None) -> None:
        self.data = data = survey.data
        self.monitor = survey.monitor
        self.settings = settings = survey.settings
        self.is_pooled = survey.is_pooled
        self.source = survey.source_with(data.points)
        order = np.argsort(data.person, kind="stable")
        self.groups = np.split(order, np.cumsum(np.bincount(data.person))[:-1])
        self.learner, self.start = _learner(survey, network, earlier)
        self.link = self.learner.links[0]
        self.members = settings.members or (1 if isinstance(network, FFANN) else _MEMBERS)
        self.has_prior = not (isinstance(network, FFANN) or _is_own_training(settings))
        # Whether the first member starts from the best guess, and the others around it.
        self.first_leads = self.start is not None or network.is_increasing
        rows = len(self.groups) + self.is_pooled
        if earlier and self.start is not None:
            scales = [earlier.scales()]
        else:
            groups = [np.flatnonzero(_ordinary(data))] if self.is_pooled else self.groups
            scales = [self._scales(group) for group in groups]
        self.worst, self.span, self.low, self.height = (
            np.repeat(part, rows // len(scales), axis=0) for part in zip(*scales, strict=True)
        )
        self.weights = self._prior().centres.repeat(rows, 1, 1)
        self.noise = np.zeros(rows)
        self.has_converged = True

    def _scales(self, sets: Array) -> tuple[Array, Array, float, float]:
        """Inputs are (z − worst) / span, and ratings low + height times a report."""
        own = self.data.sets.only(sets)
        signs = signs_of(self.data.objectives)
        gains = signs * own.options[own.available]
        best = gains.max(axis=0)
        # Nothing can be learned about a constant column, so it is given almost no effect.
        span = np.ptp(gains, axis=0)
        span = np.where(span > 0, span, 1e6 * np.maximum(np.abs(best), 1))
        if not own.is_rating.all():
            return signs * (best - span), signs * span, 0.0, 1.0
        # A logistic output never reaches 0 or 1, and the other networks do only at the corners.
        margin = 0.2 if self.link.size else 0.1
        height = (np.ptp(own.ratings) or 1e-6 * (abs(own.ratings[0]) or 1.0)) / (1 - 2 * margin)
        low = (own.ratings.min() + own.ratings.max() - height) / 2
        return signs * (best - span), signs * span, low, height

    def _prior(self) -> Prior:
        prior = self.learner.prior(self.members)
        if self.start is None:
            is_around = self.first_leads
            return prior.around(prior.mean, prior.spread, self.learner.seed) if is_around else prior
        network = self.learner.network
        spread = _NEAR * prior.spread
        spread[network.size - network.tracked : network.size] = 0
        return prior.around(self.start, spread, self.learner.seed)._replace(spread=prior.spread)

    def model(self) -> PreferenceModel:
        data = self.data
        part = Posterior(
            Personal(self.learner.network, self.link),
            Encoding(Scaler(data.attributes, self.worst, self.span)),
            self.weights.new_zeros(1, 0),
            self.weights.transpose(0, 1),
            first_leads=self.is_pooled or self.first_leads,
        )
        scale = RatingScale(self.low, self.height, self.noise * self.height)
        diagnostics = {"engine": "ensemble", "converged": self.has_converged}
        return fitted_model(self.source, part, diagnostics, scale if data.is_rated else None)

    def run(self) -> PreferenceModel:
        prior = self._prior()
        noise = None
        count = len(self.groups)
        with progress_bar(count * (1 + self.is_pooled)) as advance:
            if self.is_pooled:
                prior, noise = self._learn_population(prior)
                advance(count)
            for people in self._batches(np.arange(count), self.members):
                terms = self.terms([self.groups[person] for person in people], people)
                if self.is_pooled:
                    drive = partial(self._drive, people)
                    fitted = self.learner.sample(terms, prior, noise=noise, drive=drive)
                else:
                    fitted = self._alone(terms, prior, people)
                self._store(people, fitted)
                advance(len(people))
        return self.model()

    def _alone(self, terms: list[Term], prior: Prior, rows: Array) -> Members:
        starts = prior.centres.clone()
        if isinstance(self.link, LogitScale) and self.start is None:
            # A sharp start would write off as lapses the choices that it gets wrong.
            starts[:, -1] = math.log(_FIRST_SHARPNESS)
        drive = partial(self._drive, rows)
        if self.has_prior:
            return self.learner.sample(terms, prior, starts=starts, drive=drive)
        return self.learner.train(terms, starts, drive)

    def _learn_population(self, prior: Prior) -> tuple[Prior, float | None]:
        """Fit one model to everybody, and return the prior and noise for each person."""
        rng = np.random.default_rng(self.learner.seed)
        # One wild value must not move the scale or the prior that everybody shares.
        is_ordinary = _ordinary(self.data)
        sets = np.sort(rng.permutation(np.flatnonzero(is_ordinary))[:_POPULATION_SETS])
        rows = np.arange(len(self.weights))
        common = self._alone(self.terms([sets], rows[-1:]), prior, rows)
        if not (self.first_leads or self.settings.patience):
            best_first = common.evidence[0].argsort(descending=True)
            common = common._replace(weights=common.weights[:, best_first])
        self._store(rows, common._replace(has_converged=True))
        usable = np.array([is_ordinary[group].all() for group in self.groups])
        sample = rng.permutation(np.flatnonzero(usable | ~usable.any()))[:_POPULATION_PEOPLE]
        parts = self._batches(sample, 1)
        batches = [self.terms([self.groups[person] for person in own], own) for own in parts]
        noise = max(float(common.noise), 1e-3) if self.data.is_rated else None
        first = common.weights[0, 0]
        drive = self.monitor.driver()
        centre, spread, noise = population_prior(self.learner, batches, first, noise, drive)
        return prior.around(centre, spread, self.learner.seed), noise

    def _batches(self, people: Array, members: int) -> Iterator[Array]:
        """Those `people` in batches of bounded size, with little padding."""
        width = self.data.sets.places.shape[1]
        budget = max(1, _BATCH // (members * width * self.weights.shape[2]))
        sizes = np.array([len(group) for group in self.groups])
        order = people[np.argsort(-sizes[people], kind="stable")]
        while len(order):
            largest = sizes[order[0]]
            batch = order[: max(1, budget // largest)]
            if largest * len(batch) > budget // 4:
                batch = batch[2 * sizes[batch] >= largest]
            yield batch
            order = order[len(batch) :]

    def terms(self, groups: list[Array], rows: Array) -> list[Term]:
        """One model's data for each group of sets, on the scales of the matching one of `rows`."""
        sizes = np.array([len(group) for group in groups])
        # Padding repeats a person's own sets and options, so that batch statistics hold.
        sets = self.data.sets.only(np.array([np.resize(group, sizes.max()) for group in groups]))
        options = np.where(sets.available[..., None], sets.options, np.nan)
        padding = np.fmax.reduce(options, axis=2, keepdims=True)
        options = np.where(np.isnan(options), padding, options)
        points = (options - self.worst[rows, None, None]) / self.span[rows, None, None]
        scale = (self.low[rows, None], self.height[rows, None])
        loss, lapse = self.settings.loss, self.source.lapse
        likelihood = likelihood_of(sets, self.link, scale, self.weights, loss, lapse)
        present = self.weights.new_tensor(np.arange(sizes.max()) < sizes[:, None])
        term = Term(Batch.of(self.weights.new_tensor(points)), likelihood)
        return [term.changed(weights=present)]

    def _store(self, rows: Array, fitted: Members) -> None:
        self.weights[rows] = fitted.weights
        self.noise[rows] = fitted.noise.cpu().numpy()
        self.has_converged &= fitted.has_converged

    def _drive(self, rows: Array, run: Run, passes: int) -> None:
        """Keeps the weights of `rows` current, so that the model can be scored as it trains."""
        monitor = self.monitor

        def models_at(weights: Tensor) -> list[PreferenceModel]:
            self.weights[rows] = weights.reshape(-1, *self.weights.shape[1:])
            return [self.model()]

        if self.settings.patience and not self._is_validated(rows):
            monitor.driver()(run, int(min(passes, monitor.reported_passes)))
        else:
            earlier = self.weights[rows].flatten(0, 1)[: len(run.result)]
            monitor.driver(models_at, earlier)(run, passes)
        self.weights[rows] = run.result.reshape(-1, *self.weights.shape[1:])

    def _is_validated(self, rows: Array) -> bool:
        """Whether any validation judgment is by one of those people, or of that population."""
        person = self.model().offer_of(self.monitor.fits[0].parts["validation"]).person
        return bool(np.isin(person.cpu().numpy(), rows).any())


def _uses_torch(settings: FitSettings) -> bool:
    return callable(settings.trainer) or settings.batch_size is not None


def _is_own_training(settings: FitSettings) -> bool:
    return callable(settings.trainer) or bool(settings.given("batch_size", "loss"))


def _learner(
    survey: Survey, network: Network, earlier: FittedModule | None
) -> tuple[Learner, Tensor | None]:
    """The learner of each person's network, and any given weights (p,) to start from."""
    settings = survey.settings
    is_given = settings.start == "given"
    is_torch = _uses_torch(settings)
    check_training(network, has_modes=is_torch)
    network.to(settings.device)
    link = _link(survey, network, _is_own_training(settings) or is_given)
    start = None
    if is_given and earlier:
        if earlier.personal.link.gives_odds != link.gives_odds:
            raise PrefnetError("A model of ratings cannot go on with comparisons, or the reverse.")
        link = earlier.personal.link
        start = earlier.start_for(network)
    elif is_given:
        start = torch.cat([network.weights.detach()[0], link.prior()[0].to(network.mean)])
    default = "lbfgs" if settings.loss else full_batch_trainer(network)
    default = "adam" if is_torch else "polak-ribiere" if isinstance(network, FFANN) else default
    options = (settings.trainer or default, settings.max_iter, settings.seed, settings.batch_size)
    training = training_for(network, *options, has_patience=settings.patience is not None)
    return Learner(network, [link], training, settings.seed), start


def _link(survey: Survey, network: Network, is_bare: bool) -> Link:
    """The link from a network's values to the survey's answers.

    With `is_bare`, a module's output is the log-odds themselves, as torch users expect.
    """
    if not survey.data.is_rated:
        return Odds() if is_bare and isinstance(network, ModuleNetwork) else LogitScale()
    # Earlier versions bent a module's ratings too, and their checkpoints go on as they began.
    stages = survey.monitor.checkpoint.stages if survey.monitor.checkpoint else []
    was_bent = bool(stages) and stages[0]["stage"]["best"].shape[1] > network.size
    runs_from_0_to_1 = network.is_increasing or isinstance(network, SoftMinimum)
    return RatingWarp() if runs_from_0_to_1 or was_bent else Link()


def _ordinary(data: Preferences) -> Array:
    """Which sets (s,) have no value far outside the others, such as a code for "missing"."""

    def is_wild(values: Array, usual: Array) -> Array:
        low, high = np.quantile(usual, [0.1, 0.9], axis=0)
        reach = np.where(high > low, 5 * (high - low), np.inf)
        return np.asarray((values < low - reach) | (values > high + reach))

    sets = data.sets
    has_wild = (is_wild(sets.options, data.points).any(axis=2) & sets.available).any(axis=1)
    if data.is_rated:
        has_wild |= is_wild(sets.ratings, sets.ratings)
    return np.asarray(~has_wild | has_wild.all())
