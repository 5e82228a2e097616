"""How well predictions match judgments. Each score is a ratio of two sums over the sets."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from prefnet.data.sets import Sets
from solvers.checks import Array

_RIVALS = 500  # ratings, against which each one's part in the rank correlation is judged


class Score(NamedTuple):
    """A ratio of two totals, with what each set (s,) adds to each."""

    sums: Array
    counts: Array

    @classmethod
    def mean_of(cls, values: Array) -> "Score":
        return cls(values, np.ones(len(values)))

    @property
    def value(self) -> float:
        return float(self.sums.sum() / self.counts.sum())

    @property
    def influences(self) -> Array:
        """How far each set (s,) moves the value. Summed by person, these give its error."""
        return np.asarray((self.sums - self.value * self.counts) / self.counts.sum())


def main_loss(names: Container[str]) -> str:
    """Of the scores with those `names`, the one by which models are ranked."""
    return "set_log_loss" if "set_log_loss" in names else "loss"


def of_ratings(predicted: Array, ratings: Array, for_errors: bool) -> dict[str, Score]:
    from scipy.stats import kendalltau

    is_varied = np.ptp(predicted) > 0 and np.ptp(ratings) > 0
    tau = kendalltau(predicted, ratings)[0] if is_varied else 0.0
    correlation = Score.mean_of(np.array([tau]))
    if for_errors:
        correlation = Score.mean_of(tau + _shares_of_tau(predicted, ratings))
    return {"loss": Score.mean_of((predicted - ratings) ** 2), "rank_correlation": correlation}


def _shares_of_tau(predicted: Array, ratings: Array) -> Array:
    """τ is a mean over pairs, so a rating moves it by twice its own concordance (Hoeffding)."""
    concordance = np.zeros(len(ratings))
    rivals = np.random.default_rng(0).permutation(len(ratings))[:_RIVALS]
    for rival in rivals:
        concordance += np.sign(predicted - predicted[rival]) * np.sign(ratings - ratings[rival])
    return np.asarray(2 * (concordance - concordance.mean()) / len(rivals))


def of_pairs(values: Array, sets: Sets) -> dict[str, Score]:
    """Score the pairs that `sets` imply. Differences of `values` (s, j) are log-odds."""
    sums = []
    for block in sets.blocks():
        part = sets.only(block)
        targets = part.pair_targets()
        rows, better, worse = np.nonzero(targets)
        odds = values[block][rows, better] - values[block][rows, worse]
        targets = targets[rows, better, worse]
        weights = part.pair_weights()[rows]
        losses = np.logaddexp(0, -odds) + (1 - targets) * odds
        terms = (weights * losses, weights, np.sign(odds) * (targets == 1), targets == 1)
        sums.append([np.bincount(rows, term, len(part.places)) for term in terms])
    loss, weight, agreeing, strict = np.concatenate(sums, axis=1)
    strict = strict if strict.any() else np.full(len(strict), 1e-12)
    return {
        "loss": Score(loss, weight),
        "accuracy": Score((strict + agreeing) / 2, strict),
        "rank_correlation": Score(agreeing, strict),
    }


def of_sets(chances: Array, firsts: Array) -> dict[str, Score]:
    """Scores of whole sets, from each option's chance (s, j), and whether it came first.

    Those that tie share a hit.
    """
    likeliest = chances >= chances.max(axis=1, keepdims=True) - 1e-12
    losses = -(firsts * np.log(chances.clip(1e-300))).sum(axis=1) / firsts.sum(axis=1)
    hits = (likeliest & firsts).sum(axis=1) / likeliest.sum(axis=1) / firsts.sum(axis=1)
    return {
        "hit_rate": Score.mean_of(hits),
        "claimed_hit_rate": Score.mean_of(chances.max(axis=1)),
        "set_log_loss": Score.mean_of(losses),
    }
