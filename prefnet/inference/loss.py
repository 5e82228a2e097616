"""The loss of a batch of models on their own judgments."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from prefnet.likelihoods.base import Likelihood, Newton
from prefnet.models.link import Link
from prefnet.models.network import Network


def links_of(terms: Sequence[Likelihood]) -> list[Link]:
    """The links in the order of their weights. Kinds of judgment with equal links share one."""
    return list(dict.fromkeys(term.link for term in terms))


@dataclass(frozen=True)
class Loss:
    """The misfits of `terms` plus a pull towards `centre`.

    Weights (m, p) are the network's, and then those of each link.
    """

    network: Network
    terms: Sequence[Likelihood]
    centre: Tensor | None = None  # (m, p)
    spread: Tensor | None = None  # (p,): the distance at which the pull costs a half
    statistics: Tensor | None = None  # (m, tracked); if given, the network is in training mode

    @cached_property
    def columns(self) -> dict[Link, slice]:
        """Where each link's weights are."""
        columns, start = {}, self.network.size
        for link in links_of(self.terms):
            columns[link], start = slice(start, start + link.size), start + link.size
        return columns

    def select(self, rows: Tensor) -> Loss:
        """The loss of some of the models."""
        centre, statistics = (
            None if t is None else t[rows] for t in (self.centre, self.statistics)
        )
        terms = [term.select(rows) for term in self.terms]
        return replace(self, terms=terms, centre=centre, statistics=statistics)

    def reports(self, term: Likelihood, weights: Tensor, points: Tensor | None = None) -> Tensor:
        """What each model would report (m, n) on the points of `term`."""
        arguments = (weights[:, : self.network.size], term.points if points is None else points)
        if self.statistics is None:
            values = self.network.evaluate(*arguments)
        else:
            values = self.network.evaluate_training(*arguments, self.statistics)
        return term.link(weights[:, self.columns[term.link]], values)

    def noise(self, weights: Tensor) -> Tensor:
        """The spread (m,) of the errors in the first kind of judgment."""
        term = self.terms[0]
        return term.noise(self.reports(term, weights), weights[:, self.columns[term.link]])

    def _total(self, weights: Tensor, misfits: list[Tensor]) -> Tensor:
        if self.centre is not None and self.spread is not None:
            misfits.append(((weights - self.centre) / self.spread).square().sum(dim=1) / 2)
        return sum(misfits[1:], misfits[0])

    def __call__(self, weights: Tensor) -> Tensor:
        return self._total(
            weights, [term.misfit(self.reports(term, weights)) for term in self.terms]
        )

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
            (term, self.network.along(weights[:, :size], direction[:, :size], term.points))
            for term in self.terms
        ]
        is_needed = size < weights.shape[1] or self.centre is not None

        def losses(step: Tensor) -> Tensor:
            moved = torch.addcmul(weights, step[:, None], direction) if is_needed else weights
            misfits = [
                term.misfit(term.link(moved[:, self.columns[term.link]], values(step)))
                for term, values in lines
            ]
            return self._total(moved, misfits)

        return losses

    def linearised(self, term: Likelihood, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The reports (m, n) on the points of `term`, and their Jacobian (m, n, p).

        Each point gets its own copy of the weights, so one backward pass gives every row.
        """
        models, count, inputs = term.points.shape
        with torch.enable_grad():
            copies = weights.detach().repeat_interleave(count, dim=0).requires_grad_()
            reports = self.reports(term, copies, term.points.reshape(-1, 1, inputs))
            jacobian = torch.autograd.grad(reports.sum(), copies)[0].reshape(models, count, -1)
        return reports.detach().reshape(models, count), jacobian.nan_to_num(0.0, 0.0, 0.0)

    def newton(self, weights: Tensor) -> Newton:
        """The derivatives of the misfits, without the pull."""
        parts = [term.newton(*self.linearised(term, weights)) for term in self.terms]
        if len(parts) == 1:
            return parts[0]
        gradients, rows = zip(*parts, strict=True)
        return Newton(torch.stack(gradients).sum(dim=0), torch.cat(rows, dim=1))
