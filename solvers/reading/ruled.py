"""A table that a program has printed within ruled lines."""

import re

_RULE = re.compile(r"\s*(?:[\u2500-\u257f][\u2500-\u257f ]{2,}|\+[-=][-=+]*\+)\s*")
_BAR = re.compile(r"[│┃║|]")
_FIRST_LINES = 200


def ruled_rows(text: str) -> list[tuple[int, list[str]]]:
    """The rows of a ruled table, with their line numbers; none if the text is no such table."""
    if not any(map(_RULE.fullmatch, text.split("\n", _FIRST_LINES)[:_FIRST_LINES])):
        return []
    rows = []
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if _BAR.match(line) and not _RULE.fullmatch(line):
            cells = _BAR.split(line)[1 : -1 if _BAR.match(line[-1]) else None]
            rows.append((number, [cell.strip() for cell in cells]))
    if all(len(cells) == 1 for _, cells in rows):  # there is only a frame, and gaps part the cells
        rows = [(number, re.split(r"\s{2,}", cells[0])) for number, cells in rows]
    return [row for row in rows if any(row[1])]
