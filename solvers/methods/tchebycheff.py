"""The interactive weighted Tchebycheff method.

Steuer and Choo (1983), Mathematical Programming 26, 326-344. Any problem.

Each round samples the front with weights from a box, and the box shrinks around the weights that
lead to the person's favourite. `reduction` is the factor by which its sides shrink in a round.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError
from solvers.methods.base import Context
from solvers.methods.rounds import Proposal, RoundMethod
from solvers.search.sampling import dispersed, draw_weights, spread_out
from solvers.subproblems.base import UTOPIA


@dataclass(frozen=True, kw_only=True)
class Tchebycheff(RoundMethod[Any]):
    feedback: str = "choice"
    reduction: float = 0.5

    accepted_feedback = ("choice", "best-worst", "ranking", "ratings", "ahp")

    def __post_init__(self) -> None:
        super().__post_init__()
        if checks.positive(self.reduction, "reduction") > 1:
            raise PrefnetError(f"reduction must be at most 1; got {self.reduction}.")

    def propose(self, context: Context, state: Any, count: int) -> Proposal:
        subproblems, favourite = context.subproblems, context.history.favourite
        if favourite is None:
            return Proposal(dispersed(subproblems, count, context.rng, context.seen))
        centre = weights_leading_to(context.points([favourite])[0])
        seen = subproblems.points(context.seen)
        width = self.reduction ** len(context.history)
        while True:
            lower = np.clip(centre - width / 2, 0, 1 - width)
            weights = draw_weights(lower, lower + width, 2 * count, context.rng)
            found = [subproblems.tchebycheff(row) for row in weights]
            chosen = spread_out(subproblems.points(found), count, seen)
            # On a discrete front, a small box may lead only to solutions already shown.
            if chosen or width == 1:
                return Proposal([found[i] for i in chosen])
            width = min(1.0, 3 * width)


def weights_leading_to(point: Array) -> Array:
    """The weights (k,) whose Tchebycheff contour has its corner at the normalised `point`."""
    inverse = 1 / np.maximum(UTOPIA - point, 1e-6)
    return np.asarray(inverse / inverse.sum())
