"""The reference point method.

Wierzbicki (1982), Mathematical Modelling 3(5), 391-405. Any problem.

The person's point is projected onto the front. So are k more, each moved in one objective by the
distance between the point and its projection: the farther off an aim, the wider the choice.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from solvers.dialogue.question import Question
from solvers.methods.base import Context
from solvers.methods.wishing import WishingMethod
from solvers.subproblems.solutions import Solution


@dataclass(frozen=True, kw_only=True)
class ReferencePoint(WishingMethod):
    kind: ClassVar[str] = "reference"

    def solutions_for(self, context: Context, question: Question, wish: Any) -> list[Solution]:
        subproblems, given = context.subproblems, np.array(wish, dtype=float)
        target = subproblems.normalize(np.where(np.isnan(given), question.options[0], given))
        nearest = subproblems.project(target)
        distance = np.linalg.norm(target - subproblems.normalize(nearest.z))
        return [nearest, *map(subproblems.project, target + distance * np.eye(len(target)))]
