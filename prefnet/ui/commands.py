"""Steers as a person types them, at the terminal or in a notebook."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from prefnet.study.steering import index_of
from prefnet.study.study import Study
from solvers.errors import PrefnetError, quote
from solvers.statements.objective import Objective

STEERS = ("limit", "aim", "critique", "accept", "reject", "importance")
SCALE = "from 1 (hardly matters) to 5 (matters most)"
NONE_CHOSEN = "Choose a number for at least one objective, or skip this."
_LIMIT = re.compile(r"(.+?)\s*(<=?|>=?|[≤≥=]|\s)\s*([^\s<>=≤≥]+)")
_AFTER_NAME = r"\s*(<=?|>=?|[≤≥=]|\s)\s*([^\s<>=≤≥][^<>=≤≥]*)"  # such as "very good", or "800 g"
_NO_LIMIT = ("none", "off", "no")
_NUMBER = re.compile(r"\s*[=:]?\s*((?:[^\s,;]|,(?=\d))+)[\s,;]*")


def examples(study: Study) -> dict[str, tuple[str, str]]:
    """For each steer that the study takes now, an example and what it does."""
    first, second = study.problem.objectives[:2]
    ranges = study.ranges
    one, other = (
        o.exact(round(value) if o.levels or abs(value) >= 1e3 else float(f"{value:.3g}"))
        for o, value in zip((first, second), (ranges.ideal + ranges.nadir) / 2, strict=False)
    )
    all_of_them = {
        "limit": (f"limit {first.name} {one}", "allow nothing worse; none lifts it"),
        "aim": (f"aim {first.name} {one}, {second.name} {other}", "look near these values"),
        "critique": (
            f"critique B improve {first.name} relax {second.name}",
            "like B, but traded so",
        ),
        "accept": ("accept B", "end with option B"),
        "reject": ("reject B", "never offer B again"),
        "importance": (f"importance {first.name} 5, {second.name} 2", f"what matters, {SCALE}"),
    }
    return {steer: all_of_them[steer] for steer in STEERS if study.controller.takes(steer)}


def obey(study: Study, steer: str, text: str) -> None:
    """Carry out one of `STEERS`, whose details are in `text`."""
    objectives, text = study.problem.objectives, text.strip()
    example = examples(study).get(steer, [steer])[0]
    misread = PrefnetError(f"Type it like this: {example}")
    if not text:
        raise misread
    if steer == "limit":
        study.limit(*typed_limit(objectives, text))
    elif steer == "aim":
        typed = _typed_values(objectives, text, misread)
        study.aim({objective.name: objective.parsed(word) for objective, word in typed})
    elif steer == "importance":
        typed = _typed_values(objectives, text, misread)
        study.importance({objective.name: typed_importance(word) for objective, word in typed})
    elif steer == "critique":
        option, *parts = re.split(r"(?i)(?:^|[\s,]+)(improve|relax)\s+", text)
        lists = {
            word.lower(): _names(objectives, names)
            for word, names in zip(parts[::2], parts[1::2], strict=True)
        }
        if "improve" not in lists or len(lists) != len(parts) // 2:
            raise misread
        study.critique(option, lists["improve"], lists.get("relax", []))
    else:
        (study.accept if steer == "accept" else study.reject)(text)


def typed_limit(objectives: Sequence[Objective], text: str) -> tuple[str, Any]:
    """The objective and value of "price <= 1200", "price 1200" or "price none"."""
    names = sorted((re.escape(objective.name) for objective in objectives), key=len, reverse=True)
    named = re.fullmatch(f"({'|'.join(names)}){_AFTER_NAME}", text.strip(), re.IGNORECASE)
    if not (match := named or _LIMIT.fullmatch(text.strip())):
        raise PrefnetError(
            f'A limit is an objective and a value, such as "price<=1200", not {quote(text)}.'
        )
    objective = objectives[index_of(objectives, match[1])]
    wrong, right = ("<≤", ">=") if objective.sense == "max" else (">≥", "<=")
    if match[2][0] in wrong:
        raise PrefnetError(
            f"{'More' if objective.sense == 'max' else 'Less'} of {quote(objective.name)} is "
            f"better, so a limit on it is {quote(objective.name + right + match[3])}."
        )
    is_lifted = match[3].lower() in _NO_LIMIT and objective.value_of(match[3]) == match[3]
    return objective.name, None if is_lifted else objective.parsed(match[3])


def typed_importance(text: str) -> float | None:
    """The importance that was typed; or None for a blank, or for a word that takes it back."""
    text = text.strip()
    if not text or text.lower() in _NO_LIMIT:
        return None
    if not re.fullmatch(r"[1-4]([.,][0-9]+)?|5([.,]0+)?", text):
        raise PrefnetError(f"An importance is a number {SCALE}, not {quote(text)}.")
    return float(text.replace(",", "."))


def _leading_name(objectives: Sequence[Objective], text: str) -> tuple[str, str]:
    """The objective that `text` begins with, and the rest. Names may hold spaces and digits."""
    for name in sorted((objective.name for objective in objectives), key=len, reverse=True):
        if match := re.match(rf"{re.escape(name)}(?![^\s,;=:])", text, re.IGNORECASE):
            return name, text[match.end() :]
    return objectives[index_of(objectives, re.split(r"[,;=:]|\s+[-+]?\d", text)[0])].name, ""


def _names(objectives: Sequence[Objective], text: str) -> list[str]:
    names = []
    while text := re.sub(r"^(?:[\s,;]|and\s)+", "", text):
        name, text = _leading_name(objectives, text)
        names.append(name)
    return names


def _typed_values(
    objectives: Sequence[Objective], text: str, misread: PrefnetError
) -> list[tuple[Objective, str]]:
    """Read a text such as "price 5, weight 2" as each objective and the word after it."""
    typed: list[tuple[Objective, str]] = []
    while text:
        name, rest = _leading_name(objectives, text)
        if not (number := _NUMBER.match(rest)):
            raise misread
        if any(objective.name == name for objective, _ in typed):
            raise PrefnetError(f"{quote(name)} is given twice.")
        typed.append((objectives[index_of(objectives, name)], number[1]))
        text = rest[number.end() :]
    return typed
