"""A study's network with the additive model's tastes for a table's categories and free numbers."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from prefnet.data.batch import Batch
from prefnet.models.additive import Additive, AdditiveForm, Curve
from prefnet.models.network import Network
from solvers.plain_data import to_plain
from solvers.statements.table import Table

# The logarithm of how much a trait matters, as a share of all the objectives together. Between its
# best and its worst level lies about twice as much.
_SIZE = (math.log(0.1), 0.8)
_UNEASE = 0.05  # how far a blank may move a value, as a share of the scale
_STEPS = 11  # at which a free number's curve is searched for its ends


class WithTraits(Network):
    """`base` on the objectives, plus a taste for each trait, scaled to run from 0 to 1 again.

    Its inputs are the objectives, the traits as `form` has them, and `flags` for blank cells. Each
    flag adds what the person makes of not knowing. Its first weights are those of `base`.
    """

    name: ClassVar[str] = "traits"
    probes: Tensor
    owners: Tensor

    def __init__(self, base: Network, form: AdditiveForm, flags: int = 0) -> None:
        additive = Additive(form)
        counts = [1 + bool(curve.quadratic) for curve in form.curves]
        counts += [levels - 1 for levels in form.levels]
        own = {
            "trait bends": (additive.mean.cpu(), 1.0),
            "trait sizes": (torch.full((len(counts),), _SIZE[0]), _SIZE[1]),
            "trait tastes": (torch.zeros(sum(counts)), 1.0),
            "blanks": (torch.zeros(flags), _UNEASE),
        }
        inherited = {name: (m[0], 1.0) for name, m in base.blocks(base.mean.cpu()[None]).items()}
        super().__init__(base.inputs + len(form.curves) + sum(form.levels) + flags, inherited | own)
        self.spread[: base.size + additive.size] = torch.cat([base.spread.cpu(), additive.spread])
        self.base = base
        self.additive = additive
        self.flags = flags
        for name in ("switches", "steps", "rare", "signs", "is_increasing", "is_batched"):
            setattr(self, name, getattr(base, name))
        # For each taste, its trait.
        owners = torch.arange(len(counts)).repeat_interleave(torch.tensor(counts).long())
        self.register_buffer("owners", owners)
        self.register_buffer("probes", self._basis(_probes(form)))

    @classmethod
    def for_table(cls, base: Network, table: Table) -> WithTraits:
        if base.inputs > table.points.shape[1]:  # it takes the traits itself
            return cls(base, AdditiveForm([], 0, [], False, False, False), len(table.gapped))
        coded = table.coding(table.known(slice(None))[:, base.inputs :])
        numbers = sum(not trait.levels for trait in table.traits)
        curves = [Curve.of(own[np.isfinite(own)], is_signed=False) for own in coded.T[:numbers]]
        levels = [len(trait.levels) for trait in table.traits[numbers:]]
        return cls(base, AdditiveForm(curves, 0, levels, False, False, False), len(table.gapped))

    def draw(self, count: int, generator: torch.Generator) -> Tensor:
        drawn = super().draw(count, generator)
        drawn[:, : self.base.size] = self.base.draw(count, generator)
        return drawn

    def without_flags(self) -> Network:
        """The network for options that have no blank. Its weights are the first of this one's."""
        return WithTraits(self.base, self.additive.form) if len(self.probes) else self.base

    def _basis(self, traits: Tensor) -> Tensor:
        """Expand coded traits (m, n, f) into the additive model's basis (m, n, b)."""
        return self.additive.prepared(Batch.of(traits[:, :, None])).features[:, :, 0]

    def evaluate(self, weights: Tensor, points: Tensor) -> Tensor:
        values = self.base.evaluate(weights[:, : self.base.size], points[..., : self.base.inputs])
        return self.with_tastes(values, weights, points)

    def with_tastes(self, values: Tensor, weights: Tensor, points: Tensor) -> Tensor:
        """`evaluate`, from the `values` (m, n) of the objectives alone."""
        k = self.base.inputs
        if not points.stride(0):  # all members see the same points
            points = points[:1]
        traits, flags = torch.tensor_split(points[..., k:], [self.inputs - k - self.flags], dim=2)
        blocks = self.blocks(weights)
        if len(self.probes):
            coefficients, worths = self._tastes(blocks)
            low = worths.amin(dim=2).sum(dim=1, keepdim=True)
            high = worths.amax(dim=2).sum(dim=1, keepdim=True)
            tastes = (self._basis(traits) @ coefficients)[..., 0]
            values = (values + tastes - low) / (1 + high - low)
        return values + (flags @ blocks["blanks"][..., None])[..., 0]

    def _tastes(self, blocks: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        """The coefficients (m, b, 1) of the basis, and the worths (m, traits, steps) they give."""
        tastes = blocks["trait tastes"] * blocks["trait sizes"].exp()[:, self.owners]
        coefficients = self.additive.loadings(blocks["trait bends"]) @ tastes[..., None]
        worths = torch.einsum("mb,tsb->mts", coefficients[..., 0], self.probes.to(tastes))
        return coefficients, worths

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "form": to_plain(self.additive.form)}


def _probes(form: AdditiveForm) -> Tensor:
    """For each trait, coded options (traits, steps, f) that run through it and no other."""
    steps = max(_STEPS, *form.levels, 0)
    runs = [np.linspace(c.knots[0], c.knots[-1], steps)[:, None] for c in form.curves]
    runs += [np.eye(levels)[np.arange(steps) % levels] for levels in form.levels]
    probes = np.zeros((len(runs), steps, len(form.curves) + sum(form.levels)))
    start = 0
    for trait, run in enumerate(runs):
        probes[trait, :, start : start + run.shape[1]] = run
        start += run.shape[1]
    return torch.tensor(probes, device="cpu")
