"""The model "tastes": a sum over attributes of a person's taste times a curve that all share."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, ClassVar, Literal

import numpy as np
import torch
from msgspec import Struct
from numpy.polynomial import polynomial
from scipy.linalg import block_diag, helmert
from torch import Tensor
from torch.nn import functional

from prefnet.data.batch import Batch
from prefnet.data.encoding import knots_for
from prefnet.models.linear import Linear, LinearForm
from prefnet.models.network import Network
from prefnet.models.sparse import SparseMap
from solvers.checks import Array
from solvers.plain_data import to_plain

_PIECES = 5  # of a curve, at most
_BEND = 0.4  # the prior standard deviation of the log-ratio between neighbouring slopes
# Prior scales of a mean, and of a standard deviation over people. The last number's mean stays
# near 0, since the tastes and the link can already say what is usual.
_LEVEL = (2.0, 1.0)
_LAST = {"log-scale": (0.3, 0.4), "scale": (0.02, 0.3), "noise": (0.05, 0.5)}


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
        """For `values` (..., 1), how far each piece has been crossed from 0; then any quadratic."""
        lower = values.new_tensor([-math.inf, *self.knots[1:-1]])
        upper = values.new_tensor([*self.knots[1:-1], math.inf])
        pieces = values.clamp(lower, upper) - torch.zeros_like(lower).clamp(lower, upper)
        if not self.quadratic:
            return pieces
        held = values.clamp(self.knots[0], self.knots[-1])
        constant, linear, square = self.quadratic
        return torch.cat([pieces, constant + held * (linear + held * square)], dim=-1)


class AdditiveForm(Struct):
    curves: list[Curve]  # of the numbers, those of known direction first
    signed: int  # how many those are
    levels: list[int]  # of each category
    has_none: bool
    has_level: bool  # whether people have a level of their own, as ratings need
    is_concave: bool
    # The defaults below are what older files, and a study's traits, have.
    columns: list[int] | None = None  # the features of the curves, the levels and "none"; or all
    shared: LinearForm | None = None  # for attributes that are too many for tastes of one's own
    sharpness: float = 2.0  # of the softplus that keeps a taste positive
    # A person's number after their tastes: it gives a factor on all of those, which is unbounded
    # for "log-scale" and up to 2 for "scale"; or one on the noise of their ratings.
    last: Literal["log-scale", "scale", "noise"] | None = "log-scale"


class Additive(Network):
    """The weights bend the curves, and those of any shared linear terms follow.

    A person's latent numbers are their tastes, and at most one more. A taste of known sign keeps
    it. `prior` has the prior scales of the tastes' means, and of their deviations over people.
    """

    name: ClassVar[str] = "tastes"
    sums: Tensor
    owners: Tensor
    scatter: Tensor

    def __init__(self, form: AdditiveForm, prior: tuple[float, float] = (2.0, 1.0)) -> None:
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
        bends = sum(map(len, sums))
        blocks = {"bends": (torch.zeros(bends, device="cpu"), _BEND)}
        shared = form.shared and Linear(form.shared)
        super().__init__(1, blocks | ({"shared": (shared.mean, 1.0)} if shared else {}))
        if shared:
            self.spread[bends:] = shared.spread
        self.form, self.prior, self.shared = form, prior, shared
        # From bends (p,) to log-slopes, and from tastes (t,) to coefficients, of the basis (b,).
        self.register_buffer("sums", self.mean.new_tensor(block_diag(*sums)))
        self.register_buffer("owners", self.mean.new_tensor(block_diag(*owners, *others)))
        # The second moments (t, t) of the difference between two rivals, by taste.
        self.register_buffer("scatter", self.mean.new_zeros(len(self.owners), len(self.owners)))
        self.latent = len(self.owners) + (form.last is not None)

    def latent_prior(self) -> tuple[Tensor, Tensor]:
        form = self.form
        scales = [self.prior] * (len(self.owners) - form.has_level) + [_LEVEL] * form.has_level
        scales += [_LAST[form.last]] if form.last else []
        means, spreads = self.mean.new_tensor(scales).T
        return means, spreads

    def log_noise(self, latent: Tensor) -> Tensor | None:
        return latent[..., -1] if self.form.last == "noise" else None

    def prepared(self, batch: Batch) -> Batch:
        """The batch with the basis as features, and then the shared ones.

        In memory the sets run fastest.
        """
        columns = self.form.columns
        features = batch.features if columns is None else batch.features[..., columns]
        is_real = 1 - features[..., -1:] if self.form.has_none else 1
        curves = self.form.curves
        parts = [curve.basis(features[..., i, None]) * is_real for i, curve in enumerate(curves)]
        parts.append(features[..., len(curves) :])
        if self.form.has_level:
            parts.append(features.new_ones(*features.shape[:-1], 1))
        if self.shared:
            parts.append(self.shared.prepared(batch).features)
        basis = torch.cat(parts, dim=3).transpose(1, 3).contiguous().transpose(1, 3)
        return batch._replace(features=basis)

    def _tastes(self, latent: Tensor) -> Tensor:
        """The tastes (m, t, s) that `latent` (m, s, d) stands for."""
        form, count = self.form, len(self.owners)
        signed, free, last = torch.tensor_split(latent.mT, [form.signed, count], dim=1)
        tastes = torch.cat([functional.softplus(signed.contiguous(), form.sharpness), free], dim=1)
        if form.last in (None, "noise"):
            return tastes
        # People with a huge factor would pin the population down, and its chains would creep.
        factor = 2 * (2 * last).sigmoid() if form.last == "scale" else last.clamp(-9, 9).exp()
        scaled, level = torch.tensor_split(tastes, [count - form.has_level], dim=1)
        return torch.cat([scaled * factor, level], dim=1)

    def loadings(self, weights: Tensor) -> Tensor:
        """What each taste adds to the coefficients of the basis, (m, b, t)."""
        bends = weights[:, : len(self.sums)]
        bends = -bends.abs() if self.form.is_concave else bends
        slopes = (bends @ self.sums.to(weights)).exp()
        return self.owners.T.to(weights) * slopes[..., None]

    def values(self, weights: Tensor, batch: Batch, statistics: Tensor | None = None) -> Tensor:
        basis = batch.features[..., : self.owners.shape[1]].transpose(1, 3)
        curves = torch.unflatten(self.loadings(weights).mT @ basis.flatten(2), 2, basis.shape[2:])
        own = (curves * self._tastes(batch.latent)[:, :, None]).sum(dim=1).mT
        return self._with_shared(own, weights, batch)

    def _with_shared(self, values: Tensor, weights: Tensor, batch: Batch) -> Tensor:
        if not self.shared:
            return values
        batch = batch._replace(features=batch.features[..., self.owners.shape[1] :])
        return values + self.shared.values(weights[:, len(self.sums) :], batch)

    def by_context(self, batch: Batch, context: Tensor) -> Callable[[Tensor, Tensor], Tensor]:
        """Each context's coefficients are worked out once, and the basis is mostly zeros."""
        basis = batch.features[0, ..., : self.owners.shape[1]]
        (count, width, size), contexts = basis.shape, int(context.max()) + 1
        sets, options, columns = places = basis.nonzero(as_tuple=True)
        entries = (basis[places], options * count + sets, columns * contexts + context[sets])
        product = SparseMap(*entries, (width * count, size * contexts))

        def values(weights: Tensor, latent: Tensor) -> Tensor:
            coefficients = self.loadings(weights) @ self._tastes(latent)
            own = product(coefficients.flatten(1)).view(-1, width, count).mT
            return self._with_shared(own, weights, batch)

        return values

    def measure_scatter(self, batch: Batch) -> None:
        """Measure the features' `scatter` within the sets of `batch`, under straight curves."""
        basis = self.prepared(batch.to(self.mean).map(lambda tensor: tensor[None])).features[0]
        by_taste = basis[..., : self.owners.shape[1]] @ self.owners.T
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
        pieces = [len(curve.knots) - 1 for curve in self.form.curves]
        *slopes, level = torch.split(mean, [*pieces, int(self.form.has_level)])
        total = float(level.sum())
        for place, (curve, own) in enumerate(zip(self.form.curves, slopes, strict=True)):
            knots = own.new_tensor(curve.knots[:-1])
            intercepts = curve.basis(knots[:, None]) @ own - own * knots
            total += cp.min(intercepts.numpy() + own.numpy() * point[place])
        return total

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "form": to_plain(self.form), "scatter": self.scatter.tolist()}
