"""Synchronous NIMBUS, without its optional solutions between two others.

Miettinen and Mäkelä (2006), European Journal of Operational Research 170(3), 909-922. Any problem.

The person sorts the objectives into classes. Four subproblems read that in four ways: NIMBUS's own,
and those of STOM, of the achievement function and of GUESS.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from solvers.dialogue.question import Question
from solvers.dialogue.wishes import FREE, IMPROVE, Classes
from solvers.methods.base import Context
from solvers.methods.wishing import WishingMethod
from solvers.search.steering import towards
from solvers.subproblems.base import UTOPIA
from solvers.subproblems.solutions import Solution

_LEAST = 1e-3  # keeps a weight finite where the reference point lies at an end of the range


@dataclass(frozen=True, kw_only=True)
class Nimbus(WishingMethod):
    kind: ClassVar[str] = "classes"

    def solutions_for(self, context: Context, question: Question, wish: Any) -> list[Solution]:
        subproblems, current = context.subproblems, question.options[0]
        ends = {IMPROVE: context.ranges.ideal, FREE: context.ranges.nadir}
        levels = [
            e if isinstance(e, float) else ends.get(e, current)[i] for i, e in enumerate(wish)
        ]
        target, start = subproblems.normalize(np.array([levels, current]))
        improves = np.array(Classes().directions(question, wish)) > 0
        is_free = np.array([entry == FREE for entry in wish])
        floors = np.where(is_free, -np.inf, np.minimum(target, start) - subproblems.slack)
        found = [
            towards(subproblems, target, 1.0 * improves, floors),
            subproblems.tchebycheff(1 / np.maximum(UTOPIA - target, _LEAST)),
            subproblems.project(target),
            towards(subproblems, 0 * target, ~is_free / np.maximum(target, _LEAST)),
        ]
        return [solution for solution in found if solution]
