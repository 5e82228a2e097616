"""The rows of a CSV, TSV, Markdown or xlsx file, each with its number as a spreadsheet shows it."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np

from solvers import limits
from solvers.errors import PrefnetError
from solvers.reading.markdown import tables_in
from solvers.reading.text import FilePath, decode
from solvers.reading.workbook import sheets_of

Cell = str | float
Plain = str | bool | int | float | None
Row = tuple[int, list[Cell]]
GAPS = ("", "na", "n/a", "nan", "null", "-", "–", "—", "?")  # ways to write that there is no value
_END = "end-of-file"
_BLOCK = 2**18  # characters


class Grid(NamedTuple):
    rows: list[Row]  # the rows that are not empty
    delimiter: str  # "" for a workbook
    hidden: tuple[int, ...] = ()  # the rows that are left out, since the workbook hides them
    is_turned: bool = False  # whether its rows are the file's columns
    twins: tuple[int, ...] = ()  # the rows at which other tables with its header begin


def as_text(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"


def folded(name: Cell) -> str:
    """A heading without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", as_text(name)).split()).casefold()


def as_plain(value: Any) -> Plain:
    """In its own type if a saved study can hold that, and otherwise as text."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    is_number = isinstance(value, int) or (isinstance(value, float) and np.isfinite(value))
    return value if is_number or value is None else str(value)


def turned(grid: Grid) -> Grid:
    """With rows and columns exchanged. A title, which is a row of one cell, is left out."""
    rows = [cells for _, cells in grid.rows if sum(cell != "" for cell in cells) > 1]
    columns = zip_longest(*rows, fillvalue="")
    return grid._replace(rows=_filled(map(list, columns)), is_turned=True)


def read_grids(
    content: bytes, path: FilePath, encoding: str | None, sheet: str | None
) -> Iterator[Grid]:
    """The one grid of a text file, each table of a Markdown page, or each sheet of a workbook."""
    if content.startswith(b"PK\x03\x04"):
        for cells, hidden in sheets_of(content, path, sheet):
            rows = _filled(cells)
            shown = [row for row in rows if row[0] not in hidden]
            yield Grid(shown, "", tuple(number for number, _ in rows if number in hidden))
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise PrefnetError(
            f"{path} is an old or password-protected workbook; save it as xlsx or CSV."
        )
    else:
        text = decode(content, path, encoding)
        _check_length(text)
        tables = list(tables_in(text))
        for table in tables:
            rows = [(number, [*cells]) for number, cells in table if any(cells)]
            alike = [own[0][0] for own in tables if own is not table and own[0][1] == table[0][1]]
            yield Grid(rows, "|", twins=tuple(alike))
        if not tables:
            yield _delimited(text, path)


def _check_length(text: str) -> None:
    """Before any row is read, since that takes long. A line end within quotes ends no row."""
    if text.count("\n") <= limits.DIMENSION:
        return
    rows = quotes = 0
    for start in range(0, len(text), _BLOCK):
        block = np.frombuffer(text[start : start + _BLOCK].encode(errors="replace"), np.uint8)
        marks, ends = (np.flatnonzero(block == ord(character)) for character in '"\n')
        rows += int(((quotes + marks.searchsorted(ends)) % 2 == 0).sum())
        quotes += len(marks)
    limits.check_limit(rows - text.endswith("\n"), limits.DIMENSION, "rows")  # but the header


def _filled(rows: Iterable[list[Any]]) -> list[Row]:
    kept = []
    for number, cells in enumerate(rows, 1):
        if any(cell.strip() if isinstance(cell, str) else True for cell in cells):
            kept.append((number, cells))
    return kept


def _delimited(text: str, path: FilePath) -> Grid:
    def reader(part: str, delimiter: str) -> Any:
        return csv.reader(io.StringIO(part), delimiter=delimiter, skipinitialspace=True)

    def regularity(delimiter: str, text: str = text) -> int:
        """How many of the first rows have the commonest number of cells, if that is several."""
        try:
            widths = Counter(
                len(row) for row in islice(reader(text[: 2**20], delimiter), 200) if len(row) > 1
            )
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    declared = re.match(r'"?sep=(.)"?\n', text)
    # Decimal commas can make commas look regular, so they come last and lose ties.
    delimiter = declared[1] if declared and declared[1] in "\t;|," else max("\t;|,", key=regularity)
    # Blanks separate only where nothing else does, or where commas can only be decimal marks.
    is_decimal = delimiter == "," and not re.search(r"(?<![0-9]),|,(?![0-9])", text[: 2**20])
    if not declared and (is_decimal or regularity(delimiter) <= 1):
        spaced = re.sub(r"(?m)\A#|(?<![ \t])[ \t]+$", "", text).replace("\t", " ")
        if regularity(" ", spaced) > regularity(delimiter):
            delimiter, text = " ", spaced
    # A quote that is never closed swallows the rest of the file, and this last row with it.
    rows = reader(f"{text}\n{_END}", delimiter)
    try:
        *filled, (number, last) = _filled(rows)
    except csv.Error as error:
        raise PrefnetError(
            f"{path}, line {rows.line_num}: {error}. Is a quote left open?"
        ) from None
    if last != [_END]:
        raise PrefnetError(f"{path}, row {number}: a quote is never closed.")
    return Grid(filled, delimiter)
