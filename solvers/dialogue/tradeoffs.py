"""Yes or no to each of several changes from the current point."""

from typing import Any

import numpy as np

from solvers.checks import Array
from solvers.dialogue.lists import ListKind, checked_list
from solvers.dialogue.question import Judge, Question, Row
from solvers.dialogue.typed import BLANK
from solvers.errors import PrefnetError, listing, quote

VERDICTS = ("yes", "no", "unsure")
_TYPED = {
    **dict.fromkeys(("y", "yes"), "yes"),
    **dict.fromkeys(("n", "no"), "no"),
    **dict.fromkeys(("?", BLANK, "d", "unsure", "dontknow"), "unsure"),
}
_UNSURE = 0.02  # a trade whose net effect is below this share of its parts gets "unsure"


class Tradeoffs(ListKind):
    name = "tradeoffs"
    prompt = "Would you make each of these trades?"
    hint = "Each row is a change from now. Type y, n, or ? for don't know."

    def checked(self, question: Question, answer: Any) -> list[str]:
        entries = checked_list(answer, len(question.options), "verdicts")
        for entry in entries:
            if not isinstance(entry, str) or entry not in VERDICTS:
                raise PrefnetError(f"A verdict is one of {listing(VERDICTS)}, not {quote(entry)}.")
        return entries

    def parse_entry(self, question: Question, index: int, text: str) -> str:
        if text.lower() not in _TYPED:
            raise PrefnetError(f"{quote(text)} is not an answer; type y, n or ? for don't know.")
        return _TYPED[text.lower()]

    def rows(self, question: Question) -> list[Row]:
        changes = (question.formatted(change, change=True) for change in question.options)
        trades = zip(question.labels, changes, question.tags, strict=True)
        return [*trades, ("now", question.formatted(np.asarray(question.current)), "")]

    def points(self, question: Question) -> Array:
        return np.asarray(question.options + np.asarray(question.current))

    def simulated(self, question: Question, judge: Judge) -> list[str]:
        span = np.abs(question.ideal - question.nadir)
        moves = question.signs * question.options / np.where(span > 0, span, np.inf)
        effects = moves * judge.slopes(question, np.asarray(question.current), 1e-3)
        net = effects.sum(axis=1) + judge.errors(question, len(moves)) * np.abs(moves).max(axis=1)
        unsure = np.abs(net) <= _UNSURE * np.abs(effects).sum(axis=1)
        return list(np.where(unsure, "unsure", np.where(net > 0, "yes", "no")).tolist())
