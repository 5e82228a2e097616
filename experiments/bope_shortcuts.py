"""BoTorch's qLogNEI and PairwiseGP, less the work that they repeat for every candidate.

BoTorch works out the posterior of all earlier calls anew at each step of its optimiser, and solves
one system for each draw of the outcomes. These give the same numbers, up to rounding, from factors
that are kept. Before each point is chosen they are compared with BoTorch's own.
"""

from __future__ import annotations

import contextlib
from typing import Any

import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.models import PairwiseGP
from botorch.utils.low_rank import _reshape_base_samples
from gpytorch.distributions import MultivariateNormal
from linear_operator.operators import RootLinearOperator
from linear_operator.utils.cholesky import psd_safe_cholesky
from linear_operator.utils.errors import NanError, NotPSDError
from torch import Tensor

_CACHED_NUMBERS = 160_000  # in a slice of covariance matrices, so that it fits a processor's cache
# Where two points coincide, rounding decides on a jitter, whose root is about 1e-4 in a draw.
_TOLERANCE = 1e-3
_CHOLESKY_TRIES = 6  # as in BoTorch


def _rbf(left: Tensor, right: Tensor) -> Tensor:
    """The kernel (..., i, j) of points (..., i, d) and (..., j, d), in units of its lengths."""
    halves = left.square().sum(-1)[..., None] / 2 + right.square().sum(-1)[..., None, :] / 2
    return (left @ right.mT - halves).clamp_max_(0).exp_()


class QuickPairwiseGP(PairwiseGP):  # type: ignore[misc]
    def forward(self, datapoints: Tensor) -> Any:
        if self.training or datapoints.ndim < 3 or self.pred_cov_fac_need_update:
            return super().forward(datapoints)
        with torch.no_grad():
            variance = self.covar_module.outputscale
            lengths = self.covar_module.base_kernel.lengthscale
            judged = self.transform_inputs(self.datapoints) / lengths
            constant = self.mean_module.constant.detach()
            weights = torch.cholesky_solve((self.utility - constant)[:, None], self.covar_chol)
            precision = variance * torch.linalg.solve(self.hlcov_eye, self.likelihood_hess)
        points = (self.transform_inputs(datapoints) / lengths).flatten(0, -3)
        count = points.shape[1]
        slices = points.split(max(1, _CACHED_NUMBERS // count**2))
        # BoTorch adds jitter to every prior covariance if any needs it.
        failures = (torch.linalg.cholesky_ex(_rbf(p, p)).info.any() for p in slices)
        with torch.no_grad():
            jitter = self._jitter * any(failures) * torch.eye(count, dtype=points.dtype)
        means, roots = [], []
        for part in slices:
            cross = _rbf(part, judged)
            covariance = _rbf(part, part) + jitter - cross @ (cross @ precision.T).mT
            means.append(constant + variance * (cross @ weights))
            roots.append(variance.sqrt() * psd_safe_cholesky(covariance, jitter=self._jitter))
        mean = torch.cat(means).view(datapoints.shape[:-1])
        root = torch.cat(roots).view(*mean.shape, count)
        return MultivariateNormal(mean, RootLinearOperator(root))

    def check(self, outcomes: Tensor) -> None:
        ours, theirs = self.forward(outcomes), super().forward(outcomes)
        for moment in ("mean", "covariance_matrix"):
            pair = getattr(ours, moment), getattr(theirs, moment)
            torch.testing.assert_close(*pair, rtol=_TOLERANCE, atol=_TOLERANCE)


class QuickImprovement(qLogNoisyExpectedImprovement):  # type: ignore[misc]
    """For a default `SingleTaskGP` of k outcomes, and a `QuickPairwiseGP` as the objective."""

    _batch_size = 0
    _agrees = False

    def _get_samples_and_objectives(self, points: Tensor) -> tuple[Tensor, Tensor]:
        if points.shape[-2] != self._batch_size:
            self._begin(points[:2])
        # BoTorch takes over where a covariance is so nearly singular that rounding shows.
        with contextlib.suppress(NanError, NotPSDError):
            if self._agrees:
                samples = self._outcomes_at(points)
                return samples, self.objective(samples)
        return super()._get_samples_and_objectives(points)  # type: ignore[no-any-return]

    @torch.no_grad()
    def _begin(self, points: Tensor) -> None:
        """Keep what the candidates (b, q, d) do not change, and check against BoTorch at them."""
        theirs, _ = super()._get_samples_and_objectives(points)
        model = self.model
        self._batch_size = points.shape[-2]
        self._lengths = model.covar_module.lengthscale
        self._called = model.train_inputs[0] / self._lengths
        self._baseline = model.transform_inputs(self.X_baseline) / self._lengths
        noise = model.likelihood.noise[..., None] * torch.eye(self._called.shape[1])
        root = psd_safe_cholesky(_rbf(self._called, self._called) + noise)
        identity = torch.eye(root.shape[1], dtype=root.dtype)
        self._whitener = torch.linalg.solve_triangular(root, identity, upper=False).mT
        self._constant = model.mean_module.constant.detach()[:, None, None]
        self._weights = torch.cholesky_solve(model.train_targets[..., None] - self._constant, root)
        self._explained = _rbf(self._baseline, self._called) @ self._whitener
        joint = model.posterior(torch.cat([self.X_baseline, points[0]])[None])
        normals = _reshape_base_samples(self.sampler.base_samples, self.sample_shape, joint)[0]
        self._old_normals, self._new_normals = normals.tensor_split([len(self.X_baseline)], dim=1)

        self.objective.pref_model.check(theirs)
        self._agrees = False
        with contextlib.suppress(NanError, NotPSDError):
            gaps = (self._outcomes_at(points) - theirs) / (1 + model.outcome_transform.stdvs)
            self._agrees = bool(gaps.abs().max() < _TOLERANCE)

    def _outcomes_at(self, points: Tensor) -> Tensor:
        """Draws (samples, b, q, k) at the candidates (b, q, d), given those at the baseline."""
        scaling = self.model.outcome_transform
        spreads = scaling.stdvs.T[..., None]

        def by_batch(rows: Tensor) -> Tensor:
            return torch.unflatten(rows, 1, points.shape[:2])

        def among(rows: Tensor) -> Tensor:
            return by_batch(rows) @ by_batch(rows).mT

        new = self.model.transform_inputs(points).flatten(0, 1) / self._lengths  # (k, b × q, d)
        to_called = _rbf(new, self._called)
        explained = to_called @ self._whitener
        to_baseline = spreads**2 * (_rbf(new, self._baseline) - explained @ self._explained.mT)
        shared = torch.linalg.solve_triangular(self._baseline_L, to_baseline.mT, upper=False).mT
        covariance = spreads[..., None] ** 2 * (_rbf(*[by_batch(new)] * 2) - among(explained))
        own = psd_safe_cholesky(covariance - among(shared), max_tries=_CHOLESKY_TRIES)
        mean = scaling.means.T[..., None] + spreads * (self._constant + to_called @ self._weights)
        draws: Tensor = (
            by_batch(mean + shared @ self._old_normals) + own @ self._new_normals[:, None]
        )
        return draws.permute(3, 1, 2, 0).contiguous()
