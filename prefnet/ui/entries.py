"""Answers as people type them, and as they are read back to them."""

import re
from collections.abc import Mapping
from typing import Any

from solvers.dialogue import answers, judgments
from solvers.dialogue.question import Question
from solvers.errors import PrefnetError, quote
from solvers.reading.numerals import read_numeral

LISTS = ("ratings", "ahp", "tradeoffs")  # the kinds whose answer has one entry for each item
BLANK = "-"
_VERDICTS = {
    **dict.fromkeys(("y", "yes"), "yes"),
    **dict.fromkeys(("n", "no"), "no"),
    **dict.fromkeys(("?", BLANK, "d", "unsure", "dontknow"), "unsure"),
}


def parse_number(text: str) -> float:
    """A number that may have a decimal comma or be a fraction."""
    parts = [read_numeral(part) for part in re.split("[/:]", text)]
    values = [part.with_comma if "," in text else part.with_point for part in parts]
    top, bottom = values[0], values[1] if len(values) == 2 else 1.0
    if top is None or not bottom or len(values) > 2:
        raise PrefnetError(f"{quote(text)} is not a number.")
    return top / bottom


def item_names(question: Question) -> list[str]:
    """What each entry of a list answer is about."""
    if question.kind != "ahp":
        return question.labels
    names = [*question.labels, "ideal"]
    return [f"{names[first]} against {names[second]}" for first, second in question.pairs]


def lowest_rating(question: Question) -> float:
    """0, unless an option is worse in some objective than the point that counts as 0."""
    assert question.anchor is not None
    margin = 1e-6 * abs(question.ideal - question.anchor)
    is_below = (question.signs * (question.options - question.anchor) < -margin).any()
    return answers.LOWEST_RATING if is_below else 0.0


def parse_entry(question: Question, text: str) -> float | str | None:
    """One entry of a list answer."""
    text = text.strip()
    if question.kind == "tradeoffs":
        if text.lower() not in _VERDICTS:
            raise PrefnetError(f"{quote(text)} is not an answer; type y, n or ? for don't know.")
        return _VERDICTS[text.lower()]
    if text in ("", BLANK):
        return None
    value = parse_number(text)
    if question.kind == "ahp" and not 1 / answers.LARGEST_RATIO <= value <= answers.LARGEST_RATIO:
        raise PrefnetError(f"{quote(text)} is not a ratio; type for example 3, 1.5 or 1/3.")
    if question.kind == "ratings" and not lowest_rating(question) <= value <= 100:
        raise PrefnetError(
            f"{quote(text)} is not a rating from {lowest_rating(question):g} to 100."
        )
    return value


def list_answer(question: Question, entries: Mapping[str, str]) -> list[Any]:
    """The answer that `entries` spell, which are keyed by each item's index."""
    parsed = []
    for index, name in enumerate(item_names(question)):
        try:
            parsed.append(parse_entry(question, entries.get(str(index), "")))
        except PrefnetError as error:
            raise PrefnetError(f"{name}: {error}") from None
    return parsed


def described(question: Question, answer: Any) -> str:
    """A stored answer in words."""
    labels = question.labels
    if answer == answers.SKIP:
        return "skipped"
    if question.kind in LISTS:
        words = (f"{e:.4g}" if isinstance(e, float) else e or "skipped" for e in answer)
        return ", ".join(
            f"{n}: {word}" for n, word in zip(item_names(question), words, strict=True)
        )
    if question.kind == "step":
        return str(question.tags[answer])
    if question.kind in ("hold", "improve"):
        name, steps = question.objectives[answer["objective"]].name, answer["steps"]
        return f"{question.kind} {name} for {steps:,} step{'s' * (steps != 1)}"
    groups = [" = ".join(labels[i] for i in group) for group in judgments.tiers(question, answer)]
    return groups[0] if question.kind == "choice" else " > ".join(groups)
