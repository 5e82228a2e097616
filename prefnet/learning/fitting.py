"""Training preference models on judgments: one person's, or many people's as a batch."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from prefnet.data.preferences import Preferences
from prefnet.inference.ensemble import Posterior, Prior
from prefnet.inference.pooling import population_prior
from prefnet.inference.trainers.torch_optimizer import OptimizerFactory
from prefnet.inference.trainers.trainer import Progress, Watcher
from prefnet.learning.batches import (
    ordinary,
    padded,
    rows_by_person,
    scaling_for,
    similar_sizes,
)
from prefnet.learning.doubts import ENOUGH, check_directions, warn_of_chance
from prefnet.learning.network_model import NetworkModel
from prefnet.learning.preference_model import PreferenceModel, checked_device
from prefnet.learning.progress import progress_bar
from prefnet.learning.recipe import Recipe
from prefnet.learning.scaling import Scaling
from prefnet.learning.tastes.fitting import fit_tastes
from prefnet.learning.tastes.sampler import SWEEPS
from prefnet.likelihoods.base import Term
from prefnet.likelihoods.own_loss import Elementwise
from prefnet.models import NAMES, Architecture
from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError
from solvers.reading.text import FilePath

_BATCH = 2**20  # judgments × members × weights trained at once; more would fall out of the cache
_POPULATION_JUDGMENTS, _POPULATION_PEOPLE = 5000, 500  # samples that pin the population down
_LEAST_SWEEPS = 20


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
        model: "tastes" is a population whose tastes go together. The others are a few networks for
            each person, trained as one batch: "concave", "monotone", "ffann", a torch module from
            (..., k) to (...), or a function from k to one. Inputs run from 0 (worst) to 1 (best).
            "auto" is "tastes" for many people's comparisons, and for data that no network takes;
            otherwise it is "concave".
        seed: The same seed and data give the same model.
        hidden: The widths of the hidden layers of "ffann"; [6] by default.
        trainer: A full-batch trainer's name, or a function from parameters to a torch optimiser.
        max_iter: The most iterations, which for a torch optimiser are passes over the data, and
            for "tastes" sweeps of its sampler.
        members: Networks for each person; 5 by default, or 1 for "ffann".
        pooling: Whether people borrow strength from the population.
        device: A torch device.
        logdir: A folder for TensorBoard events.
        validation: Held-out judgments, scored in those events.
        batch_size: Judgments in a mini-batch, for "adam" or a torch optimiser.
        loss: Your own elementwise `loss(predicted, target)`. It sees ratings on their own scale,
            and for a comparison the log-odds and 1, or 0.5 for a tie.
        start: "given" keeps the module's weights, and "reset" draws new ones.

    Example:
        >>> Z = np.random.default_rng(0).random((30, 2))
        >>> model = prefnet.fit(prefnet.Preferences.ratings(Z, Z @ [1, 3]))
        >>> model.predict([[0.5, 0.5]]).round(1)
        array([2.])
    """
    for name, part in (("data", data), ("validation", validation or data)):
        if not isinstance(part, Preferences):
            raise PrefnetError(
                f"{name} must come from Preferences, such as Preferences.ratings or .from_frame."
            )
    is_pooled = bool(pooling) and len(data.people or ()) > 1
    for_networks: dict[str, Any] = {
        "hidden": hidden,
        "trainer": trainer,
        "members": members,
        "loss": loss,
    }
    for_networks |= {"batch_size": batch_size, "start": None if start == "reset" else start}
    given = [name for name, value in for_networks.items() if value is not None]
    if (
        isinstance(model, str)
        and checks.one_of(model, "model", ("auto", "tastes", *NAMES)) == "auto"
    ):
        is_many = is_pooled and data.compared is not None and not given
        model = "tastes" if is_many or not data.is_plain else "concave"
    checked_device(device)
    if isinstance(model, str) and model == "tastes":
        if given:
            raise PrefnetError(f'{given[0]} is an option of the networks, and not of "tastes".')
        with _logging(logdir) as log:
            return _fit_tastes(data, pooling, max_iter, seed, log, validation)
    if not data.is_plain:
        raise PrefnetError(
            "A network takes one kind of judgment, of numbers with known directions. For "
            'categories, free attributes, covariates or a "none" option, use model="tastes".'
        )
    recipe = Recipe.of(
        data,
        model,
        hidden,
        checked_device(device),
        seed=seed,
        trainer=trainer,
        max_iter=max_iter,
        members=members,
        batch_size=batch_size,
        loss=loss,
        start=start,
    )
    is_increasing = recipe.learner.network.is_increasing
    if is_increasing and not check_directions(data) and len(data) >= ENOUGH:
        warn_of_chance()
    run = _Fit.prepare(data, recipe, is_pooled)
    with _logging(logdir) as log:
        run.watcher = log and log.model_watcher(run.model, data, validation)
        run.train()
        if log:
            log.model(run.model, data, validation)
    return run.model


@contextlib.contextmanager
def _logging(logdir: FilePath | None) -> Iterator[Any]:
    if logdir is None:
        yield None
        return
    from prefnet.learning.tensorboard import Log

    with contextlib.closing(Log(logdir)) as log:
        yield log


def _fit_tastes(
    data: Preferences, pooling: bool, max_iter: int | None, seed: int, log: Any, validation: Any
) -> PreferenceModel:
    sweeps = max(_LEAST_SWEEPS, checks.whole(SWEEPS if max_iter is None else max_iter, "max_iter"))
    seed, steps = checks.whole(seed, "seed", 0, 2**63 - 1), itertools.count(1)
    check_directions(data.parts[0])
    # Its matrices are small, and more threads would only wait for each other.
    with progress_bar(sweeps) as advance, threadpool_limits(1):

        def watch(cost: float) -> None:
            advance(1)
            if log:
                log.scalar("optimiser/loss", cost, next(steps))

        model, is_useful = fit_tastes(data, pooling=pooling, sweeps=sweeps, seed=seed, watch=watch)
    if not is_useful and len(data) >= ENOUGH:
        warn_of_chance()
    if log:
        log.model(model, data, validation)
    return model


@dataclass
class _Fit:
    """One call of `fit`. The arrays in `model` are filled in batch by batch."""

    data: Preferences
    recipe: Recipe
    model: NetworkModel
    groups: list[Array]
    is_pooled: bool
    watcher: Watcher | None = None

    @classmethod
    def prepare(cls, data: Preferences, recipe: Recipe, is_pooled: bool) -> _Fit:
        groups, learner = rows_by_person(data), recipe.learner
        # A logistic output never reaches 0 or 1, and the other networks do only at the corners.
        margin = 0.2 if recipe.link.size else 0.1
        scaling = scaling_for(
            data, [np.flatnonzero(ordinary(data))] if is_pooled else groups, margin
        )
        count = len(groups) + is_pooled
        if recipe.scaling:
            scaling = Scaling(*(part[None] for part in recipe.scaling))
        if is_pooled or recipe.scaling:
            scaling = Scaling(*(part.repeat(count, axis=0) for part in scaling))
        weights = recipe.prior().centres.repeat(count, 1, 1)
        model = NetworkModel(
            data.objectives,
            learner.network,
            recipe.link,
            weights,
            scaling,
            np.zeros(count),
            data.people,
            first_leads=is_pooled or recipe.first_leads,
            roles=data.roles,
        )
        return cls(data, recipe, model, groups, is_pooled)

    def train(self) -> None:
        prior, noise, count = self.recipe.prior(), None, len(self.groups)
        with progress_bar(count * (1 + self.is_pooled)) as advance:
            if self.is_pooled:
                prior, noise = self._learn_population(prior)
                advance(count)
            for people, batch in self._batches(np.arange(count), len(prior.centres)):
                watcher = self._watching(people)
                if self.is_pooled:
                    fitted = self.recipe.learner.sample(batch, prior, noise=noise, watcher=watcher)
                else:
                    fitted = self._alone(batch, prior, watcher)
                self._store(people, fitted)
                advance(len(people))

    def _alone(self, batch: list[Term], prior: Prior, watcher: Watcher | None = None) -> Posterior:
        if self.recipe.is_plain:
            return self.recipe.learner.train(batch, prior.centres, watcher)
        return self.recipe.learner.sample(batch, prior, watcher=watcher)

    def _learn_population(self, prior: Prior) -> tuple[Prior, float | None]:
        """Fit one model to everybody, and return the prior and noise for each person."""
        learner, rng = self.recipe.learner, np.random.default_rng(self.recipe.learner.seed)
        # One wild value must not move the scale or the prior that everybody shares.
        is_ordinary = ordinary(self.data)
        rows = np.sort(rng.permutation(np.flatnonzero(is_ordinary))[:_POPULATION_JUDGMENTS])
        everybody = self._padded([rows], np.array([-1]))
        all_models = np.arange(len(self.groups) + 1)
        common = self._alone(everybody, prior, self._watching(all_models))
        if not self.recipe.first_leads:
            best_first = common.evidence[0].argsort(descending=True)
            common = common._replace(weights=common.weights[:, best_first])
        self._store(all_models, common)
        usable = np.array([is_ordinary[group].all() for group in self.groups])
        sample = rng.permutation(np.flatnonzero(usable | ~usable.any()))[:_POPULATION_PEOPLE]
        batches = [batch for _, batch in self._batches(sample, 1)]
        noise = max(float(common.noise), 1e-3) if self.data.compared is None else None
        centre, spread, noise = population_prior(learner, batches, common.weights[0, 0], noise)
        return prior.around(centre, spread, learner.seed), noise

    def _batches(self, people: Array, members: int) -> Iterator[tuple[Array, list[Term]]]:
        budget = max(1, _BATCH // (members * self.model.weights.shape[2]))
        for batch in similar_sizes([self.groups[person] for person in people], budget):
            yield (
                people[batch],
                self._padded([self.groups[p] for p in people[batch]], people[batch]),
            )

    def _padded(self, groups: list[Array], models: Array) -> list[Term]:
        scaling = Scaling(*(part[models] for part in self.model.scaling))
        device = self.model.weights.device
        return [padded(self.data, groups, scaling, self.recipe.link, device, self.recipe.loss)]

    def _store(self, models: Array, fitted: Posterior) -> None:
        self.model.weights[torch.as_tensor(models)] = fitted.weights
        self.model.noise_shares[models] = fitted.noise.cpu().numpy()

    def _watching(self, models: Array) -> Watcher | None:
        """A watcher that keeps `model` current, so that it can be scored during training."""
        if (watcher := self.watcher) is None:
            return None
        weights = self.model.weights

        def watch(progress: Progress) -> None:
            weights[torch.as_tensor(models)] = progress.weights.reshape(-1, *weights.shape[1:])
            watcher(progress)

        return watch
