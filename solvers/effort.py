"""How much work the samplers and searches do, as one value that is handed down to them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The defaults are those with which every published figure was measured."""

    # A study's sequential Monte Carlo.
    stages: int = 30  # of tempering, at most; the last takes in all that is left
    leapfrogs: int = 8
    last_moves: int = 3  # so that copies of one particle drift apart
    further_moves: int = 3  # times as many again, while a result's particles have not settled
    switch_moves: int = 2  # Metropolis steps after each of HMC
    last_switch_moves: int = 6  # at the end, particles with a wrong switch must find a way out
    step_moves: int = 4
    sign_moves: int = 3
    final_factor: int = 2  # on the result's particles, since no later round can put it right

    # The chain of `fit`, and its training.
    sweeps: int = 250
    sweeps_alone: int = 180  # without a population, which mixes faster
    extended_sets: int = 2000  # up to which chains that have not settled go on for longer
    patient_checks: int = 4  # cross-fitting stops after both so many checks without a gain,
    patient_steps: int = 120  # and so many steps

    # Searches of a problem.
    ascent_steps: int = 60  # at most, between two solves of a climb
    quick_steps: int = 12  # the same for sampled members, of whom some always have a kink
    peak_passes: int = 4  # rounds of solves in the search for each member's optimum
    local_starts: int = 3  # of each solve of a nonconvex program
    tangent_passes: int = 60  # solves in the search for a concave surrogate's certified optimum
    proof_nodes: int = 1000  # of branch and bound, for each of two tries at a proof
    large_rows: int = 3000  # from here on, one solve takes a good share of a second

    # Comparisons and checkpoints.
    least_batched: int = 3  # fits; with fewer, the batching costs more than it saves
    quick_write: float = 0.02  # seconds; a checkpoint that is so quick is written after every pass
    write_pause: float = 20  # times as long as a slower write took must pass before the next

    # Where a simulator is called.
    emulator_generations: int = 6
    process_batches: int = 25  # in a whole budget; a Gaussian process is slow to fit
    process_iterations: int = 30  # on its hyperparameters
    process_radii: tuple[float, ...] = (0.3, 0.3, 0.2, 0.1, 0.05, 0.02)  # as shares of the bounds

    def at_most(self, **budgets: int) -> Effort:
        """The effort with those `budgets` lowered, if they are higher."""
        lowered: dict[str, Any] = {key: min(getattr(self, key), budgets[key]) for key in budgets}
        return replace(self, **lowered)


_defaults = [Effort()]


def default_effort() -> Effort:
    """What a fit, or a problem's subproblems, take when they are made."""
    return _defaults[-1]


@contextlib.contextmanager
def using(effort: Effort) -> Iterator[None]:
    """Make `effort` the default in all threads, which reaches a command or a served page too."""
    _defaults.append(effort)
    try:
        yield
    finally:
        _defaults.pop()
