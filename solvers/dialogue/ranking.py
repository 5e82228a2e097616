"""All the options in order, with ties."""

from typing import Any

from solvers.dialogue.picks import OrdinalKind, checked_groups, typed_groups
from solvers.dialogue.question import Fields, Judge, Question
from solvers.dialogue.typed import whole_field
from solvers.errors import PrefnetError, quote


class Ranking(OrdinalKind):
    name = "ranking"
    prompt = "Put the solutions in order, best first."
    hint = "For example: B A C, or B A=C for a tie."
    is_ranking = True

    def checked(self, question: Question, answer: Any) -> list[list[int]]:
        if not isinstance(answer, list | tuple):
            raise PrefnetError(f"Expected the options' indices, best first, not {quote(answer)}.")
        groups = checked_groups(question, answer)
        named = {index for group in groups for index in group}
        if missing := [label for i, label in enumerate(question.labels) if i not in named]:
            raise PrefnetError(f"The ranking leaves out {', '.join(missing)}.")
        return groups

    def parse(self, question: Question, line: str) -> list[list[int]]:
        return typed_groups(question, " ".join(line) if line.isalpha() else line)

    def from_fields(self, question: Question, fields: Fields) -> list[list[int]]:
        places = [
            whole_field(fields.get(str(i)), f"Give {label} a place.")
            for i, label in enumerate(question.labels)
        ]
        return [[i for i, p in enumerate(places) if p == place] for place in sorted(set(places))]

    def to_fields(self, question: Question, answer: Any) -> dict[str, str]:
        return {str(i): str(place) for place, group in enumerate(answer, 1) for i in group}

    def tiers(self, question: Question, answer: Any) -> list[list[int]]:
        return list(answer)

    def simulated(self, question: Question, judge: Judge) -> list[list[int]]:
        return judge.tiers(question)

    def effort(self, question: Question) -> int:
        return len(question.options) - 1
