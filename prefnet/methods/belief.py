"""What the default method believes about the person: networks that each fit all the answers."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from prefnet.data.attributes import Attribute
from prefnet.data.encoding import Encoding, Scaler, quantiles_between, quantiles_of
from prefnet.fitted.building import DataSummary, RatingScale, fitted_model
from prefnet.fitted.model import PreferenceModel
from prefnet.fitted.posterior import Posterior
from prefnet.methods.training_data import LAPSE
from prefnet.models import ConcaveNetwork
from prefnet.models.flexible import FlexibleNetwork
from prefnet.models.link import LINKS, Link
from prefnet.models.network import Network
from prefnet.models.personal import Personal
from prefnet.models.reparameterised import Reparameterised
from prefnet.models.surrogate import values_at
from prefnet.models.traits import WithTraits
from solvers.checks import Array
from solvers.effort import Effort
from solvers.methods.base import Context
from solvers.statements.traits import Coding
from solvers.subproblems.exploration import Guide

_NOTABLE_LIKING = 0.08  # less than this may be a shape of value that the network lacks


class Slip(NamedTuple):
    """A judgment that the other answers speak against."""

    answer: int  # its place among the answers that gave evidence
    solution: int
    expected: float | None = None  # the rating that they suggest


@dataclass(frozen=True)
class Belief:
    network: Network
    link: Link
    weights: Tensor  # (members, p): the network's, then the link's
    noise: float  # of a judgment, as a share of the scale
    # For each stored solution (n,), its worth once the noise in the answers is allowed for.
    worths: Array = field(default_factory=lambda: np.empty(0))
    slips: list[Slip] = field(default_factory=list)
    liking: float = 0.0  # the part of `noise` that stays with an option; they add as squares
    unrounded_noise: float | None = None  # of ratings: without what rounding them adds
    misfit: float = 0.0  # the mean error of the ratings, slips included, as a share of the scale
    is_sampled: bool = False  # whether the members are many, and spread as the posterior is
    effort: Effort | None = None  # if they are: what a search for their optima may spend
    diagnostics: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, network: Network, link: Link, weights: Tensor, noise: float) -> Belief:
        """The belief that these drawn `weights` make.

        Once the weights are drawn, their prior has done its work.
        """
        if isinstance(network, Reparameterised):
            return cls(network.base, link, network.of_base(weights), noise)
        return cls(network, link, weights, noise)

    @property
    def has_likings(self) -> bool:
        """Whether most of the person's noise stays with each option, and is no small matter."""
        return self.liking > max(_NOTABLE_LIKING, self.noise / 2**0.5)

    @property
    def core(self) -> Network:
        """The network of the objectives alone. Its weights come first."""
        return self.network.base if isinstance(self.network, WithTraits) else self.network

    @property
    def link_weights(self) -> Tensor:
        return self.weights[:, self.network.size : self.network.size + self.link.size]

    def values(self, points: Array) -> Array:
        """Each member's value (members, n) at normalised `points` (n, k)."""
        return values_at(self.network, self.weights, points)

    def guides(self) -> list[Guide]:
        """Each member's value, so that a search goes where any of them may have its optimum."""

        def guide(member: int) -> Guide:
            return lambda u: values_at(self.network, self.weights[member, None], u)[0]

        return [guide(member) for member in range(len(self.weights))]

    def reports(self, points: Array) -> Tensor:
        """What each member would say of `points`, (members, n)."""
        return self.link(self.link_weights, self.weights.new_tensor(self.values(points)))

    def worth_draws(self, points: Array) -> Array:
        """Each member's worths (members, n) of `points`, on the scale of `worths`."""
        if self.is_sampled and self.link.gives_odds:
            return self.values(points)
        return self.reports(points).cpu().numpy()

    def ranked(self, solutions: list[int]) -> list[int]:
        """Those stored `solutions`, best first."""
        return sorted(solutions, key=lambda solution: -self.worths[solution])

    def thinned(self, members: int) -> Belief:
        rows = torch.linspace(0, len(self.weights) - 1, members).round().long()
        return replace(self, weights=self.weights[rows])

    def without_flags(self) -> Belief:
        """The belief for options that have no blank."""
        if not isinstance(self.network, WithTraits):
            return self
        network = self.network.without_flags().to(self.weights.device)
        weights = torch.cat([self.weights[:, : network.size], self.link_weights], dim=1)
        return replace(self, network=network, weights=weights)

    def simplified(self) -> Belief:
        """The belief with the concave network, unless most members have a shape that it lacks."""
        network = self.network
        if not isinstance(network, FlexibleNetwork):
            return self
        is_on = self.weights[:, network.switches] > 0
        # A cut-off that few members have lies where nothing was shown, and can simply be dropped.
        is_plain = (self.weights[:, sorted({*network.switches} - {*network.steps})] <= 0).all(dim=1)
        if (is_on.double().mean(dim=0) > 0.5).any() or not is_plain.any():
            return self
        weights = torch.cat([self.weights[:, : network.core_size], self.link_weights], dim=1)
        return replace(
            self,
            network=ConcaveNetwork(network.inputs).to(weights.device),
            weights=weights[is_plain],
        )

    def as_model(self, context: Context) -> PreferenceModel:
        """The belief as a fitted model in the user's units.

        It predicts ratings from 0 to 100, or log-odds.
        """
        objectives = context.problem.objectives
        link = LINKS[self.link.name]
        network = Personal(self.network, link)
        ideal = context.subproblems.ideal
        span = context.problem.signs * context.subproblems.span
        scaler = Scaler(tuple(map(Attribute.of, objectives)), (ideal - span)[None], span[None])
        quantiles = quantiles_between(ideal - span, ideal)
        if (table := context.problem.table) and table.traits:
            scaler = _with_traits(scaler, table.coding)
            quantiles = np.c_[quantiles, quantiles_of(table.known(slice(None))[:, len(span) :])]
        latent = self.weights[:, None, : network.latent]
        part = Posterior(network, Encoding(scaler), latent.new_zeros(1, 0), latent)
        scale = None if link.gives_odds else RatingScale(0, 100, 100 * self.noise)
        source = DataSummary(objectives, quantiles, link.gives_odds, LAPSE)
        return fitted_model(source, part, self.diagnostics, scale)


def _with_traits(scaler: Scaler, coding: Coding) -> Scaler:
    traits = tuple(
        Attribute(trait.name, "category" if trait.levels else "free", trait.levels, trait.unit)
        for trait in coding.traits
    )
    centres = np.c_[scaler.centres, coding.centres[None]]
    return Scaler(scaler.attributes + traits, centres, np.c_[scaler.units, coding.spans[None]])
