"""The model "tastes": a sum over attributes of a person's taste times a curve that all share."""

from __future__ import annotations

import math
from typing import Any, ClassVar

import numpy as np
import torch
from msgspec import Struct
from numpy.polynomial import polynomial
from scipy.linalg import block_diag, helmert
from torch import Tensor
from torch.nn import functional

from prefnet.data.batch import Batch
from prefnet.data.encoding import Encoding, knots_for
from prefnet.models.network import Network
from solvers.checks import Array
from solvers.plain_data import to_plain

_PIECES = 5  # of a curve, at most
_BEND = 0.4  # the prior standard deviation of the log-ratio between neighbouring slopes
_SHARPNESS = 2.0  # of the softplus that keeps a taste positive


class Curve(Struct):
    """Where the curve of a standardised number may bend."""

    knots: list[float]
    quadratic: list[float]  # coefficients of a second curve, for a peak or a trough; or none

    @classmethod
    def of(cls, values: Array, is_signed: bool) -> Curve:
        knots = knots_for(values, _PIECES)
        if is_signed or len(knots) < 3:
            return cls(knots, [])
        usual = values.clip(*np.quantile(values, [0.01, 0.99]))
        line = polynomial.polyfit(usual, usual**2, 1)
        rest = usual**2 - polynomial.polyval(usual, line)
        return cls(knots, (np.r_[-line, 1] / (2 * rest.std() or 1.0)).tolist())

    def basis(self, values: Tensor) -> Tensor:
        """(..., 1) to how far each piece has been crossed from 0, and then the quadratic."""
        lower = values.new_tensor([-math.inf, *self.knots[1:-1]])
        upper = values.new_tensor([*self.knots[1:-1], math.inf])
        pieces = values.clamp(lower, upper) - torch.zeros_like(lower).clamp(lower, upper)
        if not self.quadratic:
            return pieces
        held = values.clamp(self.knots[0], self.knots[-1])
        constant, linear, square = self.quadratic
        return torch.cat([pieces, constant + held * (linear + held * square)], dim=-1)


class Form(Struct):
    curves: list[Curve]  # of the numbers, those of known direction first
    signed: int  # how many those are
    levels: list[int]  # of each category
    has_none: bool
    has_level: bool  # whether people have a level of their own, as ratings need
    is_concave: bool

    @classmethod
    def of(cls, encoding: Encoding, features: Array, has_level: bool, is_concave: bool) -> Form:
        """For options with these `features` (n, f)."""
        attributes = encoding.features.attributes
        features = features[features[:, -1] == 0] if encoding.has_none else features
        numbers = [attribute for attribute in attributes if not attribute.levels]
        curves = [Curve.of(features[:, i], a.is_signed) for i, a in enumerate(numbers)]
        signed = sum(attribute.is_signed for attribute in numbers)
        levels = [len(attribute.levels) for attribute in attributes if attribute.levels]
        return cls(curves, signed, levels, encoding.has_none, has_level, is_concave)


class Additive(Network):
    """The weights bend the curves. A person's latent numbers are their tastes, and then the
    logarithm of how decided they are, which scales them all. A taste of known sign keeps it.
    """

    name: ClassVar[str] = "tastes"
    log_scale_prior = 0.3
    sums: Tensor
    owners: Tensor
    scatter: Tensor

    def __init__(self, form: Form) -> None:
        sums, owners = [np.zeros((0, 0))], []
        for curve in form.curves:
            pieces = len(curve.knots) - 1
            steps = np.tri(pieces, pieces - 1, -1).T
            sums.append(steps - steps.mean(axis=1, keepdims=True))
            owners.append(np.ones((1, pieces)))
            if curve.quadratic:
                sums.append(np.zeros((0, 1)))
                owners.append(np.ones((1, 1)))
        others = [helmert(levels) for levels in form.levels]
        others.append(np.eye(form.has_none + form.has_level))
        sums += [np.zeros((0, block.shape[1])) for block in others]
        super().__init__(1, {"bends": (torch.zeros(sum(map(len, sums)), device="cpu"), _BEND)})
        self.form = form
        # From bends (p,) to log-slopes, and from tastes (t,) to coefficients, of the basis (b,).
        self.register_buffer("sums", self.mean.new_tensor(block_diag(*sums)))
        self.register_buffer("owners", self.mean.new_tensor(block_diag(*owners, *others)))
        # The second moments (t, t) of the difference between two rivals, by taste.
        self.register_buffer("scatter", self.mean.new_zeros(len(self.owners), len(self.owners)))
        self.latent = len(self.owners) + 1

    def latent_prior(self) -> tuple[Tensor, Tensor]:
        means = self.mean.new_tensor([2.0] * (self.latent - 1) + [self.log_scale_prior])
        return means, self.mean.new_tensor([1.0] * (self.latent - 1) + [0.4])

    def prepared(self, batch: Batch) -> Batch:
        """With the basis as features. In memory the sets run fastest, which vectorises well."""
        features = batch.features
        is_real = 1 - features[..., -1:] if self.form.has_none else 1
        curves = self.form.curves
        parts = [curve.basis(features[..., i, None]) * is_real for i, curve in enumerate(curves)]
        parts.append(features[..., len(curves) :])
        if self.form.has_level:
            parts.append(torch.ones_like(features[..., :1]))
        basis = torch.cat(parts, dim=3).transpose(1, 3).contiguous().transpose(1, 3)
        return batch._replace(features=basis)

    def _tastes(self, latent: Tensor) -> Tensor:
        """From `latent` (m, s, t + 1) to (m, t, s)."""
        level = int(self.form.has_level)
        sizes = [self.form.signed, self.latent - 1 - self.form.signed - level, level, 1]
        signed, free, levels, log_scale = torch.split(latent.mT, sizes, dim=1)
        tastes = torch.cat([functional.softplus(signed.contiguous(), _SHARPNESS), free], dim=1)
        tastes = tastes * log_scale.clamp(-9, 9).exp()
        return torch.cat([tastes, levels], dim=1) if level else tastes

    def loadings(self, weights: Tensor) -> Tensor:
        """What each taste adds to the coefficients of the basis, (m, b, t)."""
        bends = -weights.abs() if self.form.is_concave else weights
        slopes = (bends @ self.sums.to(weights)).exp()
        return self.owners.T.to(weights) * slopes[..., None]

    def values(self, weights: Tensor, batch: Batch, statistics: Tensor | None = None) -> Tensor:
        basis = batch.features.transpose(1, 3)
        curves = torch.unflatten(self.loadings(weights).mT @ basis.flatten(2), 2, basis.shape[2:])
        return (curves * self._tastes(batch.latent)[:, :, None]).sum(dim=1).mT

    def measure_scatter(self, batch: Batch) -> None:
        """From the sets (s, j) of `batch`, with straight curves."""
        basis = self.prepared(batch.to(self.mean).map(lambda tensor: tensor[None])).features[0]
        by_taste = basis @ self.owners.T
        shares = batch.available / batch.available.sum(dim=1, keepdim=True)
        centred = by_taste - (shares[..., None] * by_taste).sum(dim=1, keepdim=True)
        rows = centred[batch.available]
        self.scatter = 2 * rows.T @ rows / (len(rows) - len(centred))

    def attenuation(self, latent: Tensor) -> Tensor:
        """MacKay's (1992) approximation to the mean of a logistic function."""
        tastes = self._tastes(latent)
        deviations = tastes - tastes.mean(dim=0)
        variances = (self.scatter @ deviations * deviations).sum(dim=1).mean(dim=0)
        return (1 + math.pi / 8 * variances).rsqrt()

    def concave_expression(self, weights: Tensor, latent: Tensor, point: Any) -> Any:
        import cvxpy as cp

        if not self.form.is_concave:
            return super().concave_expression(weights, latent, point)
        mean = (self.loadings(weights) @ self._tastes(latent)).mean(dim=0)[:, 0].double().cpu()
        *slopes, level = torch.split(
            mean, [*(len(c.knots) - 1 for c in self.form.curves), int(self.form.has_level)]
        )
        total = float(level.sum())
        for place, (curve, own) in enumerate(zip(self.form.curves, slopes, strict=True)):
            knots = own.new_tensor(curve.knots[:-1])
            intercepts = curve.basis(knots[:, None]) @ own - own * knots
            total += cp.min(intercepts.numpy() + own.numpy() * point[place])
        return total

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "form": to_plain(self.form), "scatter": self.scatter.tolist()}
