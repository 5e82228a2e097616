"""What a simulator's calls show, and where the next ones go. Nothing else carries over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.stats import qmc

from solvers.checks import Array
from solvers.effort import Effort
from solvers.global_state import one_blas_thread
from solvers.simulation import noise, process, repeats
from solvers.simulation.evaluated import Evaluated
from solvers.simulation.improvement import most_promising
from solvers.simulation.merits import Merit, spread_merits
from solvers.simulation.proposals import proposed

_BATCHES = 75  # in a whole budget, unless that would leave workers idle
_LEAST_BATCH = 4
_UNGUIDED = 0.1  # the share of calls that still go all over the front, in case the guides err
# Beyond these a Gaussian process is slow, and no better.
_FEW_CALLS, _FEW_INPUTS, _FEW_OUTPUTS = 100, 20, 12
_LEAST_FOR_A_TWIN = 20  # calls in a budget that can spare one to test for noise
_TRIES = 1000  # random points, before a grid is taken to be used up
_FEWEST_FOR_EMULATOR = 3


class Planner:
    """`measured` has the calls as they ended, and `budget` counts any outside ones too."""

    def __init__(self, measured: Evaluated, budget: int, is_noisy: bool, effort: Effort) -> None:
        self.measured = measured
        self.space = measured.space
        self.budget = budget
        self.is_noisy = is_noisy
        self.effort = effort
        self.made = len(measured.x) + len(measured.failed)

    @cached_property
    def known(self) -> Evaluated:
        """What the calls have shown. With noise, estimates stand in for the measured values."""
        if not (self.is_noisy and self.measured.points.size):
            return self.measured
        with one_blas_thread:
            return noise.estimated(self.measured, self._process)

    @cached_property
    def _process(self) -> process.GaussianProcess:
        return process.GaussianProcess(self.measured, self.is_noisy, self.effort.process_iterations)

    @property
    def suits_a_process(self) -> bool:
        outputs = self.measured.values.shape[1]
        is_small = len(self.space.coded_variables) <= _FEW_INPUTS and outputs <= _FEW_OUTPUTS
        return self.is_noisy or (self.budget <= _FEW_CALLS and is_small)

    def rest_of_grid(self, most: int, rng: np.random.Generator) -> Array:
        # In order, a failing corner would come first.
        return self._new(rng.permutation(self.space.grid()), most, rng)

    def next_points(
        self,
        most: int,
        workers: int,
        guides: Sequence[Merit],
        limits: Array,
        rng: np.random.Generator,
    ) -> Array:
        """Choose up to `most` points (j, n); none if no new one is left."""
        space = self.space
        if not space.size:
            return np.empty((1, 0))  # the first call shows which variables there are
        design = max(2 * space.size + 2, self.budget // 20, 10)
        design += -design % workers if workers > _LEAST_BATCH else 0  # so that none is idle
        distinct = len(np.unique(self.measured.points, axis=0))
        if self.made < design or distinct < _FEWEST_FOR_EMULATOR:
            count = min(design - self.made % design, most)
            shares = qmc.LatinHypercube(space.size, rng=rng).random(count)
            return self._new(space.at(shares), most, rng)
        tests = self._tests_of_noise(rng)
        by_process = self.suits_a_process and process.is_installed()
        batches = self.effort.process_batches if by_process else _BATCHES
        count = min(most, max(self.budget // batches, workers, _LEAST_BATCH)) - len(tests)
        if count <= 0:
            return tests[:most]
        known = replace(self.known, limits=limits)
        merits = spread_merits(known, count, rng)
        for i in np.flatnonzero(rng.random(count) > _UNGUIDED) if guides else ():
            merits[i] = guides[int(rng.integers(len(guides)))]
        with one_blas_thread:
            if by_process:
                radii = self.effort.process_radii
                found = most_promising(
                    known, self._process, merits, radii, rng, may_repeat=self.is_noisy
                )
            else:
                found = proposed(known, merits, self.effort.emulator_generations, rng)
        return np.asarray(np.r_[tests, self._new(found, count, rng)])

    def _tests_of_noise(self, rng: np.random.Generator) -> Array:
        """Calls that show whether there is noise or, if it is declared, in which values."""
        known = self.known
        if not self.is_noisy:
            can_spare = self.budget >= _LEAST_FOR_A_TWIN
            return noise.twin_of_a_call(known) if can_spare else known.points[:0]
        missing = max(0, repeats.ENOUGH - len(self.measured.x) + len(known.x))
        promising = np.r_[rng.permutation(known.front), np.arange(len(known.x))]
        return np.asarray(known.points[promising[:missing]])

    def _new(self, points: Array, most: int, rng: np.random.Generator) -> Array:
        if self.is_noisy:
            return points[:most]
        taken = {point.tobytes() for point in (*self.measured.points, *self.measured.failed)}
        new = {point.tobytes(): point for point in points if point.tobytes() not in taken}
        if not new:  # only on a grid that is nearly used up
            tries = self.space.at(rng.random((_TRIES, self.space.size)))
            return np.asarray(tries[[point.tobytes() not in taken for point in tries]][:1])
        return np.array(list(new.values())[:most])
