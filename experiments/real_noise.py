"""How noisy real people are, and whether the question rule learns them faster than chance."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import log_ndtr

from experiments.common import command_line, data_files, print_table
from experiments.real_pairs import pairs_by_person, questions
from experiments.surveys import RATINGS
from solvers.checks import Array

# A weak prior on a probit's weights, without which flawless answers would have no finite fit.
_WIDEST_WEIGHT = 30.0


def noise_of_pairs(pairs: Array) -> float:
    """A probit's error on each option, over the value of the best attributes less the worst."""
    differences = (pairs[:, 0] - pairs[:, 1]) / 2**0.5

    def loss(weights: Array) -> float:
        prior = np.square(weights / _WIDEST_WEIGHT).sum() / 2
        return float(prior - log_ndtr(differences @ weights).sum())

    return float(1 / np.abs(minimize(loss, np.zeros(pairs.shape[2])).x).sum())


def _answered_anew(pairs: Array, noise: float, rng: np.random.Generator) -> Array:
    """By a linear person of known noise, which shows the estimate's bias and its own scatter."""
    judged = pairs @ rng.dirichlet(np.full(3, 2.0)) + rng.normal(0, noise, pairs.shape[:2])
    return np.where((judged[:, 0] > judged[:, 1])[:, None, None], pairs, pairs[:, ::-1])


def noise_of_ratings(own: Any, categories: list[str]) -> float:
    """The scatter about least-squares part-worths, over the best profile's value less the worst."""
    levels = [pd.get_dummies(own[name], dtype=float).to_numpy() for name in categories]
    design = np.hstack(levels)
    worths, _, rank, _ = np.linalg.lstsq(design, own.rating.to_numpy(float))
    scatter = np.sqrt(np.square(own.rating - design @ worths).sum() / (len(own) - rank))
    ends = np.cumsum([part.shape[1] for part in levels])[:-1]
    height = sum(np.ptp(part) for part in np.split(worths, ends))
    return float(scatter / height) if height > 1e-9 else np.nan


def noise(arguments: Namespace) -> None:
    found = {}
    for path in data_files(arguments.data / "choices", "allocation.csv"):
        answered = pairs_by_person(path)
        found["allocation, pairs"] = [noise_of_pairs(pairs) for pairs in answered]
        rng = np.random.default_rng(0)
        found["the same pairs, simulated with 10%"] = [
            noise_of_pairs(_answered_anew(pairs, 0.1, rng)) for pairs in answered
        ]
    for name, roles in RATINGS.items():
        for path in data_files(arguments.data / "ratings", f"{name}.csv"):
            people = pd.read_csv(path).groupby("person")
            found[f"{name}, ratings"] = [
                noise_of_ratings(own, roles["categories"]) for _, own in people
            ]
    rows = [
        [name, np.isfinite(own).sum(), *(f"{q:.1%}" for q in np.nanpercentile(own, [10, 50, 90]))]
        for name, own in found.items()
    ]
    header = ("data", "people", "10th percentile", "median", "90th percentile")
    print_table("Each person's noise, as a share of their scale", header, rows)


PARTS = {"noise": noise, "questions": questions}

if __name__ == "__main__":
    chosen = command_line(__doc__, list(PARTS)).parse_args()
    for part in chosen.parts:
        PARTS[part](chosen)
