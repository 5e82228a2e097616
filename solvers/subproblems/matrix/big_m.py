"""A ReLU network over a linear program, as a mixed-integer program (Tjeng et al., 2019).

A unit whose sum s lies from `least` < 0 to `most` > 0 has h ≥ s and h ≥ 0. If it can raise the
output, a binary b adds h ≤ s − least (1 − b) and h ≤ most b. Otherwise the solver keeps h low.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.checks import Array
from solvers.statements.region import Region
from solvers.subproblems.matrix.matrix_solver import Normalization
from solvers.subproblems.matrix.relu import ReluNetwork


class ActivationBounds(NamedTuple):
    """Bounds on a network's inputs (k,), and on its units' sums (n,)."""

    lower: Array
    upper: Array
    least: Array
    most: Array


def with_network(
    region: Region,
    costs: sparse.csr_array,
    frame: Normalization,
    network: ReluNetwork,
    ends: ActivationBounds,
) -> tuple[Region, sparse.csr_array]:
    """The region over x, u, the units and their binaries; and the output's row, less its bias."""
    size, k, n = len(region.lower), network.inputs, network.units
    switched = np.flatnonzero(network.may_raise)
    count = len(switched)
    least, most = ends.least[switched], ends.most[switched]
    # A unit that the solver lifts needlessly only lowers the output, so it needs no ceiling.
    ceilings = np.where(network.may_raise, ends.most, np.inf)
    wider = region.with_columns(
        np.r_[ends.lower, np.zeros(n + count)], np.r_[ends.upper, ceilings, np.ones(count)]
    )
    is_binary = np.arange(len(wider.lower)) >= size + k + n
    wider = replace(wider, integer=wider.integer | is_binary)

    own = np.eye(n, k + n, k)
    excess = own - network.weights[:-1]  # h less its sum, but for the bias
    biases = network.biases[:-1]
    rows = np.block(
        [
            [-np.eye(k, k + n), np.zeros((k, count))],
            [excess, np.zeros((n, count))],
            [excess[switched], -np.diag(least)],
            [own[switched], -np.diag(most)],
        ]
    )
    on_x = sparse.csr_array(sparse.diags_array(frame.slopes) @ costs)
    on_x.resize((len(rows), size))
    wider = wider.with_rows(
        sparse.hstack([on_x, sparse.csr_array(rows)], format="csr"),
        np.r_[-frame.shifts, biases, np.full(2 * count, -np.inf)],
        np.r_[-frame.shifts, np.full(n, np.inf), biases[switched] - least, np.zeros(count)],
        ["the network"] * len(rows),
    )
    output = np.r_[np.zeros(size), network.weights[-1], np.zeros(count)]
    return wider, sparse.csr_array(output[None])


def added_sizes(network: ReluNetwork, ends: ActivationBounds, steps: Array) -> Array:
    """A unit for each variable that `with_network` adds, as a power of two.

    `steps` (k,) is how far one variable of the program moves each input. Where ranges are huge,
    such a step must stay above the solver's tolerances.
    """
    k = network.inputs
    widths = (ends.upper - ends.lower).clip(1e-12, 1)
    sizes = np.r_[np.minimum(steps, widths), np.zeros(network.units)]
    for layer in network.layers:
        reach = np.abs(network.weights[layer] * sizes).max(axis=1)
        sizes[k + layer] = np.where(reach > 0, np.minimum(reach, ends.most[layer]), 1.0)
    return np.asarray(np.r_[2 ** np.log2(sizes).round(), np.ones(network.may_raise.sum())])
