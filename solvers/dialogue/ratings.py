"""A number from 0 to 100 for each option."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from solvers import display
from solvers.dialogue.evidence import Rated
from solvers.dialogue.lists import ListKind, checked_list, checked_numbers
from solvers.dialogue.question import Judge, Question
from solvers.dialogue.typed import BLANK, parse_number
from solvers.errors import PrefnetError, quote

# Ratings may leave 0 to 100, since a solution can be worse than an estimated nadir.
LOWEST, HIGHEST = -100.0, 200.0
UNACCEPTABLE = "unacceptable"  # counts as 0, and the solution is never offered again


class Ratings(ListKind):
    name = "ratings"
    prompt = "Rate each solution from 0 to 100."
    hint = "Type them one by one, or all on one line. - is blank, x unacceptable."
    is_cardinal = compares_solutions = True
    end_remarks = ("counts as 100", "counts as 0")

    def checked(self, question: Question, answer: Any) -> list[float | str | None]:
        count = len(question.options)
        entries = checked_list(self.listed(question, answer), count, "ratings")
        is_out = [isinstance(entry, str) and entry == UNACCEPTABLE for entry in entries]
        given = [None if out else entry for out, entry in zip(is_out, entries, strict=True)]
        numbers = checked_numbers(given, count, "rating", LOWEST, HIGHEST)
        return [UNACCEPTABLE if out else n for out, n in zip(is_out, numbers, strict=True)]

    def lowest(self, question: Question) -> float:
        """0, unless an option is worse in some objective than the point that counts as 0."""
        margin = 1e-6 * abs(question.ideal - question.worst)
        is_below = (question.signs * (question.options - question.worst) < -margin).any()
        return LOWEST if is_below else 0.0

    def parse_entry(self, question: Question, index: int, text: str) -> float | str | None:
        if is_veto(text):
            return UNACCEPTABLE
        if text in ("", BLANK):
            return None
        value, lowest = parse_number(text), self.lowest(question)
        if not lowest <= value <= 100:
            raise PrefnetError(f"{quote(text)} is not a rating from {lowest:g} to 100.")
        return value

    def evidence(self, question: Question, answer: Any) -> Rated | None:
        numbers = [0.0 if entry == UNACCEPTABLE else entry for entry in answer]
        return rated(question, np.array(numbers, dtype=float) / 100)

    def rejected(self, question: Question, answer: Any) -> list[int]:
        pairs = zip(question.ids, answer, strict=True)
        return [i for i, entry in pairs if entry == UNACCEPTABLE and i is not None]

    def described(self, question: Question, answer: Any) -> str:
        given = [(name, e) for name, e in zip(question.names, answer, strict=True) if e is not None]
        if given and all(entry == UNACCEPTABLE for _, entry in given):
            return f"ruled out {display.joined([name for name, _ in given])}"
        return super().described(question, answer)

    def entry_text(self, entry: Any) -> str:
        return "x" if entry == UNACCEPTABLE else super().entry_text(entry)

    def simulated(self, question: Question, judge: Judge) -> list[float]:
        return list(judge.ratings(question).clip(LOWEST, HIGHEST).tolist())


def is_veto(text: str) -> bool:
    return text.strip().lower() in ("x", UNACCEPTABLE)


def rated(question: Question, values: Iterable[float]) -> Rated | None:
    """The evidence of a value for each option, or NaN where there is none."""
    found = {
        solution: float(value)
        for solution, value in zip(question.ids, values, strict=True)
        if solution is not None and np.isfinite(value)
    }
    return Rated(found) if found else None
