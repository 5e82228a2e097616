"""Noise in a simulator's values: estimates in their place, or a warning if it was not declared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from solvers import display
from solvers.checks import Array
from solvers.simulation.evaluated import Evaluated
from solvers.simulation.process import GaussianProcess
from solvers.simulation.repeats import Repeats
from solvers.statements.objective import Objective

_MOST_SHRUNK = 2  # standard errors of a point's average, at the most noise that repeats allow
_NUDGE = 1e-9  # of a variable's range: too little to change a value that has no noise
_SHOWS = 1e-3  # of an objective's range


def estimated(measured: Evaluated, process: GaussianProcess) -> Evaluated:
    """One row for each point that was called, with the process's estimates and their errors."""
    repeats = Repeats(measured.points, measured.values)
    firsts = repeats.firsts
    averages = repeats.averages
    estimates, errors = _shrunk(repeats, process, measured.shares[firsts])
    k = len(measured.signs)
    # A noisy constraint must hold as measured and as estimated, so that luck is not enough.
    g = np.where(repeats.differs, np.maximum(averages, estimates), averages)[:, k:]
    order = np.argsort(firsts)
    # A point goes by its first call that met the constraints, since a trial has its own number.
    by_feasibility = np.lexsort(((measured.g > 0).any(axis=1), repeats.groups))
    names = by_feasibility[np.unique(repeats.groups[by_feasibility], return_index=True)[1]]
    return replace(
        measured,
        x=measured.x[names][order],
        points=measured.points[firsts][order],
        z=np.where(repeats.is_exact, averages, estimates)[order, :k],
        g=g[order],
        errors=np.where(repeats.is_exact, 0.0, errors)[order, :k],
    )


def _shrunk(repeats: Repeats, process: GaussianProcess, shares: Array) -> tuple[Array, Array]:
    """The posterior means (p, k + q) and their errors, kept near what was measured.

    A process smooths over a step or a narrow peak as if it were noise. So it may move a value only
    as far as noise explains: the limited translation of Efron and Morris (1971).
    """
    means, deviations = process(shares)
    smoothed = process.restored(means)
    errors = (process.restored(means + deviations) - process.restored(means - deviations)) / 2
    reach = _MOST_SHRUNK * repeats.most_noise / np.sqrt(repeats.counts)[:, None]
    estimates = smoothed.clip(repeats.averages - reach, repeats.averages + reach)
    return estimates, np.where(estimates == smoothed, errors, reach)


def twins(known: Evaluated) -> Array:
    """The pairs (j, 2) of calls at all but the same point."""
    if not known.shares.size:
        return np.empty((0, 2), dtype=int)
    return np.asarray(KDTree(known.shares).query_pairs(2 * _NUDGE, np.inf, output_type="ndarray"))


def twin_of_a_call(known: Evaluated) -> Array:
    """A point (1, n) that tests for noise, unless two calls do already or no variable can budge."""
    # At a bound a root may be infinitely steep.
    can_budge = known.space.is_continuous & (np.abs(known.shares - 0.5) < 0.49)
    usable = np.flatnonzero(can_budge.any(axis=1))
    if len(twins(known)) or not len(usable):
        return known.points[:0]
    # On the front, the twin would be listed too.
    call = usable[np.isin(usable, known.front).argmin()]
    nudged = known.space.at(known.shares[call] + _NUDGE)
    return np.where(can_budge[call], nudged, known.points[call])[None]


def declared(measured: Evaluated) -> list[str]:
    """What the values are, and a warning if repeated calls show no noise after all."""
    notes = ["The simulator is noisy, so values are estimates, ± one standard error."]
    repeats = Repeats(measured.points, measured.values) if measured.points.size else None
    if repeats and repeats.degrees_of_freedom and not repeats.differs.any():
        notes.append(
            "Repeated calls do not differ at all, so these errors leave the noise out. Is it "
            "seeded alike each time? Workers get copies of a generator made outside the function."
        )
    return notes


def undeclared(known: Evaluated, objectives: Sequence[Objective]) -> list[str]:
    """A warning, if calls at all but the same point disagree."""
    first, second = twins(known).T
    if not len(first):
        return []
    gaps = np.abs(known.z[first] - known.z[second]).max(axis=0)
    noisy = [
        f"{objective.name} by {display.rough(gap, 2)}"
        for objective, gap, span in zip(objectives, gaps, known.span, strict=True)
        if gap > _SHOWS * span
    ]
    warning = (
        f"The simulator seems noisy: two calls at practically the same point differ in "
        f"{display.joined(noisy)}. The best values shown are then partly luck. "
        "With noisy=True they are estimated."
    )
    return [warning] if noisy else []
