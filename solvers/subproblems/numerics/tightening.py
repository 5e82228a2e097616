"""Smaller big-M coefficients: where the other rows show that less would do, or on trial."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from solvers.checks import Array
from solvers.statements.region import Region

_PASSES = 8  # a bound travels one row a pass
_WORTHWHILE = 100.0  # the least factor by which a coefficient is cut
_ROUNDING = 1e-12  # of a sum, as a share of its terms


def tightened(region: Region) -> Region:
    """A region with the same whole-number solutions. It is `region` itself if nothing is gained."""
    lower, upper = implied_bounds(region)
    rows = _OneSided(replace(region, lower=lower, upper=upper))
    with np.errstate(invalid="ignore"):
        excess = rows.sums(rows.terms) - rows.limits + _ROUNDING * rows.sums(np.abs(rows.terms))
    # No row can be exceeded by more, so a coefficient of twice that frees it in one step.
    is_cut = rows.larger_than(np.where(excess > 0, _WORTHWHILE * excess, np.inf))
    if not is_cut.any():
        return region
    is_used = np.isin(np.arange(len(lower)), rows.columns[np.isin(rows.rows, rows.rows[is_cut])])
    return replace(
        rows.cut(is_cut, 2 * excess),
        lower=np.where(is_used, lower, region.lower),
        upper=np.where(is_used, upper, region.upper),
    )


def restricted(region: Region, most: Array) -> Region | None:
    """The part of `region` in which a step of an integer frees a row by at most `most` (rows,)."""
    rows = _OneSided(region)
    is_cut = rows.larger_than(most)
    # Beside a limit that stays huge, such entries are real quantities and not switches.
    rest = np.abs(rows.limits - rows.sums(np.where(is_cut, rows.terms, 0.0)))
    is_cut &= (rest < most)[rows.rows]
    return rows.cut(is_cut, most) if is_cut.any() else None


class _OneSided:
    """A region's entries, with each row written as "at most"."""

    def __init__(self, region: Region) -> None:
        entries, self.region = region.matrix.tocoo(), region
        self.rows, self.columns = entries.row, entries.col
        self.is_floor = np.isfinite(region.row_lower)
        self.is_open = self.is_floor != np.isfinite(region.row_upper)
        self.signs = np.where(self.is_floor, -1.0, 1.0)
        self.limits = self.signs * np.where(self.is_floor, region.row_lower, region.row_upper)
        self.values = self.signs[self.rows] * entries.data
        # Each variable's end at which it strains its row most.
        ends = np.where(self.values > 0, region.upper[self.columns], region.lower[self.columns])
        self.ends = np.where(self.values != 0, ends, 0.0)
        self.terms = self.values * self.ends

    def sums(self, values: Array) -> Array:
        return _sums(self.rows, values, len(self.limits))

    def larger_than(self, sizes: Array) -> Array:
        """Which entries are on integers, and exceed their row's one of `sizes`."""
        is_switch = self.region.integer[self.columns] & np.isfinite(self.ends)
        is_large = np.abs(self.values) > sizes[self.rows]
        return np.asarray(self.is_open[self.rows] & is_switch & is_large)

    def cut(self, is_cut: Array, sizes: Array) -> Region:
        """Cut those entries to their row's size. At the entries' ends, the rows are as before."""
        region, values = self.region, self.values.copy()
        values[is_cut] = np.sign(values[is_cut]) * sizes[self.rows[is_cut]]
        ends = np.where(is_cut, self.ends, 0.0)
        limits = self.limits - self.sums(self.values * ends) + self.sums(values * ends)
        entries = (self.signs[self.rows] * values, (self.rows, self.columns))
        return replace(
            region,
            matrix=sparse.csr_array(entries, shape=region.matrix.shape),
            row_lower=np.where(self.is_open & self.is_floor, -limits, region.row_lower),
            row_upper=np.where(self.is_open & ~self.is_floor, limits, region.row_upper),
        )


def implied_bounds(region: Region) -> tuple[Array, Array]:
    """Lower and upper bounds (n,) that every solution obeys, from the rows one at a time."""
    lower, upper = region.rounded_bounds()
    entries = sparse.coo_array(sparse.vstack([region.matrix, -region.matrix]))
    limits = np.r_[region.row_upper, -region.row_lower]
    kept = np.isfinite(limits)[entries.row] & (entries.data != 0)
    rows, columns, values = entries.row[kept], entries.col[kept], entries.data[kept]
    for _ in range(_PASSES):
        least = values * np.where(values > 0, lower[columns], upper[columns])
        is_open = np.isinf(least)
        least[is_open] = 0
        is_known = _sums(rows, is_open, len(limits))[rows] == is_open
        noise = _ROUNDING * (_sums(rows, np.abs(least), len(limits)) + np.abs(limits))
        room = (limits + noise - _sums(rows, least, len(limits)))[rows] + least
        new_lower, new_upper = lower.copy(), upper.copy()
        above, below = is_known & (values > 0), is_known & (values < 0)
        np.minimum.at(new_upper, columns[above], (room / values)[above])
        np.maximum.at(new_lower, columns[below], (room / values)[below])
        # Solvers let a row miss by a little, so a whole number that close is not ruled out.
        new_lower = np.where(region.integer, np.ceil(new_lower - 1e-6), new_lower)
        new_upper = np.where(region.integer, np.floor(new_upper + 1e-6), new_upper)
        if (new_lower > new_upper).any():
            break
        lower, upper = new_lower, new_upper
    return lower, upper


def _sums(rows: Array, values: Array, count: int) -> Array:
    return np.asarray(np.bincount(rows, values, count), dtype=float)
