"""Finding a table's header, which may take several rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import NamedTuple

from solvers.reading.cells import GAPS, Cell, Grid, as_text, folded, turned
from solvers.reading.units import read_amount

_WITHIN = 200  # rows
_LOOKED_AT = 20  # rows, to see which columns hold numbers
_MOST_ROWS = 3  # Qualtrics writes names, questions and ids
_YEAR = re.compile(r"(19|20)[0-9]{2}")
# Rows that decision matrices carry above or below their alternatives.
ABOUT_CRITERIA = re.compile(
    r"((criteri(a|on)|attribute)[ _])?(weight(ing)?s?|types?|directions?|senses?|impacts?"
    r"|importance|min ?/ ?max|max ?/ ?min|benefit ?/ ?cost|cost ?/ ?benefit)( ?\(.*\))?:?",
    re.IGNORECASE,
)


class Header(NamedTuple):
    grid: Grid
    rows: range  # its positions among the grid's rows
    names: list[list[str]]  # for each column, its heading and then others that it answers to
    passed_over: list[int]  # the numbers of rows that only describe the columns


def find_header(grids: Iterable[Grid], wanted: Iterable[str], may_turn: bool) -> Header | None:
    """The rows that hold most of the `wanted` names. Where none matches, the most text decides."""
    names = {folded(name) for name in wanted}
    best: tuple[int, Header] | None = None
    for grid in _in_all_forms(grids, names, may_turn):
        scores = [_score(cells, names) for _, cells in grid.rows[:_WITHIN]]
        if not scores:
            continue
        if not max(scores)[0]:
            scores = scores[: _first_of_data(grid, [words for _, words in scores])]
        header = _around(grid, scores.index(max(scores)), names)
        matches = _score([name for own in header.names for name in own], names)[0]
        if best is None or matches > best[0]:
            best = matches, header
        if best[0] >= len(names):
            break
    return best and best[1]


def header_at(grid: Grid, position: int, depth: int) -> Header:
    """Take `depth` rows at `position` as the header. With none, the columns have no names."""
    texts = [_texts(grid, row) for row in range(position, min(position + depth, len(grid.rows)))]
    names = [[heading] for heading in texts[0]] if texts else []
    if len(texts) > 1:
        names = _joined(texts[0], texts[1], is_lower_first=False)
    return Header(grid, range(position, position + len(texts)), names, [])


def _first_of_data(grid: Grid, words: list[int]) -> int:
    """The first row of numbers below one of words. However wordy, no later row is the header."""
    rows = [cells for _, cells in grid.rows[: len(words)]]
    is_below = False
    widest = max(sum(bool(as_text(cell)) for cell in cells) for cells in rows)
    for position, cells in enumerate(rows):
        if is_below and sum(map(_is_number, cells)) > 1 and 2 * len(cells) > widest:
            return position
        is_below |= 2 * words[position] > widest or words[position] > 2
    return len(rows)


def _score(cells: Iterable[Cell], names: set[str]) -> tuple[int, int]:
    headings = {folded(cell) for cell in cells}
    # A survey's headings also name an option, and perhaps a task.
    affixes = (r"(?:[ _.]?\d)+$|[ _.]\w$", r"[ _.][^ _.]+$", r"^[^ _.]+[ _.]")
    stems = {re.sub(affix, "", heading) for heading in headings for affix in affixes}
    words = sum(heading not in GAPS and not _is_number(heading) for heading in headings)
    return len(names & (headings | stems)), words


def _is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or read_amount(cell).is_number


def _texts(grid: Grid, position: int) -> list[str]:
    return [" ".join(as_text(cell).split()) for cell in grid.rows[position][1]]


def _around(grid: Grid, position: int, wanted: set[str]) -> Header:
    """The header that includes the row at `position`."""
    own = _texts(grid, position)
    names = [[heading] for heading in own]
    end = position + 1
    passed_over = []
    while end - position < _MOST_ROWS and _continues(grid, own, end):
        if end == position + 1:
            names = _joined(own, _texts(grid, end), is_lower_first=False)
        names[0] = names[0] if names[0][0] else _texts(grid, end)[:1]
        if not any(_spans(own, _texts(grid, end))):
            passed_over.append(grid.rows[end][0])
        end += 1
    counts = Counter(map(folded, own))
    is_wanting = not wanted or any(counts[name] != 1 for name in wanted)
    if end == position + 1 and position and is_wanting:
        upper = _texts(grid, position - 1)
        if sum(map(bool, upper)) > 1 and any(_spans(upper, own)):
            names = _joined(upper, own, is_lower_first=True)
            position -= 1
    return Header(grid, range(position, end), names, passed_over)


def _spans(upper: list[str], lower: list[str]) -> list[str]:
    """For each column, the heading that it shares with its neighbours, or ""."""
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    shared = [""] * len(pairs)
    start = 0
    for column, (above, below) in enumerate(pairs):
        heading, first = pairs[start]
        if column and above in ("", heading) and below and heading and first not in ("", heading):
            shared[start] = shared[column] = heading
        else:
            start = column
    return shared


def _continues(grid: Grid, upper: list[str], position: int) -> bool:
    """Whether the row at `position` belongs to the header, and is not the first of the data."""
    body = [cells for _, cells in grid.rows[position + 1 : position + _LOOKED_AT]]
    if not body or grid.is_turned:
        return False
    lower = _texts(grid, position)
    cells = list(zip_longest(upper, lower, fillvalue=""))
    spans = _spans(upper, lower)
    if any(spans):
        others = [pair for pair, span in zip(cells, spans, strict=True) if not span]
        if others and all(below in ("", above) for above, below in others):
            return True
        spanned = [below for below, span in zip(lower, spans, strict=False) if span]
        if all(_YEAR.fullmatch(below) for below in spanned):
            return True
    if upper[0] == "" and lower[0] and not any(lower[1:]) and position > 1:
        return any(_spans(upper, _texts(grid, position - 1)))  # pandas puts its index's name there
    if any(map(_is_number, lower)) or ABOUT_CRITERIA.fullmatch(next(filter(None, lower))):
        return False
    columns = zip_longest(*body, fillvalue="")
    is_numeric = [2 * sum(map(_is_number, column)) > len(column) for column in columns]
    over_numbers = [below for (_, below), is_so in zip(cells, is_numeric, strict=False) if is_so]
    words = [word for word in over_numbers if word.casefold() not in GAPS]
    if any(spans) or cells[0][1] in ("", cells[0][0]):
        return bool(words)
    # A first row of data may lack some numbers, but hardly with another word for each.
    return len(set(words)) == len(over_numbers) > 2


def _joined(upper: list[str], lower: list[str], *, is_lower_first: bool) -> list[list[str]]:
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    spans = _spans(upper, lower)
    uses = Counter(folded(text) for pair in pairs for text in set(pair))
    names = []
    for (above, below), span in zip(pairs, spans, strict=True):
        if span:
            in_full = [f"{span} {below}", f"{span}_{below}", span]
            is_telling = uses[folded(below)] == 1 and not _is_number(below)
            names.append([below, *in_full] if is_telling else [*in_full, below])
        else:
            parts = [below, above] if is_lower_first else [above, below]
            names.append([part for part in parts if part] or [""])
    return names


def _in_all_forms(grids: Iterable[Grid], names: set[str], may_turn: bool) -> Iterator[Grid]:
    """Each grid as it is, and on its side if one of the `names` leads a row of numbers."""
    for grid in grids:
        led = [cells for _, cells in grid.rows[:_WITHIN] if folded(cells[0]) in names]
        is_turned = any(len(cells) > 1 and _is_number(cells[1]) for cells in led)
        is_upright = any(len(names & set(map(folded, cells))) > 1 for cells in led)
        if may_turn and not is_upright and (is_turned or len({folded(c[0]) for c in led}) > 1):
            yield turned(grid)
        yield grid
