"""What `ensemble` carries from one round to the next."""

from typing import NamedTuple

from msgspec import Struct, field

from prefnet.inference.smc import Particles
from prefnet.methods.prior import PriorFactor
from solvers.checks import Array
from solvers.methods.base import Context


class WarmStart(Struct):
    """One architecture's members, from which the next round's training starts."""

    weights: Array  # (members, p)
    noise: float


class EnsembleState(Struct):
    seed: int | None = None  # of the members' draws from the prior, which they keep throughout
    fits: dict[str, WarmStart] = field(default_factory=dict)
    extreme_points: list[list[float]] = field(default_factory=list)  # z, for the next search
    best: int | None = None  # the stored solution recommended
    answers: int = 0  # when this many answers had been given
    digest: int | None = None  # of what they said, which shows if one has been revised since
    population: PriorFactor | None = None  # the prior, if the study has one
    front: list[int] | None = None  # every nondominated solution, once they are known
    particles: Particles | None = None  # from which the next round's sampler goes on


class StudyEvidence(NamedTuple):
    """The evidence of a study's engines."""

    context: Context
    state: EnsembleState
    is_final: bool  # whether the belief is for the result
