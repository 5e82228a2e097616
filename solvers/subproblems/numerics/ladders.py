"""Huge coefficients on integers, split into modest steps.

To a solver 10⁻⁹ is a whole number, so `x ≤ 10⁹ y` lets x be 1 while y is "0". With further
integers s = 1000 y and t = 1000 s, the row becomes `x ≤ 1000 t`, and t is 0 unless y is 1.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from solvers.checks import Array
from solvers.statements.region import Region
from solvers.subproblems.numerics.scaling import extremes, row_units

STEP = 1024.0
_WIDEST = 2.0**24  # HiGHS can loop for ever on an integer whose range nears 2³¹


def leverage(matrix: Any, integer: Array) -> Array:
    """For each row (rows,), its largest coefficient on an integer as a multiple of its unit."""
    return extremes(matrix, integer)[1] / row_units(matrix, integer)


def laddered(region: Region) -> Region:
    """The same region, with further integers after its own variables."""
    size, entries = len(region.lower), region.matrix.tocoo()
    ratios = np.abs(entries.data) / row_units(region.matrix, region.integer)[entries.row]
    rungs = (np.log(ratios.clip(1)) // np.log(STEP)).astype(int) * region.integer[entries.col]
    reach = np.maximum(np.abs(region.lower), np.abs(region.upper)).clip(1, _WIDEST / STEP)
    most_rungs = (np.log(_WIDEST / reach) / np.log(STEP) + 1e-9).astype(int)
    rungs = np.minimum(rungs, most_rungs[entries.col])
    heights = np.zeros(size, dtype=int)
    np.maximum.at(heights, entries.col, rungs)
    starts, count = size + np.cumsum(heights) - heights, int(heights.sum())
    columns = np.where(rungs > 0, starts[entries.col] + rungs - 1, entries.col)
    matrix = sparse.csr_array(
        (entries.data / STEP**rungs, (entries.row, columns)), shape=(entries.shape[0], size + count)
    )
    owners, added = np.repeat(np.arange(size), heights), size + np.arange(count)
    levels = added - starts[owners] + 1
    places = (np.tile(np.arange(count), 2), np.r_[added, np.where(levels > 1, added - 1, owners)])
    links = sparse.csr_array((np.repeat([1.0, -STEP], count), places), shape=(count, size + count))
    widened = replace(
        region,
        matrix=matrix,
        lower=np.r_[region.lower, region.lower[owners] * STEP**levels],
        upper=np.r_[region.upper, region.upper[owners] * STEP**levels],
        integer=np.r_[region.integer, np.ones(count, dtype=bool)],
    )
    zeros = np.zeros(count)
    return widened.with_rows(links, zeros, zeros, [""] * count)
