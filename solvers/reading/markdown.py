"""The tables of a Markdown page."""

import re
from collections.abc import Iterator

_RULE = re.compile(r" *\|? *:?-+:? *(?:\| *:?-+:? *)+\|? *")
_BAR = re.compile(r"(?<!\\)\|")
_LINK = re.compile(r"(?<![0-9])!?\[([^][]*)\]\([^()]*\)")  # after a digit, it is a footnote
_TAG = re.compile(r"</?(?:b|i|u|em|strong|code|ins|br) ?/?>")
# An underscore or a star within a word is part of it.
_EMPHASIS = re.compile(r"(?<![\w\\*])(\*{1,3}|_{1,3}|`)(?=\S)(.{1,500}?)(?<=\S)\1(?![\w*])")


def tables_in(text: str) -> Iterator[list[tuple[int, list[str]]]]:
    """Each table's rows, with their line numbers."""
    lines = text.split("\n") if re.search(r"-:? *\|", text) else []
    for rule in range(1, len(lines)):
        if "|" not in lines[rule - 1] or not _RULE.fullmatch(lines[rule].replace("\t", " ")):
            continue
        rows = [rule - 1]
        for i in range(rule + 1, len(lines)):
            if _is_filler(lines[i]):
                continue
            # After a gap, only a line that can be nothing but a row goes on with the table.
            is_row = "|" in lines[i] if i == max(rule, rows[-1]) + 1 else lines[i].startswith("|")
            if not is_row or _RULE.fullmatch("".join(lines[i + 1 : i + 2])):
                break
            rows.append(i)
        yield [(i + 1, _cells(lines[i])) for i in rows]


def _is_filler(line: str) -> bool:
    return not line.strip() or line.lstrip().startswith("<!--")


def _cells(line: str) -> list[str]:
    cells = _BAR.split(line.strip().removeprefix("|"))
    return [_unstyled(cell) for cell in (cells if cells[-1] else cells[:-1])]


def _unstyled(cell: str) -> str:
    cell = re.sub(r"(?<=[0-9])<br ?/?>(?=[0-9])", "; ", cell)  # or they would be one number
    cell = _TAG.sub(" ", _LINK.sub(r"\1", cell))
    for _ in range(2):  # bold within italics
        cell = _EMPHASIS.sub(r"\2", cell)
    return re.sub(r"\\([|*_`$])", r"\1", cell).strip()
