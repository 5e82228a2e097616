"""Training the weights that everybody shares, while any numbers of people's own are sampled.

With such numbers this is stochastic EM: gradient steps alternate with steps of HMC.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from prefnet.inference.gibbs import Gibbs
from prefnet.inference.loss import Loss
from prefnet.inference.panels import Panel
from prefnet.inference.population import Population
from prefnet.inference.runs import Progress, Run, State
from prefnet.inference.trainers.torch_optimizer import OptimizerTrainer
from prefnet.likelihoods.base import Term
from prefnet.models.network import Network

_RECENT_DRAWS = 8  # of people's numbers, by which the model is scored as it trains


class TrainedMembers(NamedTuple):
    """The members of one fit."""

    weights: Tensor  # (members, p)
    scale: float
    has_converged: bool  # whether it stopped early, or its loss had become flat
    held_out: list[Tensor]  # for each kind of answer, each member's sets (members, n),
    values: list[Tensor]  # and its values (members, n, j) of them


class SharedTraining(Run):
    """Several fits as one batch. `weights` (fits, members, p) are where their members start.

    `start` makes a trainer from a loss and weights. Each panel's term has a row for each fit.
    """

    def __init__(
        self,
        start: Callable[[Loss, Tensor], OptimizerTrainer],
        network: Network,
        panels: Sequence[Panel],
        weights: Tensor,
        rng: np.random.Generator,
    ) -> None:
        self.network = network
        self.panels = panels
        self.fits, members = weights.shape[:2]
        weights = weights.flatten(0, 1)
        self.terms = []
        for number, panel in enumerate(panels):
            batch, likelihood = panel.term.for_members(members)
            counted = self.counted(number, likelihood.weights)
            latent = counted.new_zeros(*counted.shape, network.latent)
            term = Term(batch._replace(latent=latent), likelihood)
            self.terms.append(term.changed(weights=counted))
        self.trainer = start(Loss(network, self.terms), weights)
        self.result = self.trainer.result
        people = 1 + max(int(panel.person.max()) for panel in panels)
        self.chains = [self._chain(m, people, rng) for m in range(len(weights)) if network.latent]
        # (draws, members, people and a new one, d)
        self.recent = weights.new_zeros(_RECENT_DRAWS, len(weights), people + 1, network.latent)
        if network.latent:
            new = np.random.default_rng(0).standard_normal(self.recent[:, :, -1].shape)
            self.recent[:, :, -1] = weights.new_tensor(new)

    def counted(self, panel: int, weights: Tensor) -> Tensor:
        """How much each answer (fits × members, s) of that panel counts in training."""
        return weights

    def advance(self) -> bool:
        is_finished = self.trainer.advance()
        self.result = self.trainer.result
        self.has_converged = self.trainer.has_converged
        if not is_finished:
            self.move_people()
        return is_finished

    def trained(self) -> list[TrainedMembers]:
        self.trainer.warn_if_diverged()
        has_converged = self.has_converged and not self.trainer.has_diverged.any()
        return [
            TrainedMembers(own, 1.0, has_converged, [], []) for own in self.result.chunk(self.fits)
        ]

    def move_people(self) -> None:
        """Sample their numbers into the trainer's batches."""
        for chain in self.chains:
            # The weights keep changing, so the chain never stops adapting.
            chain.sweeps = min(chain.sweeps, 8)
            chain.next_measurement = 0
            chain.sweep(moves_jointly=False)
        if self.chains:
            self.recent[1:, :, :-1] = self.recent[:-1, :, :-1].clone()
            self.recent[0, :, :-1] = torch.cat([chain.latent for chain in self.chains])
            self._place_people()

    def _place_people(self) -> None:
        for term, panel in zip(self.terms, self.panels, strict=True):
            term.batch.latent.copy_(self.recent[0][:, panel.person])

    def _chain(self, member: int, people: int, rng: np.random.Generator) -> Gibbs:
        """The chain over people's numbers for one member.

        Its population stays a standard normal, since the network can scale the numbers.
        """
        network = self.network
        weights = self.trainer.weights[member, None]
        design = weights.new_ones(people, 1, dtype=torch.float64)
        population = Population(design, network.latent_prior(), is_learned=False, rng=rng)
        panels = [
            panel._replace(term=term.map(lambda tensor: tensor[member, None]))
            for panel, term in zip(self.panels, self.terms, strict=True)
        ]
        return Gibbs(network, weights, network.size, panels, population)

    def validated(self, losses: Tensor) -> None:
        self.trainer.validated(losses)

    def progress(self) -> Progress:
        return self.trainer.progress()

    def state(self) -> State:
        chains = [chain.state() for chain in self.chains]
        return {"own": super().state(), "trainer": self.trainer.state(), "chains": chains}

    def restore(self, state: State) -> None:
        super().restore(state["own"])
        self.trainer.restore(state["trainer"])
        for chain, saved in zip(self.chains, state["chains"], strict=True):
            view = chain.weights  # of the trainer's
            chain.restore(saved)
            chain.weights = view
        if self.chains:
            self._place_people()
