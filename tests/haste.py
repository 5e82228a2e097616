"""Shorter searches and chains, for tests of what must hold however well those have done.

Tests of the defaults' quality or calibration run in full, but for the questions that lead up to it.
"""

from solvers.effort import Effort, using

HASTE = Effort(
    stages=4,
    leapfrogs=2,
    last_moves=1,
    further_moves=0,
    switch_moves=1,
    last_switch_moves=1,
    step_moves=1,
    sign_moves=1,
    final_factor=1,
    sweeps=30,
    sweeps_alone=20,
    extended_sets=0,
    patient_checks=2,
    patient_steps=16,
    ascent_steps=8,
    local_starts=1,
    emulator_generations=3,
    process_batches=8,
    process_iterations=3,
    process_radii=(0.2, 0.05),
)


def hastened():
    return using(HASTE)


def result_of_hasty_rounds(study, answer_to, rounds):
    """The questions are chosen in haste, and the result is worked out in full."""
    with hastened():
        for _ in range(rounds):
            study.tell(answer_to(study.ask()))
    assert study.ask() is None
    return study.result
