"""What prefnet's training is measured against: SciPy's conjugate gradient, and BoTorch."""

from __future__ import annotations

import warnings
from collections.abc import Callable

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


def pairwise_gp(
    winners: Array, losers: Array, seconds: float | None = None
) -> Callable[[Array], Array]:
    """BoTorch's PairwiseGP with its default fitting, for inputs already in the unit cube.

    After `seconds`, the search for its hyperparameters stops at the next iteration.
    """
    from botorch.fit import fit_gpytorch_mll
    from botorch.models.pairwise_gp import PairwiseGP, PairwiseLaplaceMarginalLogLikelihood

    comparisons = torch.arange(2 * len(winners)).reshape(2, -1).T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = PairwiseGP(torch.tensor(np.r_[winners, losers]), comparisons)
        evidence = PairwiseLaplaceMarginalLogLikelihood(model.likelihood, model)
        fit_gpytorch_mll(evidence, optimizer_kwargs={"timeout_sec": seconds})
    return lambda points: model.posterior(torch.tensor(points)).mean.detach().numpy().ravel()
