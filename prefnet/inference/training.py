"""Training the weights that everybody shares, while any numbers of people's own are sampled.

With such numbers this is stochastic EM: gradient steps alternate with steps of HMC.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from prefnet.inference.gibbs import Gibbs, Panel
from prefnet.inference.loss import Loss
from prefnet.inference.population import Population
from prefnet.inference.trainers.torch_optimizer import OptimizerTrainer
from prefnet.inference.trainers.trainer import Progress, Watcher, is_flat
from prefnet.likelihoods.base import Term
from prefnet.models.network import Network
from solvers.errors import PrefnetError

FOLDS = 8  # each member holds out one
SCALES = [
    step / 10 for step in range(11)
]  # factors on the values, for the held-out sets to pick from
_MOST_HELD_OUT = 2500  # sets of each kind, for each member
_AVERAGED_STEPS = 50  # about as many are in the running mean of the weights
_CHECK_STEPS = (8, 100)  # a check follows each pass, but within these limits
_PATIENCE = (4, 120)  # checks and steps without a gain, after both of which training stops
_LEAST_GAIN = 1e-3  # in mean log-likelihood
_MOST_STEPS = 6000


class Trained(NamedTuple):
    weights: Tensor  # (members, p)
    scale: float
    has_converged: bool  # whether it stopped early, or its loss had become flat
    held_out: list[Tensor]  # for each kind of answer, each member's sets (members, n),
    values: list[Tensor]  # and its values (members, n, j) of them


@dataclass
class SharedTraining:
    """`start` makes a trainer from a loss and `weights` (members, p)."""

    start: Callable[[Loss, Tensor], OptimizerTrainer]
    network: Network
    panels: Sequence[Panel]
    weights: Tensor
    rng: np.random.Generator
    watcher: Watcher | None

    @torch.no_grad()
    def for_passes(self, passes: int) -> Trained:
        """On all the answers, keeping the last weights."""
        trainer, move_people = self._begin([None] * len(self.panels))
        for _ in range(passes):
            previous = trainer.losses
            trainer.step()
            move_people()
            self._report(trainer, trainer.weights)
        if not trainer.weights.isfinite().all():
            raise _divergence()
        return Trained(trainer.weights, 1.0, bool(is_flat(previous, trainer.losses).all()), [], [])

    @torch.no_grad()
    def until_held_out_worsens(self) -> Trained:
        """Keep the running mean of the weights where it predicted held-out answers best.

        An ensemble's values are scaled for that, since its members gain from overfitting a little.
        """
        held_out = [self._held_out(panel) for panel in self.panels]
        trainer, move_people = self._begin(held_out)
        latent = self.network.latent
        scales = SCALES[1:] if len(self.weights) > 1 and not latent else [1.0]
        interval = int(np.clip(trainer.steps_a_pass, *_CHECK_STEPS))
        patience = max(_PATIENCE[0] * interval, _PATIENCE[1]) * (3 if latent else 1)
        average = trainer.weights.clone()
        best = None
        highest = last_gain = -math.inf
        last_gain_step = 0
        predictive: Tensor | None = None
        updates = itertools.chain.from_iterable(trainer.updates() for _ in itertools.count())
        for step, _ in zip(range(1, _MOST_STEPS + 1), updates, strict=False):
            average.lerp_(trainer.weights, max(1 / _AVERAGED_STEPS, 4 / (step + 3)))
            if step % interval:
                continue
            move_people()
            terms = [t.subset(sets) for t, sets in zip(trainer.loss.terms, held_out, strict=True)]
            values = [trainer.loss.values(term, average) for term in terms]
            log_probs = torch.stack(
                [_log_probs(Loss(self.network, terms), values, average, s) for s in scales]
            )
            if latent and predictive is not None:
                # One draw of people's numbers predicts worse than their posterior does.
                log_probs = torch.logaddexp(predictive + math.log(0.8), log_probs + math.log(0.2))
            predictive = log_probs
            score, choice = log_probs.mean(dim=(1, 2)).max(dim=0)
            if score > highest:
                best = Trained(average.clone(), scales[choice], False, held_out, values)
                highest = float(score)
            if score > last_gain + _LEAST_GAIN:
                last_gain = float(score)
                last_gain_step = step
            self._report(trainer, average)
            if step - last_gain_step >= patience:
                break
        if best is None:
            raise _divergence()
        return best._replace(has_converged=step < _MOST_STEPS)

    def _held_out(self, panel: Panel) -> Tensor:
        """Each member's sets (members, n). Up to `FOLDS` members hold out different ones.

        A survey may put the same task to many people. Those copies go into one fold, so that a
        network gains nothing by learning the tasks by heart.
        """
        batch = panel.term.batch
        order = self.rng.permutation(len(panel.person))
        if batch.available.shape[2] > 1:
            tasks = torch.cat([batch.features[0].flatten(1), batch.covariates[0]], dim=1)
            task = np.unique(tasks.cpu().numpy(), axis=0, return_inverse=True)[1]
            order = order[
                np.argsort(self.rng.permutation(task.max() + 1)[task[order]], kind="stable")
            ]
        size = min(len(order) // FOLDS, _MOST_HELD_OUT)
        starts = np.arange(len(self.weights)) % FOLDS * (len(order) // FOLDS)
        folds = order[starts[:, None] + np.arange(size)]
        return torch.as_tensor(folds, device=self.weights.device)

    def _begin(
        self, held_out: Sequence[Tensor | None]
    ) -> tuple[OptimizerTrainer, Callable[[], None]]:
        """The trainer, and the function that samples people's numbers into its batches."""
        members = len(self.weights)
        terms = []
        for panel, sets in zip(self.panels, held_out, strict=True):
            batch, likelihood = panel.term.for_members(members)
            counted = likelihood.weights if sets is None else likelihood.weights.scatter(1, sets, 0)
            latent = counted.new_zeros(*counted.shape, self.network.latent)
            terms.append(Term(batch._replace(latent=latent), replace(likelihood, weights=counted)))
        trainer = self.start(Loss(self.network, terms), self.weights)
        chains = [
            self._chain(terms, trainer.weights, m) for m in range(members) if self.network.latent
        ]

        def move_people() -> None:
            for member, chain in enumerate(chains):
                # The weights keep changing, so the chain never stops adapting.
                chain.sweeps = min(chain.sweeps, 8)
                chain.next_measurement = 0
                chain.sweep(moves_jointly=False)
                for term, panel in zip(terms, self.panels, strict=True):
                    term.batch.latent[member] = chain.latent[panel.person]

        return trainer, move_people

    def _chain(self, terms: list[Term], weights: Tensor, member: int) -> Gibbs:
        """Its population stays a standard normal, since the network can scale the numbers."""
        network = self.network
        people = 1 + max(int(panel.person.max()) for panel in self.panels)
        design = weights.new_ones(people, 1, dtype=torch.float64)
        population = Population(design, network.latent_prior(), is_learned=False, rng=self.rng)
        panels = [
            panel._replace(term=term.map(lambda tensor: tensor[member, None]))
            for panel, term in zip(self.panels, terms, strict=True)
        ]
        return Gibbs(network, weights[member], network.size, panels, population)

    def _report(self, trainer: OptimizerTrainer, weights: Tensor) -> None:
        if self.watcher:
            norm = float(trainer.gradient.norm(dim=1).mean())
            self.watcher(Progress(weights, trainer.losses / trainer.totals, norm, math.nan))


def _log_probs(loss: Loss, values: list[Tensor], weights: Tensor, scale: float) -> Tensor:
    """Of each answer (members, n), whatever its weight in training."""
    parts = []
    for term, own in zip(loss.terms, values, strict=True):
        likelihood = replace(term.likelihood, weights=torch.ones_like(own[..., 0]))
        parts.append(likelihood.weighted_log_prob(scale * own, loss.parameters(term, weights)))
    return torch.cat(parts, dim=1)


def _divergence() -> PrefnetError:
    return PrefnetError(
        "Training diverged: the model's values are not finite. Try a lower learning rate."
    )
