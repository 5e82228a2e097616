"""The answers that each kind of question takes, checked and reduced to plain data."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from solvers.checks import is_number, is_whole
from solvers.dialogue import ahp
from solvers.dialogue.question import Question
from solvers.errors import PrefnetError, listing, quote

SKIP, TIE = "skip", "tie"
VERDICTS = ("yes", "no", "unsure")
# Ratings may leave 0 to 100, since a solution can be worse than an estimated nadir.
LOWEST_RATING, HIGHEST_RATING = -100.0, 200.0
LARGEST_RATIO = 1e4
MOST_STEPS = 10**12


def checked(question: Question, answer: Any) -> Any:
    """`answer` in the form that is stored, or a `PrefnetError` that says what was expected."""
    if hasattr(answer, "tolist"):
        answer = answer.tolist()
    if isinstance(answer, str) and answer == SKIP:
        if not question.skippable:
            raise PrefnetError("This method cannot skip a question.")
        return SKIP
    return _CHECKS[question.kind](question, answer)


def _list(answer: Any, count: int, what: str) -> list[Any]:
    if not isinstance(answer, list | tuple):
        raise PrefnetError(f"Expected a list of {count} {what}, not {quote(answer)}.")
    if len(answer) != count:
        raise PrefnetError(f"Expected {count} {what}, but got {len(answer)}.")
    return list(answer)


def _numbers(answer: Any, count: int, what: str, least: float, most: float) -> list[float | None]:
    entries = _list(answer, count, f"{what}s")
    for place, entry in enumerate(entries, 1):
        if entry is not None and not (is_number(entry) and least <= entry <= most):
            raise PrefnetError(
                f"The {what} in place {place} is {quote(entry)}; "
                f"it must be a number from {least:g} to {most:g}."
            )
    return [None if entry is None else float(entry) for entry in entries]


def _ratings(question: Question, answer: Any) -> list[float | None]:
    return _numbers(answer, len(question.options), "rating", LOWEST_RATING, HIGHEST_RATING)


def _ratios(question: Question, answer: Any) -> list[float | None]:
    ratios = _numbers(answer, len(question.pairs), "ratio", 1 / LARGEST_RATIO, LARGEST_RATIO)
    values = ahp.priorities(question, ratios).values
    for (first, second), ratio in zip(question.pairs, ratios, strict=True):
        if ratio is not None and np.isnan(values[first]):
            raise PrefnetError(
                f"Compare {question.labels[first]} or {question.labels[second]} with the ideal "
                "too, so that this round can be set against the others."
            )
    return ratios


def _index(question: Question, answer: Any) -> int:
    if not is_whole(answer) or not 0 <= answer < len(question.options):
        raise PrefnetError(
            f"Expected an option's index, from 0 to {len(question.options) - 1}, "
            f"not {quote(answer)}."
        )
    return int(answer)


def _group(question: Question, answer: Any) -> list[int]:
    """One option, or several that tie."""
    several = isinstance(answer, list | tuple | np.ndarray) and len(answer) > 0
    return [_index(question, entry) for entry in (answer if several else [answer])]


def _once_each(question: Question, indices: list[int]) -> None:
    for index in indices:
        if indices.count(index) > 1:
            raise PrefnetError(f"Option {question.labels[index]} is named twice.")


def _choice(question: Question, answer: Any) -> list[int]:
    favourites = _group(question, answer)
    _once_each(question, favourites)
    return favourites


def _ranking(question: Question, answer: Any) -> list[list[int]]:
    if not isinstance(answer, list | tuple):
        raise PrefnetError(f"Expected the options' indices, best first, not {quote(answer)}.")
    groups = [_group(question, entry) for entry in answer]
    named = [index for group in groups for index in group]
    _once_each(question, named)
    if missing := [label for i, label in enumerate(question.labels) if i not in named]:
        raise PrefnetError(f"The ranking leaves out {', '.join(missing)}.")
    return groups


def _pair(question: Question, answer: Any) -> int | str:
    if isinstance(answer, str) and answer == TIE:
        return TIE
    if not is_whole(answer) or answer not in (0, 1):
        raise PrefnetError(f'Expected 0, 1 or "{TIE}", not {quote(answer)}.')
    return int(answer)


def _verdicts(question: Question, answer: Any) -> list[str]:
    entries = _list(answer, len(question.options), "verdicts")
    for entry in entries:
        if not isinstance(entry, str) or entry not in VERDICTS:
            raise PrefnetError(f"A verdict is one of {listing(VERDICTS)}, not {quote(entry)}.")
    return entries


def _objective(question: Question, answer: Any) -> dict[str, int]:
    given = answer if isinstance(answer, Mapping) else {"objective": answer}
    objective, steps = given.get("objective"), given.get("steps", question.steps)
    names = [o.name for o in question.objectives]
    if isinstance(objective, str) and objective in names:
        objective = names.index(objective)
    if not is_whole(objective) or objective not in question.allowed:
        raise PrefnetError(
            f"Choose one of {listing(names[i] for i in question.allowed)}, by name or by index."
        )
    if not is_whole(steps) or not 1 <= steps <= MOST_STEPS:
        raise PrefnetError(f"The number of steps must be a whole number from 1 to {MOST_STEPS:,}.")
    return {"objective": int(objective), "steps": int(steps)}


_CHECKS: dict[str, Callable[[Question, Any], Any]] = {
    "ratings": _ratings,
    "ahp": _ratios,
    "ranking": _ranking,
    "choice": _choice,
    "pair": _pair,
    "tradeoffs": _verdicts,
    "step": _index,
    "hold": _objective,
    "improve": _objective,
}
