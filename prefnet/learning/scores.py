"""How well predictions match judgments."""

import numpy as np

from solvers.checks import Array


def of_ratings(predicted: Array, ratings: Array) -> dict[str, float]:
    from scipy.stats import kendalltau

    is_varied = np.ptp(predicted) > 0 and np.ptp(ratings) > 0
    return {
        "loss": float(np.mean((predicted - ratings) ** 2)),
        "rank_correlation": float(kendalltau(predicted, ratings)[0] if is_varied else 0),
    }


def of_pairs(odds: Array, targets: Array, weights: Array) -> dict[str, float]:
    """`odds` (o,) are the log-odds that the first is preferred, and `targets` 1 or 0.5."""
    losses = np.logaddexp(0, -odds) + (1 - targets) * odds
    agreement = float(np.sign(odds)[targets == 1].sum() / max(1, (targets == 1).sum()))
    return {
        "loss": float(np.average(losses, weights=weights)),
        "accuracy": (1 + agreement) / 2,
        "rank_correlation": agreement,
    }


def of_sets(chances: Array, firsts: Array) -> dict[str, float]:
    """From each option's chance (s, j), and whether it came first."""
    likeliest = chances == chances.max(axis=1, keepdims=True)
    losses = -(firsts * np.log(chances.clip(1e-300))).sum(axis=1) / firsts.sum(axis=1)
    return {
        "hit_rate": float(np.mean((likeliest & firsts).sum(axis=1) / likeliest.sum(axis=1))),
        "claimed_hit_rate": float(chances.max(axis=1).mean()),
        "set_log_loss": float(losses.mean()),
    }
