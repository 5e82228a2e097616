"""How far to go along a direction."""

from typing import Any

import numpy as np

from solvers.checks import Array
from solvers.dialogue.picks import PickKind, checked_index
from solvers.dialogue.question import Judge, Question


class StepLength(PickKind):
    name = "step"
    prompt = "How far would you go? Pick the point you like best."
    hint = "Type its letter."

    def checked(self, question: Question, answer: Any) -> int:
        return checked_index(question, answer)

    def parse(self, question: Question, line: str) -> int:
        return self.one_group(question, line, may_tie=False)[0]

    def described(self, question: Question, answer: Any) -> str:
        return str(question.tags[answer])

    def position(self, question: Question, answer: Any) -> Array:
        return np.asarray(question.options[answer])

    def simulated(self, question: Question, judge: Judge) -> int:
        return min(judge.favourites(question))
