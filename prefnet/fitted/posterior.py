"""Draws of a network's weights and of people's own numbers, and the values that they give."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import torch
from msgspec import structs
from torch import Tensor

from prefnet.data.encoding import Encoding, Scaler, rows_of
from prefnet.models.network import Network
from solvers.errors import PrefnetError, quote


class ChoiceSets(NamedTuple):
    """Sets of options in the user's units, and whose values are wanted."""

    options: Tensor  # (s, j, k)
    available: Tensor  # (s, j)
    covariates: Tensor  # (s, c), NaN where unknown
    person: Tensor  # (s,): a place among the model's people, or the next for a new person

    @classmethod
    def of(cls, options: Tensor, covariates: int, person: Tensor) -> ChoiceSets:
        """Sets whose options are all on offer, with so many `covariates`, which are unknown."""
        available = options.new_ones(options.shape[:2], dtype=torch.bool)
        unknown = options.new_full((len(options), covariates), torch.nan)
        return cls(options, available, unknown, person)

    def only(self, sets: Any) -> ChoiceSets:
        return ChoiceSets(*(tensor[sets] for tensor in self))


class Values(NamedTuple):
    draws: Tensor  # (draws, s, j)
    estimate: Tensor  # (s, j)
    centre: Tensor  # (s, j): what the draws scatter around


@dataclass(frozen=True)
class Posterior:
    """Samples, or the members of an ensemble. The rows of `weights` repeat over the draws."""

    network: Network
    encoding: Encoding
    weights: Tensor  # (members, p)
    latent: Tensor  # (draws, rows, d): each person's; then, if there is a population, a new one's
    typical: Tensor | None = None  # (draws, d): a typical person's
    effects: Tensor | None = None  # (draws, c, d): of the encoded covariates on those numbers
    varies: Tensor | None = None  # (c,): 1 for a covariate that changed within some person
    first_leads: bool = False  # whether the first draw is the estimate, and the others the doubt
    scale: float = 1.0  # on the values
    typical_weights: Tensor | None = None  # one row for each of `typical`, if those are more draws

    def thinned(self, count: int) -> Posterior:
        """The posterior with about so many of its draws, each of which has its own weights."""
        rows = slice(None, None, max(1, len(self.latent) // count) | 1)  # odd, to meet every chain
        effects = None if self.effects is None else self.effects[rows]
        return replace(self, weights=self.weights[rows], latent=self.latent[rows], effects=effects)

    def of_typical_person(self) -> Posterior:
        """The typical person's posterior, at everybody's average covariates."""
        if self.typical is None:
            return self
        weights = self.weights if self.typical_weights is None else self.typical_weights
        return replace(self, weights=weights, latent=self.typical[:, None], effects=None)

    def values(self, offer: ChoiceSets) -> Values:
        like = self.network.mean
        batch = self.encoding.batch(*offer).to(like).map(lambda tensor: tensor[None])
        is_one_person = self.latent.shape[1] == 1 or bool((offer.person == offer.person[0]).all())
        rows = offer.person[:1] if is_one_person else offer.person
        latent = self.latent[:, rows.clamp(max=self.latent.shape[1] - 1)].to(like)
        if self.effects is not None and self.varies is not None:
            backgrounds = like.new_tensor(self.encoding.backgrounds)
            # What never changed for a known person is part of their own numbers already.
            is_new = offer.person[:, None] == len(backgrounds) - 1
            changes = batch.covariates[0] - rows_of(backgrounds, offer.person)
            latent = latent + changes.where(is_new | (self.varies > 0), 0.0) @ self.effects.to(like)
        weights = self.weights.to(like).repeat(len(latent) // len(self.weights), 1)
        batch = self.network.prepared(batch)._replace(latent=latent)
        draws = self.scale * self.network.values(weights, batch).double()
        centre = draws[0] if self.first_leads else draws.mean(dim=0)
        return Values(draws, centre * self.network.attenuation(latent)[:, None], centre)

    def of_person(self, person: int) -> Posterior:
        """The posterior with only what that person's estimate needs, at their usual covariates."""

        def row(table: Any) -> Any:
            return table[min(person, len(table) - 1), None]

        scaler = self.encoding.features
        scaler = Scaler(scaler.attributes, row(scaler.centres), row(scaler.units))
        backgrounds = row(self.encoding.backgrounds)
        encoding = structs.replace(self.encoding, features=scaler, backgrounds=backgrounds)
        latent = row(self.latent[: 1 if self.first_leads else None].transpose(0, 1)).transpose(0, 1)
        return Posterior(self.network, encoding, self.weights, latent, scale=self.scale)

    def to_cvxpy(self, z: Any) -> Any:
        """The value of one person's posterior as a cvxpy expression, without the `scale`."""
        import cvxpy as cp

        scaler = self.encoding.features
        columns = enumerate(zip(scaler.centres[0], scaler.units[0], strict=True))
        point = cp.hstack([(cp.sum(z[i]) - centre) / unit for i, (centre, unit) in columns])
        latent = self.latent.to(self.network.mean)
        expression = self.network.concave_expression(self.weights.to(latent), latent, point)
        return float(self.network.attenuation(latent)) * expression


def checked_device(device: Any) -> torch.device:
    try:
        torch.zeros(1, dtype=torch.float64, device=device).tolist()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        cause = str(error).split("\n")[0].split(". ")[0]
        raise PrefnetError(f"The device {quote(device)} cannot be used: {cause}.") from None
    return torch.device(device)
