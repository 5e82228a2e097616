"""Whether a sampler has settled, as in Gelman et al. (2013), Bayesian Data Analysis, 11.4-11.5."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from solvers.checks import Array

_LEAST_ESS, _MOST_R_HAT = 10.0, 1.1  # that book's rules, for two halves


def diagnose(draws: Array, most_ess: float = np.inf) -> dict[str, Any]:
    """The least effective sample size and the greatest split R-hat of a chain's `draws` (n, q).

    Both are computed from normal scores of the ranks (Vehtari et al., 2021), for heavy tails.
    `most_ess` is what resampling has left, which copies of one particle would not show.
    """
    draws = draws[len(draws) % 2 :, np.ptp(draws, axis=0) > 0]
    if not draws.size:
        return {"converged": False, "ess": 1.0, "r_hat": None}
    scores = stats.norm.ppf((stats.rankdata(draws, axis=0) - 3 / 8) / (len(draws) + 1 / 4))
    halves = scores.reshape(2, -1, scores.shape[1])
    length = halves.shape[1]
    within = halves.var(axis=1, ddof=1).mean(axis=0) + 1e-12
    total = (length - 1) / length * within + halves.mean(axis=1).var(axis=0, ddof=1)
    spectra = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariances = np.fft.irfft(np.abs(spectra) ** 2, axis=1)[:, :length].mean(axis=0) / length
    correlations = 1 - (within - covariances) / total
    # Geyer's rule: sums of neighbouring lags count while they are positive and falling.
    pairs = correlations[0 : length - 1 : 2] + correlations[1::2]
    times = 2 * np.minimum.accumulate(pairs.clip(min=0)).sum(axis=0) - 1
    ess = min(most_ess, float(len(draws) / times.max(initial=1)))
    r_hat = float(np.sqrt(total / within).max())
    is_settled = ess >= _LEAST_ESS and r_hat <= _MOST_R_HAT
    return {"converged": is_settled, "ess": round(ess, 1), "r_hat": round(r_hat, 3)}
