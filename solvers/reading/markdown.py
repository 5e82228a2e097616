"""The tables of a Markdown page."""

import re
from collections.abc import Iterator

_RULE = re.compile(r" *\|? *:?-+:? *(?:\| *:?-+:? *)+\|? *")
_BAR = re.compile(r"(?<!\\)\|")
_LINK = re.compile(r"!?\[([^][]*)\]\([^()]*\)")
_TAG = re.compile(r"</?(?:b|i|u|em|strong|code|ins|br) ?/?>")
# An underscore or a star within a word is part of it.
_EMPHASIS = re.compile(r"(?<![\w\\*])(\*{1,3}|_{1,3}|`)(?=\S)(.{1,500}?)(?<=\S)\1(?![\w*])")


def tables_in(text: str) -> Iterator[list[tuple[int, list[str]]]]:
    """Each table's rows, with their line numbers."""
    lines = text.split("\n") if re.search(r"-:? *\|", text) else []
    for rule in range(1, len(lines)):
        if "|" not in lines[rule - 1] or not _RULE.fullmatch(lines[rule].replace("\t", " ")):
            continue
        end = rule + 1
        while end < len(lines) and "|" in lines[end]:
            end += 1
        yield [(i + 1, _cells(lines[i])) for i in (rule - 1, *range(rule + 1, end))]


def _cells(line: str) -> list[str]:
    cells = _BAR.split(line.strip().removeprefix("|"))
    return [_unstyled(cell) for cell in (cells if cells[-1] else cells[:-1])]


def _unstyled(cell: str) -> str:
    cell = _TAG.sub(" ", _LINK.sub(r"\1", cell))
    for _ in range(2):  # bold within italics
        cell = _EMPHASIS.sub(r"\2", cell)
    return re.sub(r"\\([|*_`$])", r"\1", cell).strip()
