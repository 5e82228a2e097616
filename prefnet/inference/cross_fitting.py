"""Training that needs no tuning: each member holds out its own sets, which say when to stop."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from prefnet.inference.loss import Loss
from prefnet.inference.panels import Panel
from prefnet.inference.trainers.torch_optimizer import OptimizerTrainer, divergence
from prefnet.inference.training import SharedTraining, TrainedMembers
from prefnet.likelihoods.base import Term
from prefnet.models.network import Network
from solvers.effort import Effort

FOLDS = 8  # each member holds out one
SCALES = [step / 10 for step in range(11)]  # on the values, for held-out sets to pick from
MOST_STEPS = 6000
_MOST_HELD_OUT = 2500  # sets of each kind, for each member
_AVERAGED_STEPS = 50  # about as many are in the running mean of the weights
_CHECK_STEPS = (8, 100)  # a check follows each pass, but within these limits
_LEAST_GAIN = 1e-3  # in mean log-likelihood


class CrossFitting(SharedTraining):
    """Keeps the running mean of the weights where it predicted the held-out answers best.

    An ensemble's values are scaled for that, since its members gain from overfitting a little.
    """

    def __init__(
        self,
        start: Callable[[Loss, Tensor], OptimizerTrainer],
        network: Network,
        panels: Sequence[Panel],
        weights: Tensor,
        rng: np.random.Generator,
        effort: Effort,
    ) -> None:
        fits, members = weights.shape[:2]
        self.held_out = [_held_out(panel.term, members, rng) for panel in panels]
        super().__init__(start, network, panels, weights, rng)
        self.scales = SCALES[1:] if members > 1 and not network.latent else [1.0]
        self.interval = int(np.clip(self.trainer.steps_a_pass, *_CHECK_STEPS))
        self.patience = max(effort.patient_checks * self.interval, effort.patient_steps)
        self.patience *= 3 if network.latent else 1
        self.steps = 0
        self.result = self.trainer.weights.clone()
        self.best = weights
        self.predictive = weights.new_zeros(0)
        # Each of these has an entry for each fit.
        self.highest = weights.new_full((fits,), -torch.inf)
        self.last_gain = self.highest
        self.best_scale = weights.new_zeros(fits, dtype=torch.long)
        self.last_gain_step = self.best_scale
        self.has_stopped = weights.new_zeros(fits, dtype=torch.bool)

    def counted(self, panel: int, weights: Tensor) -> Tensor:
        return weights.scatter(1, self.held_out[panel], 0)

    def advance(self) -> bool:
        with contextlib.closing(self.trainer.updates()) as updates:
            for _ in updates:
                self.steps += 1
                share = max(1 / _AVERAGED_STEPS, 4 / (self.steps + 3))
                self.result.lerp_(self.trainer.weights, share)
                if self.steps % self.interval == 0:
                    self._check()
                    if self.has_stopped.all() or self.steps >= MOST_STEPS:
                        return True
        return False

    def _held_out_terms(self) -> list[Term]:
        return [term.subset(sets) for term, sets in zip(self.terms, self.held_out, strict=True)]

    def _check(self) -> None:
        self.move_people()
        loss = Loss(self.network, self._held_out_terms())
        values = [loss.values(term, self.result) for term in loss.terms]
        log_probs = torch.stack([_log_probs(loss, values, self.result, s) for s in self.scales])
        if self.network.latent:
            if len(self.predictive):
                # One draw of people's numbers predicts worse than their posterior does.
                earlier = self.predictive + math.log(0.8)
                log_probs = torch.logaddexp(earlier, log_probs + math.log(0.2))
            self.predictive = log_probs
        score, scale = log_probs.reshape(len(self.scales), self.fits, -1).mean(dim=2).max(dim=0)
        is_best = (score > self.highest) & ~self.has_stopped
        self.best = self.result.view_as(self.best).where(is_best[:, None, None], self.best)
        self.best_scale = scale.where(is_best, self.best_scale)
        self.highest = score.where(is_best, self.highest)
        has_gained = score > self.last_gain + _LEAST_GAIN
        self.last_gain = score.where(has_gained, self.last_gain)
        self.last_gain_step = self.last_gain_step.masked_fill(has_gained, self.steps)
        self.has_stopped = self.has_stopped | (self.steps - self.last_gain_step >= self.patience)

    def trained(self) -> list[TrainedMembers]:
        if self.steps < self.interval:
            self._check()
        if not self.highest.isfinite().all():
            raise divergence()
        loss = Loss(self.network, self._held_out_terms())
        values = [loss.values(term, self.best.flatten(0, 1)) for term in loss.terms]
        return [
            TrainedMembers(
                weights,
                self.scales[self.best_scale[fit]],
                bool(self.has_stopped[fit]),
                [sets.chunk(self.fits)[fit] for sets in self.held_out],
                [own.chunk(self.fits)[fit] for own in values],
            )
            for fit, weights in enumerate(self.best)
        ]


def _held_out(term: Term, members: int, rng: np.random.Generator) -> Tensor:
    """Each member's sets (fits × members, n).

    Up to `FOLDS` members hold out different ones. A survey may put the same task to many people.
    Those copies go into one fold, so that a network gains nothing by learning the tasks by heart.
    """
    batch = term.batch
    counted = term.likelihood.weights > 0
    size = min(int(counted.sum(dim=1).min()) // FOLDS, _MOST_HELD_OUT)
    folds = []
    for fit, is_counted in enumerate(counted.cpu().numpy()):
        order = rng.permutation(np.flatnonzero(is_counted))
        if batch.available.shape[2] > 1:
            tasks = torch.cat([batch.features[fit].flatten(1), batch.covariates[fit]], dim=1)
            task = np.unique(tasks.cpu().numpy(), axis=0, return_inverse=True)[1]
            order = order[np.argsort(rng.permutation(task.max() + 1)[task[order]], kind="stable")]
        starts = np.arange(members) % FOLDS * (len(order) // FOLDS)
        folds.append(order[starts[:, None] + np.arange(size)])
    return torch.as_tensor(np.concatenate(folds), device=counted.device)


def _log_probs(loss: Loss, values: list[Tensor], weights: Tensor, scale: float) -> Tensor:
    """The log-probability of each answer (members, n), whatever its weight in training."""
    parts = [
        term.likelihood.log_prob_of(scale * own, loss.parameters(term, weights))
        for term, own in zip(loss.terms, values, strict=True)
    ]
    return torch.cat(parts, dim=1)
