"""Shorter searches and chains, for tests of what must hold however well those have done.

Tests of the defaults' quality or calibration run in full, but for the questions that lead up to it.
"""

import contextlib

import pytest

from solvers.search import ascent

_SHORTENED = {
    "prefnet.inference.cross_fitting._PATIENCE": (2, 16),
    "prefnet.inference.smc._LAST_MOVES": 1,
    "prefnet.inference.smc._LAST_SWITCH_MOVES": 1,
    "prefnet.inference.smc._LEAPFROGS": 2,
    "prefnet.inference.smc._SIGN_MOVES": 1,
    "prefnet.inference.smc._SWITCH_MOVES": 1,
    "prefnet.learning.sampling._FEW_SETS": 0,
    "prefnet.learning.sampling._SWEEPS": 30,
    "prefnet.learning.sampling._SWEEPS_ALONE": 20,
    "prefnet.methods.inference.STAGES": 4,
    "prefnet.methods.sampled._FINAL_EFFORT": 1,
    "solvers.simulation.improvement._RADII": (0.2, 0.05),
    "solvers.simulation.planner._BATCHES_BY_PROCESS": 8,
    "solvers.simulation.process._ITERATIONS": 3,
    "solvers.simulation.proposals._GENERATIONS": 3,
    "solvers.subproblems.nonconvex.local._STARTS": 1,
}
_ASCENT_STEPS = 8


@contextlib.contextmanager
def hastened():
    def reweigh(surrogate, points, mix, tolerance, steps, whole=ascent._reweigh):
        return whole(surrogate, points, mix, tolerance, min(steps, _ASCENT_STEPS))

    with pytest.MonkeyPatch.context() as patch:
        for name, value in _SHORTENED.items():
            patch.setattr(name, value)
        patch.setattr(ascent, "_reweigh", reweigh)
        yield


def result_of_hasty_rounds(study, answer_to, rounds):
    """The questions are chosen in haste, and the result is worked out in full."""
    with hastened():
        for _ in range(rounds):
            study.tell(answer_to(study.ask()))
    assert study.ask() is None
    return study.result
