"""Whether a sampler has converged, as in Vehtari et al. (2021), "Rank-normalization, folding, and
localization: an improved R-hat for assessing convergence of MCMC"."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special, stats

from solvers.checks import Array

CONVERGED = (400.0, 1.01)  # that paper's least effective sample size and greatest R-hat
# With these, the ends of an 80% range are off by under a tenth of its width.
USABLE = (100.0, 1.05)
_OF_PARTICLES = (10.0, 1.1)  # the older rule of Gelman et al. (2013), Bayesian Data Analysis, 11.5
_TAILS = (0.05, 0.95)
_LEAST_DRAWS = 8


def diagnose(draws: Array) -> dict[str, Any]:
    """The worst figures over q quantities, from `draws` (n, q) of one chain or (chains, n, q).

    "ess" is the lesser of "ess_bulk" and "ess_tail". "r_hat" is the greater of the rank-normalised
    split R-hat and its folded form, which compares the chains' spreads.
    """
    chains = _varying(draws)
    halves = _halves(chains)
    if not halves.size:
        return {"converged": False, "ess": 1.0, "r_hat": None, "ess_bulk": 1.0, "ess_tail": 1.0}
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    ends = np.quantile(chains, _TAILS, axis=(1, 2), keepdims=True)
    bulk, tail = _ess(scores), min(_ess(1.0 * (halves <= end)) for end in ends)
    found = _verdict(min(bulk, tail), max(_r_hat(scores), _r_hat(folded)), CONVERGED)
    return found | {"ess_bulk": round(bulk, 1), "ess_tail": round(tail, 1)}


def diagnose_particles(draws: Array, most_ess: float) -> dict[str, Any]:
    """Diagnostics of a hundred or so particles (n, q) in the order of their ancestry, too few to
    show tails.

    `most_ess` is what resampling has left, which copies of one particle would not show.
    """
    halves = _halves(_varying(draws))
    if not halves.size:
        return {"converged": False, "ess": 1.0, "r_hat": None}
    scores = _normal_scores(halves)
    return _verdict(min(most_ess, _ess(scores)), _r_hat(scores), _OF_PARTICLES)


def meets(diagnostics: dict[str, Any], rule: tuple[float, float]) -> bool:
    return bool(diagnostics["ess"] >= rule[0] and (diagnostics["r_hat"] or np.inf) <= rule[1])


def _verdict(ess: float, r_hat: float, rule: tuple[float, float]) -> dict[str, Any]:
    figures = {"ess": round(ess, 1), "r_hat": round(r_hat, 3)}
    return {"converged": meets(figures, rule), **figures}


def _varying(draws: Array) -> Array:
    """The draws (q, chains, n) of the quantities that vary, if there are enough to tell."""
    chains = np.moveaxis(draws if draws.ndim == 3 else draws[None], 2, 0)
    return np.asarray(chains[(np.ptp(chains, axis=(1, 2)) > 0) & (chains.shape[2] >= _LEAST_DRAWS)])


def _halves(chains: Array) -> Array:
    half = chains.shape[2] // 2
    return np.concatenate([chains[..., :half], chains[..., -half:]], axis=1)


def _normal_scores(chains: Array) -> Array:
    ranks = stats.rankdata(chains.reshape(len(chains), -1), axis=1)
    shares = (ranks - 3 / 8) / (ranks.shape[1] + 1 / 4)
    return np.asarray(special.ndtri(shares)).reshape(chains.shape)


def _variances(chains: Array) -> tuple[Array, Array]:
    """The variances within the chains (q,), and in all."""
    length = chains.shape[2]
    within = chains.var(axis=2, ddof=1).mean(axis=1) + 1e-12
    return within, (length - 1) / length * within + chains.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(chains: Array) -> float:
    within, total = _variances(chains)
    return float(np.sqrt(total / within).max())


def _ess(chains: Array) -> float:
    count, length = chains[0].size, chains.shape[2]
    within, total = (own[:, None] for own in _variances(chains))
    spectra = np.fft.rfft(chains - chains.mean(axis=2, keepdims=True), 2 * length)
    covariances = np.fft.irfft(np.square(np.abs(spectra)).mean(axis=1))[:, :length] / length
    correlations = 1 - (within - covariances) / total
    correlations[:, 0] = 1
    # Geyer's rule: sums of neighbouring lags count while they are positive and falling.
    pairs = correlations[:, 0 : length - 2 : 2] + correlations[:, 1 : length - 1 : 2]
    is_counted = np.logical_and.accumulate(pairs > 0, axis=1)
    is_counted[:, -1] = False
    counted = np.minimum.accumulate(pairs, axis=1) * is_counted
    following = np.take_along_axis(correlations, 2 * is_counted.sum(axis=1, keepdims=True), 1)
    times = 2 * counted.sum(axis=1) - 1 + following[:, 0].clip(min=0)
    return float(count / times.max(initial=1 / np.log10(count)))
