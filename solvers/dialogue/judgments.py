"""What a history of answers says about the solutions shown."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from solvers.dialogue import ahp
from solvers.dialogue.answers import SKIP, TIE
from solvers.dialogue.question import Question

History = Sequence[tuple[Question, Any]]
CARDINAL = ("ratings", "ahp")


class Comparison(NamedTuple):
    better: int
    worse: int
    is_tie: bool
    weight: float  # below 1 where one answer is broken into many overlapping pairs


def ratings(history: History) -> dict[int, float]:
    """Each rated solution's rating, with the anchor at 0 and the ideal at 1."""
    found = {}
    for question, answer in history:
        if question.kind not in CARDINAL or answer == SKIP:
            continue
        if question.kind == "ahp":
            values = ahp.priorities(question, answer).values[:-1]
        else:
            values = np.array(answer, dtype=float) / 100
        for solution, value in zip(question.ids, values, strict=True):
            if solution is not None and np.isfinite(value):
                found[solution] = float(value)
    return found


def tiers(question: Question, answer: Any) -> list[list[int]]:
    """The options of an ordinal question in groups, best first."""
    if answer == SKIP or question.kind not in ("ranking", "choice", "pair"):
        return []
    if question.kind == "pair":
        return [[0, 1]] if answer == TIE else [[answer], [1 - answer]]
    if question.kind == "ranking":
        return list(answer)
    return [answer, [i for i in range(len(question.options)) if i not in answer]]


def broken_into_pairs(groups: Sequence[Sequence[int]], *, is_ranking: bool) -> Iterator[Comparison]:
    """The pairs implied by groups ordered best first. In a choice, the losers do not tie."""
    size = sum(map(len, groups))
    weight = min(1.0, 3 / size) if is_ranking else 1.0
    for group in groups if is_ranking else groups[:1]:
        for first, second in combinations(group, 2):
            yield Comparison(first, second, True, weight)
    for upper, lower in combinations(groups, 2):
        for better, worse in product(upper, lower):
            yield Comparison(better, worse, False, weight)


def comparisons(history: History) -> list[Comparison]:
    """All ordinal judgments, as pairs of solutions."""
    found: list[Comparison] = []
    for question, answer in history:
        groups = [[question.ids[i] or 0 for i in group] for group in tiers(question, answer)]
        if groups:
            found += broken_into_pairs(groups, is_ranking=question.kind == "ranking")
    return found


def shown(history: History) -> list[int]:
    """The solutions shown so far, each once, in order."""
    return list(dict.fromkeys(i for q, _ in history for i in q.ids if i is not None))


def favourite(history: History) -> int | None:
    """The highest-rated solution, or else the winner of the latest comparison."""
    if rated := ratings(history):
        return max(rated, key=rated.__getitem__)
    for question, answer in reversed(history):
        if groups := tiers(question, answer):
            return question.ids[groups[0][0]]
    return None
