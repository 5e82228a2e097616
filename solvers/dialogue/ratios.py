"""How many times as good one option is as another, for each pair."""

from typing import Any

import numpy as np

from solvers.dialogue import ahp
from solvers.dialogue.evidence import Rated
from solvers.dialogue.lists import ListKind, Review, checked_numbers
from solvers.dialogue.question import Judge, Question
from solvers.dialogue.ratings import rated
from solvers.dialogue.typed import BLANK, parse_number
from solvers.errors import PrefnetError, quote

LARGEST = 1e4
_LEAST_GAIN = 0.01  # ratios need a positive gain over the nadir, even where noise hides it


class Ratios(ListKind):
    name = "ahp"
    prompt = "In each pair, how many times as good is the first as the second?"
    hint = "Count from the nadir: 2 is twice as good, 1 as good, 1/3 a third. - leaves one out."
    is_cardinal = compares_solutions = needs_whole_range = True

    def items(self, question: Question) -> list[str]:
        names = [*question.labels, "ideal"]
        return [f"{names[first]} against {names[second]}" for first, second in question.pairs]

    def checked(self, question: Question, answer: Any) -> list[float | None]:
        ratios = checked_numbers(answer, len(question.pairs), "ratio", 1 / LARGEST, LARGEST)
        if fault := _unlinked(question, ratios):
            raise PrefnetError(fault.remark)
        return ratios

    def parse_entry(self, question: Question, index: int, text: str) -> float | None:
        if text in ("", BLANK):
            return None
        if not 1 / LARGEST <= (value := parse_number(text)) <= LARGEST:
            raise PrefnetError(f"{quote(text)} is not a ratio; type for example 3, 1.5 or 1/3.")
        return value

    def entry_text(self, entry: Any) -> str:
        return f"1/{1 / entry:.10g}" if entry < 1 else f"{entry:.10g}"

    def review(self, question: Question, answer: Any) -> Review:
        return _unlinked(question, answer) or Review(*ahp.review(question, answer))

    def evidence(self, question: Question, answer: Any) -> Rated | None:
        return rated(question, ahp.priorities(question, answer).values[:-1])

    def simulated(self, question: Question, judge: Judge) -> list[float]:
        points = np.r_[question.options, [question.ideal]][np.ravel(question.pairs)]
        first, second = np.maximum(judge.gains(question, points), _LEAST_GAIN).reshape(-1, 2).T
        return list((first / second).clip(1 / LARGEST, LARGEST).tolist())


def _unlinked(question: Question, ratios: list[float | None]) -> Review | None:
    """The fault of a ratio between options that no chain of ratios ties to the ideal."""
    values, labels = ahp.priorities(question, ratios).values, question.labels
    for (first, second), ratio in zip(question.pairs, ratios, strict=True):
        if ratio is not None and np.isnan(values[first]):
            remark = (
                f"Compare {labels[first]} or {labels[second]} with the ideal too, "
                "so that this round can be set against the others."
            )
            return Review(remark, first, is_fault=True)
    return None
