"""One typed line as an answer, or as part of one."""

import re
from typing import Any

from prefnet.ui import entries
from solvers.dialogue import answers
from solvers.dialogue.question import Question
from solvers.errors import PrefnetError, quote

HINTS = {
    "ratings": "Type them one by one, or all on one line with spaces. - leaves one out.",
    "ahp": "Count from the nadir: 2 is twice as good, 1 as good, 1/3 a third. - leaves one out.",
    "ranking": "For example: B A C, or B A=C for a tie.",
    "choice": "Type its letter, or A=C for a tie.",
    "pair": "Type A or B, or = for no preference.",
    "tradeoffs": "Each row is a change from now. Type y, n, or ? for don't know.",
    "step": "Type its letter.",
    **dict.fromkeys(
        ("hold", "improve"), "Type its number or name, then a number of steps if you like."
    ),
}
_TIES = ("=", "tie", "same", "equal", "no preference")


def split_entries(line: str, wanted: int) -> list[str]:
    """The entries on a line. A lone comma inside a number is a decimal mark."""
    line = re.sub(r"\s*/\s*", "/", re.sub(r"(?i)don'?t know", "?", line))
    words: list[str] = []
    for word in re.split(r"[\s;]+", line):
        word = word.strip(",")
        if wanted == 2 and re.fullmatch(r"\d+,\d\d+", line):
            raise PrefnetError(f"Is {quote(line)} one number or two? Use a point, or a space.")
        words += [word] if re.fullmatch(r"[^,]*\d,\d[^,]*", word) else word.split(",")
    words = [word for word in words if word]
    if not 0 < len(words) <= wanted:
        expected = "one entry" if wanted == 1 else f"up to {wanted} entries"
        raise PrefnetError(f"Expected {expected}, but got {len(words)}.")
    return words


def parse_line(question: Question, line: str) -> Any:
    """The answer to a question that takes one line."""
    if question.kind in ("hold", "improve"):
        return answers.checked(question, _objective(question, line))
    if question.kind == "pair" and line.lower() in _TIES:
        return answers.TIE
    if line.isalpha() and question.kind == "ranking":
        line = " ".join(line)
    words = filter(None, re.split(r"[\s,;>]+", re.sub(r"\s*=\s*", "=", line)))
    groups = [[_option(question, name) for name in word.split("=")] for word in words]
    if question.kind == "ranking":
        return answers.checked(question, groups)
    if len(groups) != 1 or (question.kind == "step" and len(groups[0]) > 1):
        raise PrefnetError(f"Name one option. {HINTS[question.kind]}")
    if question.kind == "pair" and len(set(groups[0])) == 2:
        return answers.TIE
    return answers.checked(question, groups[0] if question.kind == "choice" else groups[0][0])


def _option(question: Question, name: str) -> int:
    labels = question.labels
    known = {key: i for i, label in enumerate(labels) for key in (label, str(i + 1))}
    if name.upper() not in known:
        raise PrefnetError(f"{quote(name)} is not an option; they are {labels[0]} to {labels[-1]}.")
    return known[name.upper()]


def _objective(question: Question, line: str) -> dict[str, Any]:
    known = {str(i + 1): i for i in range(len(question.objectives))}
    known |= {objective.name.casefold(): i for i, objective in enumerate(question.objectives)}
    name, _, steps = line.rpartition(" ")
    if line.casefold() in known or not name:
        name, steps = line, str(question.steps)
    if known.get(name.strip().casefold()) not in question.allowed:
        raise PrefnetError(f"Choose one of {objective_menu(question)}.")
    count = entries.parse_number(steps)
    return {
        "objective": known[name.strip().casefold()],
        "steps": int(count) if count == int(count) else count,
    }


def objective_menu(question: Question) -> str:
    return ", ".join(f"{i + 1} {question.objectives[i].name}" for i in question.allowed)
