"""What a trainer minimises: minus the log-posterior of each model in a batch."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from prefnet.likelihoods.base import Term
from prefnet.models.link import Link
from prefnet.models.network import Network


def link_columns(network: Network, links: Iterable[Link]) -> dict[Link, slice]:
    """Where each link's weights are in a model's row, after the network's. Equal links share."""
    columns = {}
    start = network.size
    for link in dict.fromkeys(links):
        columns[link] = slice(start, start + link.size)
        start += link.size
    return columns


def normal_prior(network: Network, links: Iterable[Link]) -> tuple[Tensor, Tensor]:
    """The mean and the standard deviation (p,) of each weight in such a row."""
    parts = [(network.mean, network.spread), *(link.prior() for link in dict.fromkeys(links))]
    mean, spread = torch.cat([torch.stack(part).to(network.mean) for part in parts], dim=1)
    return mean, spread


@dataclass(frozen=True)
class Loss:
    """Minus the log-likelihood of `terms` and, if there is a `centre`, a normal prior around it."""

    network: Network
    terms: Sequence[Term]
    centre: Tensor | None = None  # (m, p)
    spread: Tensor | None = None  # (p,): the prior's standard deviations
    statistics: Tensor | None = None  # (m, tracked); if given, the network is in training mode

    def parameters(self, term: Term, weights: Tensor) -> Tensor:
        """The part of `weights` (m, p) that belongs to the likelihood of `term`."""
        columns = link_columns(self.network, (own.likelihood.link for own in self.terms))
        return weights[:, columns[term.likelihood.link]]

    def select(self, rows: Tensor) -> Loss:
        """The loss of some of the models."""
        centre = None if self.centre is None else self.centre[rows]
        statistics = None if self.statistics is None else self.statistics[rows]
        terms = [term.map(lambda tensor: tensor[rows]) for term in self.terms]
        return replace(self, terms=terms, centre=centre, statistics=statistics)

    def values(self, term: Term, weights: Tensor) -> Tensor:
        """Each model's values (m, s, j) of the options of `term`."""
        return self.network.values(weights[:, : self.network.size], term.batch, self.statistics)

    def noise(self, weights: Tensor) -> Tensor:
        """The standard deviation (m,) of the errors in the first kind of judgment."""
        term = self.terms[0]
        parameters = self.parameters(term, weights)
        reports = term.likelihood.link(parameters, self.values(term, weights))
        return term.likelihood.noise(reports, parameters)

    def _total(self, weights: Tensor, values: Sequence[Tensor]) -> Tensor:
        log_probs = [
            term.likelihood.weighted_log_prob(own, self.parameters(term, weights)).sum(dim=1)
            for term, own in zip(self.terms, values, strict=True)
        ]
        if self.centre is not None and self.spread is not None:
            log_probs.append(((weights - self.centre) / self.spread).square().sum(dim=1) / -2)
        return -sum(log_probs[1:], log_probs[0])

    def __call__(self, weights: Tensor) -> Tensor:
        return self._total(weights, [self.values(term, weights) for term in self.terms])

    def with_gradient(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The losses (m,) and their gradients (m, p)."""
        with torch.enable_grad():
            weights = weights.detach().requires_grad_()
            losses = self(weights)
            return losses.detach(), torch.autograd.grad(losses.sum(), weights)[0]

    def along(self, weights: Tensor, direction: Tensor) -> Callable[[Tensor], Tensor]:
        """The losses (m,) as a function of the step lengths (m,) along `direction` (m, p)."""
        size = self.network.size
        lines = [
            self.network.along(weights[:, :size], direction[:, :size], term.batch)
            for term in self.terms
        ]
        is_needed = size < weights.shape[1] or self.centre is not None

        def losses(step: Tensor) -> Tensor:
            moved = torch.addcmul(weights, step[:, None], direction) if is_needed else weights
            return self._total(moved, [line(step) for line in lines])

        return losses

    def linearised(self, term: Term, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The reports (m, s, j) on the options of `term`, and a Jacobian (m, s, r, p).

        It is that of a rating, or of each option's lead over the last in its set. Each set gets its
        own copy of the weights, so r backward passes give every row.
        """
        models, sets, width = term.batch.available.shape
        with torch.enable_grad():
            copies = weights.detach().repeat_interleave(sets, dim=0).requires_grad_()
            points = term.batch.features.flatten(0, 1)
            values = self.network.evaluate(copies[:, : self.network.size], points)
            reports = term.likelihood.link(self.parameters(term, copies), values)
            leads = reports if width == 1 else reports[:, :-1] - reports[:, -1:]
            rows = [torch.autograd.grad(t, copies, retain_graph=True)[0] for t in leads.sum(dim=0)]
        jacobian = torch.stack(rows, dim=1).nan_to_num_(0.0, 0.0, 0.0)
        reports = reports.detach().view(models, sets, width)
        return reports, jacobian.view(models, sets, len(rows), -1)

    def gauss_newton(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The likelihood's gradient (m, p), and a root (m, r, p) of its Fisher matrix."""
        gradient = torch.zeros_like(weights)
        roots = []
        for term in self.terms:
            reports, jacobian = self.linearised(term, weights)
            likelihood, parameters = term.likelihood, self.parameters(term, weights)
            with torch.enable_grad():
                log_probs = likelihood.log_prob(reports.requires_grad_(), parameters)
                scores = torch.autograd.grad((likelihood.weights * log_probs).sum(), reports)[0]
            rank = jacobian.shape[2]
            gradient -= (scores[..., :rank].flatten(1)[:, None] @ jacobian.flatten(1, 2))[:, 0]
            root = likelihood.fisher_root(reports.detach())[..., :rank]
            # A batch of 1 × 1 matrix products is far slower than the same elementwise.
            roots.append((root * jacobian if rank == 1 else root @ jacobian).flatten(1, 2))
        return gradient, roots[0] if len(roots) == 1 else torch.cat(roots, dim=1)
