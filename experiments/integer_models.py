"""Generators of integer models with three objectives, of the kinds that analysts bring."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from prefnet import Problem


def depots(seed: int, sites: int = 20, towns: int = 50) -> Problem:
    """Open depots of limited capacity, and share out each town's demand: cost, distance, harm."""
    rng = np.random.default_rng(seed)
    distances = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((towns, 2)), axis=2)
    demands = rng.integers(5, 36, towns)
    capacities = rng.uniform(0.5, 1.5, sites) * 4 * demands.sum() / sites
    hauls, each_site = (distances * demands).ravel(), sparse.eye_array(sites)
    costs = [
        np.r_[rng.uniform(30, 60, sites) * capacities**0.5, 3 * hauls],
        np.r_[np.zeros(sites), hauls],
        np.r_[rng.uniform(5, 40, sites), np.outer(rng.uniform(0, 0.2, sites), demands).ravel()],
    ]
    loads = sparse.hstack([-sparse.diags_array(capacities), sparse.kron(each_site, demands[None])])
    shares = sparse.kron(np.ones((1, sites)), sparse.eye_array(towns))
    served = sparse.hstack([sparse.csr_array((towns, sites)), shares])
    is_site = np.arange(sites * (1 + towns)) < sites
    return Problem.linear(
        costs, loads, np.zeros(sites), served, np.ones(towns), (0, 1), is_site, "min"
    )


def knapsack(seed: int, items: int = 100) -> Problem:
    rng = np.random.default_rng(seed)
    profits, weights = rng.integers(1, 301, (3, items)), rng.integers(1, 301, (1, items))
    return Problem.linear(profits, weights, [weights.sum() // 2], bounds=(0, 1), integer=True)


def assignment(seed: int, size: int = 20) -> Problem:
    costs, ones = np.random.default_rng(seed).integers(1, 21, (3, size**2)), np.ones((1, size))
    rows = np.r_[np.kron(np.eye(size), ones), np.kron(ones, np.eye(size))]
    return Problem.linear(costs, None, None, rows, np.ones(2 * size), (0, 1), True, "min")


def partitioning(seed: int, tasks: int = 20, duties: int = 300) -> Problem:
    """Cover each task exactly once. A task can always be done alone, at a high price."""
    rng = np.random.default_rng(seed)
    covers = np.c_[np.eye(tasks), rng.random((tasks, duties)) < 0.15]
    costs = np.c_[np.full((3, tasks), 900), rng.integers(100, 900, (3, duties))]
    return Problem.linear(costs, None, None, covers, np.ones(tasks), (0, 1), True, "min")


MODELS: dict[str, Callable[[int], Problem]] = {
    "depots": depots,
    "knapsack": knapsack,
    "assignment": assignment,
    "set partitioning": partitioning,
}
