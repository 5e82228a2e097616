"""Answers as the page's form fields, and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from prefnet.ui import entries
from solvers.dialogue import answers
from solvers.dialogue.question import Question
from solvers.errors import PrefnetError

Fields = Mapping[str, str]
RATIOS = ("9", "7", "5", "4", "3", "2.5", "2", "1.75", "1.5", "1.25", "1.1")


def answer_from(question: Question, fields: Fields) -> Any:
    if fields.get("skip"):
        return answers.SKIP
    if question.kind in entries.LISTS:
        answer = entries.list_answer(question, fields)
        if all(entry is None for entry in answer):
            raise PrefnetError("Give at least one answer, or skip this round.")
        return answer
    if question.kind == "ranking":
        places = [
            _whole(fields, str(i), f"Give {label} a place.")
            for i, label in enumerate(question.labels)
        ]
        return [[i for i, p in enumerate(places) if p == place] for place in sorted(set(places))]
    if fields.get("pick") == answers.TIE:
        return answers.TIE
    pick = _whole(fields, "pick", "Pick one of the options.")
    if question.kind in ("hold", "improve"):
        return {
            "objective": pick,
            "steps": _whole(fields, "steps", "Give a whole number of steps."),
        }
    return pick


def fields_of(question: Question, answer: Any) -> dict[str, str]:
    """The fields that would give an earlier answer again."""
    if answer == answers.SKIP:
        return {}
    if question.kind in entries.LISTS:
        return {
            str(i): _entry_text(question, entry)
            for i, entry in enumerate(answer)
            if entry is not None
        }
    if question.kind == "ranking":
        return {str(i): str(place) for place, group in enumerate(answer, 1) for i in group}
    if question.kind in ("hold", "improve"):
        return {"pick": str(answer["objective"]), "steps": str(answer["steps"])}
    return {"pick": str(answer[0] if question.kind == "choice" else answer)}


def _entry_text(question: Question, entry: float | str) -> str:
    if isinstance(entry, str):
        return entry
    return f"1/{1 / entry:.10g}" if question.kind == "ahp" and entry < 1 else f"{entry:.10g}"


def _whole(fields: Fields, name: str, complaint: str) -> int:
    try:
        return int(fields[name])
    except (KeyError, ValueError):
        raise PrefnetError(complaint) from None
