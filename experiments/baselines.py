"""What prefnet's training is measured against: SciPy, Optimistix and BoTorch."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from scipy import optimize, special

from solvers.checks import Array


def backpropagation(
    weights: Array, inputs: Array, targets: Array, hidden: int
) -> tuple[float, Array]:
    """The loss and gradient of `FFANN` with one hidden layer, at temperature 10, by hand."""
    nodes, k = hidden + 1, inputs.shape[1]
    scaled = weights / 10
    from_inputs, biases, arcs = (
        scaled[: nodes * k].reshape(nodes, k),
        scaled[nodes * k : -hidden],
        scaled[-hidden:],
    )
    sums = inputs @ from_inputs.T + biases
    below = special.expit(sums[:, :-1])
    outputs = special.expit(sums[:, -1] + below @ arcs)
    errors = outputs - targets
    signals = np.empty_like(sums)
    signals[:, -1] = errors * outputs * (1 - outputs)
    signals[:, :-1] = signals[:, -1:] * arcs * below * (1 - below)
    gradient = np.concatenate(
        [(signals.T @ inputs).ravel(), signals.sum(axis=0), signals[:, -1] @ below]
    )
    return errors @ errors / 2, gradient / 10


def scipy_loss(start: Array, inputs: Array, targets: Array, hidden: int, iterations: int) -> float:
    options = {"maxiter": iterations, "gtol": 1e-8}
    return float(
        optimize.minimize(
            backpropagation, start, (inputs, targets, hidden), "CG", jac=True, options=options
        ).fun
    )


def optimistix_batch(
    start: Array, hidden: int, iterations: int, solver: str
) -> Callable[[Array, Array], Array]:
    """The same network under `jax.vmap`: inputs (m, n, k) and targets to weights (m, p).

    `solver` is "BFGS" or "LevenbergMarquardt".
    """
    import jax
    import optimistix

    jax.config.update("jax_enable_x64", True)

    def residuals(weights: Any, case: tuple[Any, Any]) -> Any:
        inputs, targets = case
        nodes = hidden + 1
        scaled = weights / 10
        edge = nodes * inputs.shape[1]
        sums = inputs @ scaled[:edge].reshape(nodes, -1).T + scaled[edge:-hidden]
        outputs = jax.nn.sigmoid(sums[:, -1] + jax.nn.sigmoid(sums[:, :-1]) @ scaled[-hidden:])
        return outputs - targets

    def one(inputs: Any, targets: Any) -> Any:
        method = getattr(optimistix, solver)(rtol=1e-10, atol=1e-10)
        first = jax.numpy.asarray(start)
        return optimistix.least_squares(
            residuals, method, first, (inputs, targets), max_steps=iterations, throw=False
        ).value

    batch = jax.jit(jax.vmap(one))
    return lambda inputs, targets: np.asarray(batch(inputs, targets))


def _fitted_gp(points: Array, comparisons: Array, seconds: float | None = None) -> Any:
    """BoTorch's PairwiseGP with its default fitting, for inputs already in the unit cube."""
    from botorch.fit import fit_gpytorch_mll
    from botorch.models.pairwise_gp import PairwiseGP, PairwiseLaplaceMarginalLogLikelihood

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = PairwiseGP(torch.tensor(points), torch.tensor(comparisons))
        evidence = PairwiseLaplaceMarginalLogLikelihood(model.likelihood, model)
        fit_gpytorch_mll(evidence, optimizer_kwargs={"timeout_sec": seconds})
    return model


def pairwise_gp(
    winners: Array, losers: Array, seconds: float | None = None
) -> Callable[[Array], Array]:
    """The posterior mean. After `seconds`, the search for hyperparameters stops when it can."""
    model = _fitted_gp(
        np.r_[winners, losers], np.arange(2 * len(winners)).reshape(2, -1).T, seconds
    )
    return lambda points: model.posterior(torch.tensor(points)).mean.detach().numpy().ravel()


def eubo_study(
    rows: Array, first_wins: Callable[[int, int], bool], opening: Sequence[int], questions: int
) -> list[tuple[int, int]]:
    """Pairs from `rows` (n, k) in the unit cube, each the best of all by PairwiseGP and EUBO.

    After each answer: the row with the highest posterior mean, and the highest of those shown.
    """
    from botorch.acquisition.preference import AnalyticExpectedUtilityOfBestOption

    pair, judged, picks = list(opening), [], []
    for _ in range(questions):
        judged.append(pair if first_wins(*pair) else pair[::-1])
        shown, comparisons = np.unique(judged, return_inverse=True)
        model = _fitted_gp(rows[shown], comparisons.reshape(-1, 2))
        with torch.no_grad(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            belief = model.posterior(torch.tensor(rows)).distribution
            mean, covariance = belief.mean.numpy(), belief.covariance_matrix.numpy()
            picks.append((int(mean.argmax()), int(shown[mean[shown].argmax()])))
            shortlist = _best_pairs(mean, covariance, 50)
            worths = AnalyticExpectedUtilityOfBestOption(model)(torch.tensor(rows[shortlist]))
        pair = shortlist[int(worths.argmax())].tolist()
    return picks


def _best_pairs(mean: Array, covariance: Array, count: int) -> Array:
    """The pairs (count, 2) with the highest expected maximum. BoTorch is slow to score them all."""
    first, second = np.triu_indices(len(mean), 1)
    variances = covariance.diagonal()
    spread = np.sqrt(
        (variances[first] + variances[second] - 2 * covariance[first, second]).clip(1e-12)
    )
    lead = (mean[first] - mean[second]) / spread
    worths = mean[second] + spread * (
        lead * special.ndtr(lead) + np.exp(-(lead**2) / 2) / (2 * np.pi) ** 0.5
    )
    return np.asarray(np.c_[first, second][np.argpartition(-worths, count)[:count]])
