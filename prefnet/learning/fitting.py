"""Training preference models on judgments: one person's, or many people's as a batch."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from prefnet.learning.batches import ordinary, padded, rows_by_person, scaling_for, similar_sizes
from prefnet.learning.loss import Judgments
from prefnet.learning.pooling import population_prior
from prefnet.learning.posterior import Learner, Posterior, Prior
from prefnet.learning.preference_model import PreferenceModel, Scaling, checked_device
from prefnet.learning.preferences import Preferences
from prefnet.learning.trainers import TRAINERS
from prefnet.learning.trainers.trainer import Progress, Watcher
from prefnet.models import FFANN, Architecture, ConcaveNetwork, build_network
from prefnet.models.link import Link
from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError
from solvers.reading.text import FilePath

_BATCH = 2**20  # judgments × members × weights trained at once; more would fall out of the cache
_POPULATION_JUDGMENTS, _POPULATION_PEOPLE = 5000, 500  # samples that pin the population down
_MOST_WEIGHTS_FOR_JACOBIANS = 1500


def fit(
    data: Preferences,
    model: Architecture = "concave",
    *,
    seed: int = 0,
    hidden: Sequence[int] | None = None,
    trainer: str | None = None,
    max_iter: int | None = None,
    members: int | None = None,
    pooling: bool = True,
    device: Any = "cpu",
    logdir: FilePath | None = None,
    validation: Preferences | None = None,
) -> PreferenceModel:
    """Train `members` networks for each person in `data`.

    `model` is "concave", "monotone", "ffann" (with `hidden` layers), a torch module from (..., k)
    to (...), or a function from k to such a module. With `pooling`, people borrow strength from
    the population; without it, each person's model is what their data alone would give.
    `logdir` receives TensorBoard events, with scores on `validation` if that is given.
    """
    for name, given in (("data", data), ("validation", validation or data)):
        if not isinstance(given, Preferences):
            raise PrefnetError(
                f"{name} must come from Preferences.ratings, .pairs, .rankings or .choices."
            )
    place = checked_device(device)
    network = copy.deepcopy(build_network(model, len(data.objectives), hidden)).to(place)
    if isinstance(network, ConcaveNetwork):
        network.lean_additive()
    is_paper = isinstance(network, FFANN)
    if trainer is None:
        is_small = network.size <= _MOST_WEIGHTS_FOR_JACOBIANS
        trainer = "polak-ribiere" if is_paper else "levenberg-marquardt" if is_small else "lbfgs"
    chosen = TRAINERS[checks.one_of(trainer, "trainer", TRAINERS)]
    link = Link("logit" if data.compared is not None else "none" if is_paper else "rating")
    iterations = checks.whole(
        chosen.default_iterations if max_iter is None else max_iter, "max_iter"
    )
    learner = Learner(network, link, chosen, iterations, checks.whole(seed, "seed", 0, 2**63 - 1))
    members = checks.whole((1 if is_paper else 5) if members is None else members, "members")
    run = _Fit.prepare(data, learner, members, pooling and len(data.people or ()) > 1)
    if logdir is None:
        return run.train()
    from prefnet.learning.tensorboard import Log

    log = Log(logdir)
    run.watcher = log.model_watcher(run.model, data, validation)
    try:
        log.model(run.train(), data, validation)
    finally:
        log.close()
    return run.model


@dataclass
class _Fit:
    """One call of `fit`. The arrays in `model` are filled in batch by batch."""

    data: Preferences
    learner: Learner
    model: PreferenceModel
    groups: list[Array]
    is_pooled: bool
    watcher: Watcher | None = None

    @classmethod
    def prepare(cls, data: Preferences, learner: Learner, members: int, is_pooled: bool) -> _Fit:
        groups = rows_by_person(data)
        # A logistic output never reaches 0 or 1, and the other networks do only at the corners.
        margin = 0.1 if learner.link.kind == "none" else 0.2
        scaling = scaling_for(
            data, [np.flatnonzero(ordinary(data))] if is_pooled else groups, margin
        )
        count = len(groups) + is_pooled
        if is_pooled:
            scaling = Scaling(*(part.repeat(count, axis=0) for part in scaling))
        weights = learner.prior(members).centres.repeat(count, 1, 1)
        model = PreferenceModel(
            data.objectives,
            learner.network,
            learner.link,
            weights,
            scaling,
            np.zeros(count),
            data.people,
            first_leads=is_pooled or learner.network.is_increasing,
        )
        return cls(data, learner, model, groups, is_pooled)

    def train(self) -> PreferenceModel:
        prior, noise = self.learner.prior(self.model.weights.shape[1]), None
        if self.learner.network.is_increasing:
            prior = prior.around(prior.mean, prior.spread, self.learner.seed)
        if self.is_pooled:
            prior, noise = self._learn_population(prior)
        for people, batch in self._batches(np.arange(len(self.groups)), len(prior.centres)):
            if self.is_pooled:
                fitted = self.learner.sample(
                    batch, prior, noise=noise, watcher=self._watching(people)
                )
            else:
                fitted = self._alone(batch, prior, self._watching(people))
            self._store(people, fitted)
        return self.model

    def _alone(self, batch: Judgments, prior: Prior, watcher: Watcher | None = None) -> Posterior:
        """The paper's network minimises the error alone; the others have a prior too."""
        if isinstance(self.learner.network, FFANN):
            return self.learner.train(batch, prior.centres, watcher)
        return self.learner.sample(batch, prior, watcher=watcher)

    def _learn_population(self, prior: Prior) -> tuple[Prior, float | None]:
        """Fit one model to everybody, and return the prior and noise for each person."""
        learner, rng = self.learner, np.random.default_rng(self.learner.seed)
        # One wild value must not move the scale or the prior that everybody shares.
        is_ordinary = ordinary(self.data)
        rows = np.sort(rng.permutation(np.flatnonzero(is_ordinary))[:_POPULATION_JUDGMENTS])
        everybody = self._padded([rows], np.array([-1]))
        all_models = np.arange(len(self.groups) + 1)
        common = self._alone(everybody, prior, self._watching(all_models))
        if not learner.network.is_increasing:
            best_first = common.evidence[0].argsort(descending=True)
            common = common._replace(weights=common.weights[:, best_first])
        self._store(all_models, common)
        usable = np.array([is_ordinary[group].all() for group in self.groups])
        sample = rng.permutation(np.flatnonzero(usable | ~usable.any()))[:_POPULATION_PEOPLE]
        batches = [batch for _, batch in self._batches(sample, 1)]
        noise = max(float(common.noise), 1e-3) if self.data.compared is None else None
        centre, spread, noise = population_prior(learner, batches, common.weights[0, 0], noise)
        return prior.around(centre, spread, learner.seed), noise

    def _batches(self, people: Array, members: int) -> Iterator[tuple[Array, Judgments]]:
        budget = max(1, _BATCH // (members * self.model.weights.shape[2]))
        for batch in similar_sizes([self.groups[person] for person in people], budget):
            yield (
                people[batch],
                self._padded([self.groups[p] for p in people[batch]], people[batch]),
            )

    def _padded(self, groups: list[Array], models: Array) -> Judgments:
        scaling = Scaling(*(part[models] for part in self.model.scaling))
        return padded(self.data, groups, scaling, self.model.weights.device)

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
