"""A fitted model as a study's network: its shared weights stay, and a person's own are learned."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np
import torch
from msgspec import Struct
from scipy import stats
from torch import Tensor, nn

from prefnet.fitted.posterior import ChoiceSets, Posterior
from prefnet.fitted.predictor import Predictor
from prefnet.models.network import Network
from prefnet.models.personal import Personal
from prefnet.models.shared import SharedNetwork
from prefnet.models.traits import WithTraits
from solvers.checks import Array

# Above 0, the person departs from the population: about one in seven does. From 1 their own
# network decides alone.
_DEPARTURE = -1.1
# Of the usual size: one's own taste for a trait that the population has a taste for, and what
# departing adds. That is much, since it must take the place of the population's.
_SLIGHT, _DECIDED = 0.15, 2.5
_TAILS = (-0.05, 0.25)  # the log-normal factor on a person's distance from the population's centre
_MATERIAL = 0.3  # the share of their own network from which a person counts as unlike the others
_RARE = 0.002  # and so does one who lies farther out than all but this share of the population


class AttributeMap(Struct):
    """An attribute is `offset` plus the study's inputs times `slopes`.

    For a category that is a place among the problem's levels, and `codes` has the model's for each.
    """

    offset: float
    slopes: list[float]
    codes: list[int] = []


class Pretrained(Network):
    """A blend of the model's value, from 0 at the worst of `probes` to 1 at the best, and `own`'s.

    The latent numbers of the first of `parts` are pairs of opposite points, which have the
    population's mean and covariance. The weights are standard normals for those, their tails, the
    departure, and then those of `own`. Any tastes that `own` has for traits add to the blend.
    Those for the traits that the model has `known` stay slight unless the person departs.
    """

    name: ClassVar[str] = "pretrained"

    def __init__(
        self,
        parts: tuple[Posterior, ...],
        rivals: Tensor | None,
        sources: list[AttributeMap],
        probes: Array,
        own: Network,
        known: list[int],
    ) -> None:
        points = parts[0].latent[:, 0].double()
        self.rank = len(points) // 2 if points.shape[1] else 0
        prior = {
            "latent": (torch.zeros(self.rank), 1.0),
            "tails": (torch.tensor(_TAILS[:1]), _TAILS[1]),
            # Where people have no numbers of their own, nothing else could tell them apart.
            "departure": (torch.tensor([_DEPARTURE if self.rank else 0.0]), 1.0),
        }
        blocks = own.blocks(own.mean[None]).items()
        inherited = {f"own {name}": (mean[0], 1.0) for name, mean in blocks}
        super().__init__(own.inputs, prior | inherited)
        self.spread[self.rank + 2 :] = own.spread
        self.switches = self.rare = (self.rank + 1,)
        self.parts, self.rivals, self.sources, self.probes = parts, rivals, sources, probes
        self.own, self.known = own, known
        self.known_sizes = torch.zeros(own.size, dtype=torch.float64)
        if known:
            own.blocks(self.known_sizes[None])["trait sizes"][0, known] = 1
        self.networks = nn.ModuleList(part.network for part in parts)  # so that they change device
        self.centre = points.mean(dim=0)
        self.factor = (points[: self.rank] - self.centre) / math.sqrt(self.rank or 1)
        self.offsets = torch.tensor([source.offset for source in sources], dtype=torch.float64)
        self.slopes = torch.tensor([source.slopes for source in sources], dtype=torch.float64).T
        first = parts[0].network
        if len(parts) == 1 and isinstance(first, Personal) and first.base.is_increasing:
            self.is_increasing = True  # type: ignore[misc]

    def evaluate(self, weights: Tensor, points: Tensor) -> Tensor:
        own_weights = weights[:, self.rank + 2 :]
        values = self._of_population(self._deviations(weights), points)
        share = self._share(weights)
        core = self.own.base if isinstance(self.own, WithTraits) else self.own
        if len(rows := share[:, 0].nonzero()[:, 0]):
            own = core.evaluate(own_weights[rows, : core.size], points[rows, :, : core.inputs])
            values = values.index_copy(0, rows, torch.lerp(values[rows], own, share[rows]))
        if isinstance(self.own, WithTraits):
            damping = (_SLIGHT + _DECIDED * share).log() * self.known_sizes.to(share)
            return self.own.with_tastes(values, own_weights + damping, points)
        return values

    def are_outliers(self, weights: Tensor) -> Tensor:
        """Which of `weights` (m, p) describe a person who is unlike the population, (m,)."""
        distances = self._deviations(weights).square().sum(dim=1)
        usual = float(stats.chi2.isf(_RARE, self.rank or 1)) * math.exp(2 * _TAILS[1])
        return (self._share(weights)[:, 0] > _MATERIAL) | (distances > usual)

    def _deviations(self, weights: Tensor) -> Tensor:
        return weights[:, : self.rank] * weights[:, self.rank, None].clamp(max=2).exp()

    def _share(self, weights: Tensor) -> Tensor:
        return weights[:, self.rank + 1, None].clamp(0, 1)

    def _of_population(self, deviations: Tensor, points: Tensor) -> Tensor:
        latent = self.centre.to(points) + deviations @ self.factor.to(points)
        points = points if points.stride(0) else points[:1]  # if all members see the same
        probes = points.new_tensor(self.probes).expand(len(points), -1, -1)
        options = self._options(torch.cat([probes, points], dim=1))
        values = self._values(self.parts[0], latent, options)
        for part in self.parts[1:]:
            values = values + self._values(part, latent[:, :0], options)
        ends, values = torch.tensor_split(values.to(points), [len(self.probes)], dim=1)
        low, high = ends.amin(dim=1, keepdim=True), ends.amax(dim=1, keepdim=True)
        return ((values - low) / (high - low).clamp(min=1e-9)).expand(len(latent), -1)

    def _options(self, points: Tensor) -> Tensor:
        """The points as options in the model's units, (m, n, attributes)."""
        options = self.offsets.to(points.device) + points.double() @ self.slopes.to(points.device)
        for place, source in enumerate(self.sources):
            if source.codes:
                levels = options[..., place].detach().round().clamp(0, len(source.codes) - 1)
                options[..., place] = options.new_tensor(source.codes)[levels.long()]
        return options

    def _values(self, part: Posterior, latent: Tensor, options: Tensor) -> Tensor:
        """The values (m, n) for `latent` (m, d) and `options` (m or 1, n, attributes)."""
        width = options.shape[1]
        if not latent.shape[1]:
            rows = options.new_zeros(len(options), dtype=torch.long)
        elif len(options) == 1 and not isinstance(part.network, SharedNetwork):
            part = replace(part, latent=latent[:, None])
            rows = options.new_zeros(1, dtype=torch.long)
        else:
            # As people of one draw, the members share one pass through the trained weights.
            part = replace(part, latent=latent[None])
            options = options.expand(len(latent), -1, -1)
            rows = torch.arange(len(latent), device=options.device)
        alone, person = options.flatten(0, 1)[:, None], rows.repeat_interleave(width)
        offer = ChoiceSets.of(alone, len(part.encoding.covariates.attributes), person)
        one = np.ones(1)
        found = Predictor((part,), 0 * one, one, one, False, 0.0, self.rivals).values_alone(offer)
        return (found.draws if latent.shape[1] else found.centre).reshape(-1, width)
