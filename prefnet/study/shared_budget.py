"""What the studies of one problem share: the solvers, and a simulator's calls and budget."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING

from solvers.statements.calls import Call, keyed
from solvers.subproblems.exploration import OPENING

if TYPE_CHECKING:
    from prefnet.study.view import StudyView


class SharedBudget:
    def __init__(self, members: Sequence[StudyView]) -> None:
        self.members = members
        self.lock = threading.RLock()  # a user's model need not be safe in threads

    def calls(self) -> list[Call]:
        """All members' finished calls, each once."""
        return list({key: call for m in self.members for key, call in keyed(m.calls)}.values())

    def pace(self) -> float:
        """The share of the budget that is due.

        After the opening, each member gets an equal part of it, and so does the joint search.
        """
        due = sum(min(member.share_of_calls, 1) - OPENING for member in self.members)
        return OPENING + due / (len(self.members) + 1)
