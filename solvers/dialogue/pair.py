"""Which of two options is better."""

from typing import Any

from solvers.checks import is_whole
from solvers.dialogue.picks import OrdinalKind
from solvers.dialogue.question import Fields, Judge, Question
from solvers.errors import PrefnetError, quote

TIE = "tie"
_WORDS_FOR_A_TIE = ("=", TIE, "same", "equal", "no preference")


class Pair(OrdinalKind):
    name = "pair"
    prompt = "Which of these two do you prefer?"
    hint = "Type A or B, or = for no preference."

    def checked(self, question: Question, answer: Any) -> int | str:
        if isinstance(answer, str) and answer == TIE:
            return TIE
        if not is_whole(answer) or answer not in (0, 1):
            raise PrefnetError(f'Expected 0, 1 or "{TIE}", not {quote(answer)}.')
        return int(answer)

    def parse(self, question: Question, line: str) -> int | str:
        if line.lower() in _WORDS_FOR_A_TIE:
            return TIE
        group = self.one_group(question, line)
        return TIE if len(set(group)) == 2 else group[0]

    def from_fields(self, question: Question, fields: Fields) -> Any:
        return TIE if fields.get("pick") == TIE else super().from_fields(question, fields)

    def tiers(self, question: Question, answer: Any) -> list[list[int]]:
        return [[0, 1]] if answer == TIE else [[answer], [1 - answer]]

    def simulated(self, question: Question, judge: Judge) -> int | str:
        best = judge.favourites(question)
        return best[0] if len(best) == 1 else TIE
