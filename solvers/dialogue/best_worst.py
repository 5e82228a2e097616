"""The best of the options and the worst: best-worst scaling (Louviere, Flynn and Marley, 2015)."""

from typing import Any

from solvers.dialogue.picks import OrdinalKind, checked_index, typed_groups
from solvers.dialogue.question import Fields, Judge, Question
from solvers.dialogue.typed import whole_field
from solvers.errors import PrefnetError, quote


class BestWorst(OrdinalKind):
    name = "best-worst"
    prompt = "Which solution do you like best, and which least?"
    hint = "Type the best and then the worst, such as: B A"

    def checked(self, question: Question, answer: Any) -> list[int]:
        if not isinstance(answer, list | tuple) or len(answer) != 2:
            raise PrefnetError(f"Expected two indices, [best, worst], not {quote(answer)}.")
        best, worst = (checked_index(question, entry) for entry in answer)
        if best == worst:
            raise PrefnetError(f"Option {question.labels[best]} cannot be both best and worst.")
        return [best, worst]

    def parse(self, question: Question, line: str) -> list[int]:
        groups = typed_groups(question, " ".join(line) if line.isalpha() else line)
        if [len(group) for group in groups] != [1, 1]:
            raise PrefnetError(f"Name two options. {self.hint}")
        return [group[0] for group in groups]

    def from_fields(self, question: Question, fields: Fields) -> list[int]:
        return [
            whole_field(fields.get("pick"), "Pick the option that you like best."),
            whole_field(fields.get("worst"), "Pick the option that you like least."),
        ]

    def to_fields(self, question: Question, answer: Any) -> dict[str, str]:
        return {"pick": str(answer[0]), "worst": str(answer[1])}

    def described(self, question: Question, answer: Any) -> str:
        return f"best {question.labels[answer[0]]}, worst {question.labels[answer[1]]}"

    def remarks(self, question: Question, answer: Any) -> list[str]:
        words = dict(zip(answer, ("picked as best", "picked as worst"), strict=True))
        return [words.get(index, "") for index in range(len(question.options))]

    def tiers(self, question: Question, answer: Any) -> list[list[int]]:
        between = [index for index in range(len(question.options)) if index not in answer]
        return [[answer[0]], between, [answer[1]]]

    def simulated(self, question: Question, judge: Judge) -> list[int]:
        order = [index for tier in judge.tiers(question) for index in tier]
        return [order[0], order[-1]]

    def effort(self, question: Question) -> int:
        return min(2, len(question.options) - 1)
