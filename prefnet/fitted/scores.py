"""How well predictions match judgments."""

import numpy as np

from prefnet.data.sets import Sets
from solvers.checks import Array


def of_ratings(predicted: Array, ratings: Array) -> dict[str, float]:
    from scipy.stats import kendalltau

    is_varied = np.ptp(predicted) > 0 and np.ptp(ratings) > 0
    return {
        "loss": float(np.mean((predicted - ratings) ** 2)),
        "rank_correlation": float(kendalltau(predicted, ratings)[0] if is_varied else 0),
    }


def of_pairs(values: Array, sets: Sets) -> dict[str, float]:
    """Over the pairs that `sets` imply, where differences of `values` (s, j) are log-odds."""
    sums = np.zeros(4)
    for block in sets.blocks():
        part = sets.only(block)
        targets = part.pair_targets()
        rows, better, worse = np.nonzero(targets)
        odds = values[block][rows, better] - values[block][rows, worse]
        targets = targets[rows, better, worse]
        weights = part.pair_weights()[rows]
        losses = np.logaddexp(0, -odds) + (1 - targets) * odds
        sums += (
            weights @ losses,
            weights.sum(),
            np.sign(odds) @ (targets == 1),
            (targets == 1).sum(),
        )
    loss, weight, agreeing, strict = sums.tolist()
    agreement = agreeing / max(1, strict)
    return {"loss": loss / weight, "accuracy": (1 + agreement) / 2, "rank_correlation": agreement}


def of_sets(chances: Array, firsts: Array) -> dict[str, float]:
    """From each option's chance (s, j), and whether it came first."""
    likeliest = chances >= chances.max(axis=1, keepdims=True) - 1e-12
    losses = -(firsts * np.log(chances.clip(1e-300))).sum(axis=1) / firsts.sum(axis=1)
    return {
        "hit_rate": float(np.mean((likeliest & firsts).sum(axis=1) / likeliest.sum(axis=1))),
        "claimed_hit_rate": float(chances.max(axis=1).mean()),
        "set_log_loss": float(losses.mean()),
    }
