"""What every likelihood has, and the pairing of one with the options that it is about."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import torch
from torch import Tensor

from prefnet.data.batch import Batch
from prefnet.models.link import CHOICE_NOISE, Link


@dataclass(frozen=True)
class Likelihood(ABC):
    """The answers about s sets of j options, for each of m models. Tensors are (m, s, ...).

    `link` turns a model's values into reports: log-odds, or expected ratings. Its weights are the
    likelihood's parameters.
    """

    link: Link
    weights: Tensor  # (m, s): how much each answer counts; 0 for padding
    offsets: Tensor | None = field(default=None, kw_only=True)  # (m, s, j): added to the values
    # (1, s, j): a number for each option, which is the same wherever it is shown again
    identities: Tensor | None = field(default=None, kw_only=True)

    has_noise_level: ClassVar[bool] = False  # whether a trainer must estimate one

    @abstractmethod
    def log_prob(self, reports: Tensor, parameters: Tensor) -> Tensor:
        """The log-probability of each answer (m, s), up to a constant, from `reports` (m, s, j)."""

    def log_prob_of(self, values: Tensor, parameters: Tensor) -> Tensor:
        """The log-probability of each answer (m, s), from a model's `values` (m, s, j)."""
        return self.log_prob(self.reports(values, parameters), parameters)

    def reports(self, values: Tensor, parameters: Tensor) -> Tensor:
        """What the person makes of a model's `values` (m, s, j)."""
        values = values if self.offsets is None else values + self.offsets
        if self.identities is not None and (likings := self.link.likings(parameters)) is not None:
            values = values + likings[:, self.identities[0]]
        return self.link(parameters, values)

    def weighted_log_prob(self, values: Tensor, parameters: Tensor) -> Tensor:
        """What each answer (m, s) adds to the log-likelihood."""
        return self.weights * self.log_prob_of(values, parameters)

    def fisher_root(self, reports: Tensor) -> Tensor:
        """R (m, s, r, j), such that Rᵀ R is each answer's Fisher information about its reports."""
        raise NotImplementedError(f"Gauss-Newton steps need {type(self).__name__}.fisher_root.")

    def map(self, change: Callable[[Tensor], Tensor]) -> Self:
        tensors = {name: change(t) for name, t in vars(self).items() if isinstance(t, Tensor)}
        return replace(self, **tensors)  # type: ignore[arg-type]

    def at_noise(self, level: Tensor, shocks: Tensor | None = None) -> Self:
        """The likelihood at a noise of `level` (m, 1), whose answers get `shocks` (m, s) of it."""
        return self

    def of_people(self, log_noise: Tensor | None) -> Self:
        """The likelihood for people whose ratings (m, s) are noisier than usual by `log_noise`."""
        return self

    def noise(self, reports: Tensor, parameters: Tensor) -> Tensor:
        """The standard deviation (m,) of a judgment's error, in the model's values."""
        return CHOICE_NOISE / self.link(parameters, torch.ones_like(reports[:, 0, 0]))


class Term(NamedTuple):
    """One factor of the posterior: sets of options, and the answers about them."""

    batch: Batch
    likelihood: Likelihood

    def map(self, change: Callable[[Tensor], Tensor]) -> Term:
        return Term(self.batch.map(change), self.likelihood.map(change))

    @staticmethod
    def stacked(terms: Sequence[Term]) -> Term:
        """Terms of one model each, as one of several. Padding repeats sets, at no weight."""
        if len(terms) == 1:
            return terms[0]
        longest = max(term.likelihood.weights.shape[1] for term in terms)
        padded = []
        for term in terms:
            count = term.likelihood.weights.shape[1]
            places = torch.arange(longest, device=term.likelihood.weights.device)[None]
            own = term.subset(places % count)
            padded.append(own.changed(weights=own.likelihood.weights * (places < count)))
        batch = Batch(*map(torch.cat, zip(*(term.batch for term in padded), strict=True)))
        names = [name for name, t in vars(terms[0].likelihood).items() if isinstance(t, Tensor)]
        joined = {name: torch.cat([getattr(t.likelihood, name) for t in padded]) for name in names}
        return Term(batch, terms[0].likelihood).changed(**joined)

    def changed(self, **fields: Tensor | None) -> Term:
        """The term with other values in those fields of the likelihood."""
        return Term(self.batch, replace(self.likelihood, **fields))  # type: ignore[arg-type]

    def at_noise(self, level: Tensor, shocks: Tensor | None = None) -> Term:
        return Term(self.batch, self.likelihood.at_noise(level, shocks))

    def for_members(self, members: int) -> Term:
        """Each model's answers for each of its members. One model's are not copied."""
        return self.map(lambda t: t[:, None].expand(-1, members, *t.shape[1:]).flatten(0, 1))

    def subset(self, sets: Tensor) -> Term:
        """Each model's own `sets` (m, b)."""
        models = torch.arange(len(sets), device=sets.device)[:, None]
        in_one_row = (sets + models * self.likelihood.weights.shape[1]).flatten()

        def taken(tensor: Tensor) -> Tensor:
            # `index_select` is several times quicker than indexing by two tensors.
            shape = (*sets.shape, *tensor.shape[2:])
            if not tensor.numel():
                return tensor.new_empty(shape)
            if len(tensor) == 1 or not tensor.stride(0):
                return tensor[0].index_select(0, sets.flatten()).view(shape)
            if tensor.is_contiguous():
                return tensor.flatten(0, 1).index_select(0, in_one_row).view(shape)
            return tensor[models, sets]

        return self.map(taken)

    def split(self, size: int) -> Iterator[Term]:
        """Views of `size` sets at a time."""
        batches = zip(*(torch.split(tensor, size, dim=1) for tensor in self.batch), strict=True)
        fields = vars(self.likelihood)
        parts = {n: torch.split(t, size, dim=1) for n, t in fields.items() if isinstance(t, Tensor)}
        for number, batch in enumerate(batches):
            own: dict[str, Any] = fields | {name: pieces[number] for name, pieces in parts.items()}
            yield Term(Batch(*batch), type(self.likelihood)(**own))
