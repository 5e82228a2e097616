"""What the person would like of each objective, given the one solution shown."""

from typing import Any

import numpy as np

from solvers.checks import is_number
from solvers.dialogue.lists import ListKind, checked_list
from solvers.dialogue.question import Judge, Question, Row
from solvers.dialogue.typed import BLANK
from solvers.errors import PrefnetError, listing, quote

IMPROVE, KEEP, FREE = CLASSES = ("improve", "keep", "free")


class Reference(ListKind):
    """A value for each objective. One left blank stays as shown."""

    name = "reference"
    prompt = "Which values would you like?"
    hint = "Type one for each objective. - keeps the value shown."
    words: tuple[str, ...] = ()

    def items(self, question: Question) -> list[str]:
        return [objective.name for objective in question.objectives]

    def rows(self, question: Question) -> list[Row]:
        return [("now", question.formatted(question.options[0]), question.tags[0])]

    def checked(self, question: Question, answer: Any) -> list[Any]:
        names = self.items(question)
        entries = checked_list(self.listed(question, answer), len(names), "entries")
        for name, entry in zip(names, entries, strict=True):
            is_word = entry is None or (isinstance(entry, str) and entry in self.words)
            if not (is_word or is_number(entry)):
                others = f" or one of {listing(self.words)}" * bool(self.words)
                raise PrefnetError(f"For {quote(name)}, give a number{others}, not {quote(entry)}.")
        return [float(entry) if is_number(entry) else entry for entry in entries]

    def parse_entry(self, question: Question, index: int, text: str) -> Any:
        if text in ("", BLANK):
            return None
        word = next((word for word in self.words if word.startswith(text.lower())), None)
        return word or question.objectives[index].parsed(text)

    def to_fields(self, question: Question, answer: Any) -> dict[str, str]:
        entries = enumerate(zip(question.objectives, answer, strict=True))
        return {
            str(i): e if isinstance(e, str) else o.exact(e)
            for i, (o, e) in entries
            if e is not None
        }

    def simulated(self, question: Question, judge: Judge) -> list[Any]:
        return list(judge.wish(question, question.options[0]).tolist())


class Classes(Reference):
    """NIMBUS's five classes: a word, or a value to improve to or to give way to."""

    name = "classes"
    prompt = "What should happen to each objective?"
    hint = "Type improve, keep, free (may get worse), or a value to improve to or give way to."
    words = CLASSES

    def checked(self, question: Question, answer: Any) -> list[Any]:
        entries = super().checked(question, answer)
        if not {-1, 1} <= set(self.directions(question, entries)):
            raise PrefnetError("Let at least one objective improve, and at least one get worse.")
        return entries

    def directions(self, question: Question, answer: list[Any]) -> list[int]:
        """For each objective, 1 to improve, 0 to keep and -1 to give way."""
        by_word = {IMPROVE: 1, KEEP: 0, None: 0, FREE: -1}
        return [
            by_word[entry] if entry in by_word else int(np.sign(sign * (entry - now)))
            for entry, sign, now in zip(answer, question.signs, question.options[0], strict=True)
        ]

    def simulated(self, question: Question, judge: Judge) -> list[Any]:
        now, answer = question.options[0], super().simulated(question, judge)
        span = np.abs(question.ideal - question.nadir)
        order = np.argsort(question.signs * (answer - now) / np.where(span > 0, span, np.inf))
        for place, direction in ((order[0], -1), (order[-1], 1)):
            if self.directions(question, answer)[place] != direction:
                step = 0.05 * span[place] or 1
                answer[place] = float(now[place] + direction * question.signs[place] * step)
        return answer
