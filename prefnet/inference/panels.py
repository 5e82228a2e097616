"""Many people's answers, and their log-probabilities in each of several chains."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from prefnet.data.splits import sample_of
from prefnet.inference.hmc import state_at
from prefnet.likelihoods.base import Term
from prefnet.models.network import Network

_OPTIONS_AT_ONCE = 2**15  # more would fall out of the cache


class Panel(NamedTuple):
    """Answers of one kind, by many people. The term is that of one model."""

    term: Term
    person: Tensor  # (s,)
    design: Tensor  # (s, c): a one, and the centred covariates

    def only(self, sets: slice | Tensor) -> Panel:
        return Panel(self.term.map(lambda t: t[:, sets]), self.person[sets], self.design[sets])

    def sample(self, share: float) -> Panel:
        places = sample_of(len(self.person), math.ceil(share * len(self.person)))
        return self.only(torch.as_tensor(places, device=self.person.device))

    def in_parts(self) -> Iterator[Panel]:
        count, width = self.term.batch.available.shape[1:]
        size = math.ceil(count / math.ceil(count * width / _OPTIONS_AT_ONCE))
        return (self.only(slice(start, start + size)) for start in range(0, count, size))


class Block:
    """A panel as `network` takes it. `link` is where its likelihood's weights are in a model's row.

    Sets with the same person and covariates have one of n *contexts*, whose numbers they share.
    """

    def __init__(self, panel: Panel, network: Network, link: slice) -> None:
        self.network = network
        self.link = link
        self.person = panel.person
        self.design = panel.design
        self.term = panel.term._replace(batch=network.prepared(panel.term.batch))
        rows = torch.cat([panel.person[:, None].double(), panel.design.double()], dim=1)
        found = np.unique(rows.cpu().numpy(), return_index=True, return_inverse=True, axis=0)
        self._firsts, self.context = (panel.person.new_tensor(own) for own in found[1:])
        self._owners, self._designs = self.person[self._firsts], self.design[self._firsts].T
        self._is_each_once = bool((self._owners.diff() > 0).all())
        self._values = network.by_context(self.term.batch, self.context)

    def latent(self, effects: Tensor, deviations: Tensor) -> Tensor:
        """Each context's numbers (m, n, d). In memory the contexts run fastest."""
        own = deviations.mT.to(self._designs)
        if not (self._is_each_once and len(self._owners) == own.shape[2]):
            own = own.gather(2, self._owners.expand(*own.shape[:2], -1))
        effects = effects.mT.to(own)
        return (own + (effects if effects.shape[2] == 1 else effects @ self._designs)).mT

    def log_probs(self, weights: Tensor, latent: Tensor) -> Tensor:
        """The log-probability of each answer (m, s), for `weights` (m, p) and the contexts'
        `latent` (m, n, d).
        """
        values = self._values(weights[:, : self.network.size], latent)
        noise = self.network.log_noise(latent)
        noise = None if noise is None else noise[:, self.context]
        likelihood = self.term.likelihood.of_people(noise)
        return likelihood.weighted_log_prob(values, weights[:, self.link])

    def scores(self, weights: Tensor, latent: Tensor, fixed: int) -> tuple[Tensor, Tensor]:
        """Each answer's gradient by its person's numbers (s, d) and by the weights (s, p − fixed).

        They are at one chain's `weights` (p,) and `latent` (n, d). Each set gets its own copy of
        both, so that one backward pass gives them all.
        """
        network, size = self.network, self.network.size
        batch, likelihood = self.term.map(lambda tensor: tensor.transpose(0, 1))

        def log_density(copies: Tensor) -> Iterator[Tensor]:
            own, free = torch.tensor_split(copies, [network.latent], dim=1)
            if fixed >= size:
                together = self.term.batch._replace(latent=own[None])
                values = network.values(weights[None, :size], together).transpose(0, 1)
            else:
                values = network.values(free[:, :size], batch._replace(latent=own[:, None]))
            link = free[:, self.link.start - fixed : self.link.stop - fixed]
            link = link if fixed < len(weights) else weights[None, self.link]
            noise = network.log_noise(own[:, None])
            yield likelihood.of_people(noise).weighted_log_prob(values, link)[:, 0]

        own = latent[self.context]
        copies = torch.cat([own, weights[fixed:].expand(len(own), -1)], dim=1)
        gradient = state_at(log_density, copies).gradient
        return gradient[:, : network.latent], gradient[:, network.latent :]
