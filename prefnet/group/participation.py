"""How much each person has said, and so how much can be said of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from prefnet.study.view import StudyView
from solvers.checks import Array
from solvers.dialogue.evidence import Evidence, Ordered, Rated
from solvers.methods.rounds import RoundMethod
from solvers.subproblems.solutions import Solution

_FEWEST_ROUNDS = 2  # the first is the same for everybody, and knows nothing of the person


class Participation(NamedTuple):
    # "taken": they took an option, and put nothing else above anything.
    extent: Literal["none", "little", "taken", "enough"]
    remark: str = ""  # which follows their name, unless they have said enough

    @property
    def has_model(self) -> bool:
        """Whether what their study has learned is more than a guess."""
        return self.extent in ("little", "enough")

    @property
    def has_best(self) -> bool:
        return self.extent in ("taken", "enough")


def participation_of(study: StudyView) -> Participation:
    history, ranges = study.history, study.ranges
    has_spoken = _are_telling(history.evidence) or bool(history.importances)
    if history.accepted is not None:
        if has_spoken and (best := study.best) and best.learned:
            return Participation("enough")
        return Participation(
            "taken",
            "took an option and compared no others, so their share only says how near the result "
            "comes to it.",
        )
    if not has_spoken:
        if not (history or (ranges.ideal != ranges.nadir).any()):
            return Participation("enough")  # there was nothing to ask
        # What they put last may all lie beyond their limits, and then teaches nothing.
        has_tried = _are_telling([event.evidence for event in history.events if event.evidence])
        said = (
            "said too little to order the options" if has_tried else "put no option above another"
        )
        return Participation(
            "none", f"{said}, and so counts as content with any that they did not rule out."
        )
    if not _has_said_little(study):
        return Participation("enough")
    count = len(history.evidence)
    said = f"answered only {count} question{'s' * (count != 1)}" if count else "judged no option"
    return Participation(
        "little", f"{said}, so their share is rough, and their own best is not known."
    )


def _are_telling(evidence: Sequence[Evidence]) -> bool:
    """Whether anything is put above anything else."""
    ratings = {v for found in evidence if isinstance(found, Rated) for v in found.values.values()}
    return len(ratings) > 1 or any(isinstance(e, Ordered) and len(e.tiers) > 1 for e in evidence)


def _has_said_little(study: StudyView) -> bool:
    history, method, table = study.history, study.method, study.problem.table
    assert isinstance(method, RoundMethod)
    if table is not None:
        is_open = ~study.problem.breaks(table.points, table.x, floors_of(study)).any(axis=1)
        front = table.front(study.problem.signs, np.asarray(is_open))
        settled = [study.solutions[i].x for i in history.judged | history.rejected]
        if np.isin(front, table.positions(np.reshape(settled, (-1, 1)))).all():
            return False
    due = min(_FEWEST_ROUNDS, method.rounds) * method.questions / method.rounds
    return len(history.evidence) < due or len(history.judged) <= len(study.problem.objectives)


def floors_of(study: StudyView) -> Array:
    return study.history.floors(study.problem.objectives)


def allows(study: StudyView, solution: Solution) -> bool:
    """Whether it is within their limits, and none that they turned down."""
    problem = study.problem
    if problem.breaks(solution.z, solution.x, floors_of(study)).any():
        return False
    if problem.table or solution.errors is not None:  # rows may tie in z, and estimates move
        return not any(np.array_equal(solution.x, other.x) for other in study.rejected)
    return not any(np.array_equal(solution.z, other.z) for other in study.rejected)
