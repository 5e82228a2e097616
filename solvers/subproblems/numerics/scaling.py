"""Units for a linear program's variables and rows in which a solver's tolerances are harmless.

A solver scales the matrix itself, but only after it has dropped tiny entries, and without a look
at the right-hand sides. All factors here are powers of two, so they add no rounding.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from solvers.checks import Array
from solvers.statements.region import Region

_ORDINARY_ENTRIES, _ORDINARY_LIMITS = (1e-3, 1e4), (1e-3, 1e6)
_ORDINARY_COSTS = 1e5  # the ratio of an objective's largest and smallest coefficients
_HARMLESS = 7  # a size within 2 to this power of 1 is left alone
_TYPICAL_VALUE = 8.0  # of a variable in its new unit
# How much each kind of number says about sizes, beside an entry of the matrix. Costs may be
# penalties, bounds may stand for infinity, and a number beside an integer may be a big M.
_SAY_OF_COSTS, _SAY_OF_BOUNDS, _SAY_OF_SWITCHES = 0.1, 0.15, 0.2
_SAY_IF_LARGE = 0.3  # a limit is more often loose than tight, and too small a unit is the safer
_REWEIGHTINGS = 12
_JUNK = 1e-12  # an entry this far below the rest of its row is taken for rounding


def column_sizes(region: Region, costs: Any) -> Array:
    """A unit (n,) for each variable: 1 for integers, and in a model of ordinary numbers.

    It fits log|entry| + log(row's factor) + log(unit) = 0 as Curtis and Reid (1972) do, but by
    least absolute deviations, so that one outlier moves nothing.
    """
    size = len(region.lower)
    if region.integer.all() or _is_ordinary(region, costs):
        return np.ones(size)
    rows, columns, values, say = _equations(region, costs)
    is_anchor, count = columns < 0, len(values)
    equations = np.arange(count)
    places = np.r_[equations, equations[~is_anchor]], np.r_[size + rows, columns[~is_anchor]]
    shape = (count, size + rows.max(initial=0) + 1)
    system = sparse.csr_array((np.ones(len(places[0])), places), shape=shape)
    targets = np.where(is_anchor, np.log2(_TYPICAL_VALUE), 0.0) - np.log2(values)
    weights, logs = say, np.zeros(system.shape[1])
    for _ in range(_REWEIGHTINGS):
        roots = np.sqrt(weights)
        weighted = sparse.diags_array(roots) @ system
        logs += lsmr(weighted, roots * (targets - system @ logs), atol=1e-5, maxiter=200)[0]
        misses = system @ logs - targets
        discounts = np.where(is_anchor & (misses > 0), _SAY_IF_LARGE, 1)
        weights = say * discounts / np.abs(misses).clip(1)
    logs = logs[:size].round()
    return np.where(region.integer | (np.abs(logs) <= _HARMLESS), 1.0, 2.0**logs)


def _equations(region: Region, costs: Any) -> tuple[Array, Array, Array, Array]:
    """Row, column, size and say of every number. The column is -1 where the unit is fixed."""
    size, height = len(region.lower), region.matrix.shape[0]
    entries = sparse.coo_array(sparse.vstack([region.matrix, costs, sparse.eye_array(size)]))
    is_integer = region.integer[entries.col]
    has_integers = np.bincount(entries.row, is_integer, entries.shape[0]) > 0
    say = np.repeat([1.0, _SAY_OF_COSTS, _SAY_OF_BOUNDS], [height, costs.shape[0], size])
    anchors_say = say * np.where(has_integers, _SAY_OF_SWITCHES, 1)
    none, every = np.zeros(costs.shape[0]), np.arange(entries.shape[0])
    rows = np.r_[entries.row, every, every]
    columns = np.r_[np.where(is_integer, -1, entries.col), np.full(2 * len(every), -1)]
    limits = np.r_[region.row_lower, none, region.lower, region.row_upper, none, region.upper]
    values = np.abs(np.r_[entries.data, limits])
    kept = (values > 0) & np.isfinite(values)
    says = np.where(columns < 0, anchors_say[rows], say[rows])
    return rows[kept], columns[kept], values[kept], says[kept]


def _is_ordinary(region: Region, costs: Any) -> bool:
    def within(values: Array, low: float, high: float) -> bool:
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
        return bool(((low <= sizes) & (sizes <= high)).all())

    smallest, largest = extremes(costs)
    limits = np.r_[region.row_lower, region.row_upper, region.lower, region.upper]
    return (
        within(region.matrix.data, *_ORDINARY_ENTRIES)
        and within(limits, *_ORDINARY_LIMITS)
        and bool((largest <= _ORDINARY_COSTS * smallest).all())
    )


def extremes(matrix: Any, factors: Array | None = None) -> tuple[Array, Array]:
    """The smallest and the largest size (rows,) of each row's nonzeros: inf and 0 without any.

    Each column is first multiplied by its one of the `factors` (n,).
    """
    matrix, height = matrix.tocsr(), matrix.shape[0]
    values = matrix.data if factors is None else matrix.data * factors[matrix.indices]
    rows = np.repeat(np.arange(height), np.diff(matrix.indptr))
    rows, sizes = rows[values != 0], np.abs(values[values != 0])
    smallest, largest = np.full(height, np.inf), np.zeros(height)
    np.minimum.at(smallest, rows, sizes)
    np.maximum.at(largest, rows, sizes)
    return smallest, largest


def row_units(matrix: Any, integer: Array) -> Array:
    """A middling size (rows,) of each row's entries. Large ones on integers do not count."""
    smallest, largest = extremes(matrix)
    continuous = extremes(matrix, ~integer)[1]
    smallest = np.maximum(smallest, _JUNK * np.where(continuous > 0, continuous, largest))
    smallest = np.where(largest > 0, smallest, 1.0)
    return np.asarray(np.sqrt(smallest) * np.sqrt(np.maximum(smallest, continuous)))


def in_units(region: Region, sizes: Array) -> Region:
    """The region over x / `sizes`, with each row divided by its unit if that is far from 1."""
    matrix = sparse.csr_array(region.matrix @ sparse.diags_array(sizes))
    logs = np.log2(row_units(matrix, region.integer)).round()
    factors = np.where(np.abs(logs) <= _HARMLESS, 1.0, 2.0**-logs)
    lower, upper = region.rounded_bounds()
    return replace(
        region,
        matrix=sparse.csr_array(sparse.diags_array(factors) @ matrix),
        row_lower=factors * region.row_lower,
        row_upper=factors * region.row_upper,
        lower=lower / sizes,
        upper=upper / sizes,
    )
