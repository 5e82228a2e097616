"""The favourite among the options, or several that tie."""

from typing import Any

from solvers.dialogue.picks import OrdinalKind, checked_groups, tied
from solvers.dialogue.question import Judge, Question


class Choice(OrdinalKind):
    name = "choice"
    prompt = "Which solution do you like best?"
    hint = "Type its letter, or A=C for a tie."

    def checked(self, question: Question, answer: Any) -> list[int]:
        return checked_groups(question, [answer])[0]

    def parse(self, question: Question, line: str) -> list[int]:
        return self.one_group(question, line)

    def to_fields(self, question: Question, answer: Any) -> dict[str, str]:
        return super().to_fields(question, answer[0])

    def described(self, question: Question, answer: Any) -> str:
        return tied(question, answer)

    def tiers(self, question: Question, answer: Any) -> list[list[int]]:
        return [answer, [i for i in range(len(question.options)) if i not in answer]]

    def simulated(self, question: Question, judge: Judge) -> int | list[int]:
        best = judge.favourites(question)
        return best[0] if len(best) == 1 else best
