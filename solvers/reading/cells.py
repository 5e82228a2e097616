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
from solvers.reading.number_formats import Formatted
from solvers.reading.ruled import ruled_rows
from solvers.reading.text import FilePath, decode, guessed_code_page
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
    name: str = ""  # of a workbook's sheet, or of one of a page's tables
    siblings: tuple[str, ...] = ()  # the names of all those, its own included
    hidden_columns: frozenset[int] = frozenset()
    code_page: str = ""  # if that was guessed


class Stated(str):
    """What a person has said that a cell means. A bare number is in its column's unit."""


def as_text(cell: Cell) -> str:
    return cell.strip() if isinstance(cell, str) else f"{cell:.15g}"


def as_seen(cell: Cell) -> str:
    """A cell's text, with the unit that a workbook's format adds."""
    return cell.text if isinstance(cell, Formatted) else as_text(cell)


def folded(name: Cell) -> str:
    """A heading without its letter case and stray spaces."""
    return " ".join(unicodedata.normalize("NFKC", as_text(name)).split()).casefold()


def as_plain(value: Any) -> Plain:
    """A value in its own type if a saved study can hold that, and otherwise as text."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    is_number = isinstance(value, int) or (isinstance(value, float) and np.isfinite(value))
    return value if is_number or value is None else str(value)


def turned(grid: Grid) -> Grid:
    """The grid with rows and columns exchanged.

    A title, which is a row of one cell, is left out.
    """
    rows = [cells for _, cells in grid.rows if sum(cell != "" for cell in cells) > 1]
    columns = map(list, zip_longest(*rows, fillvalue=""))
    return grid._replace(rows=_filled(columns), is_turned=True, hidden_columns=frozenset())


def read_grids(
    content: bytes,
    path: FilePath,
    encoding: str | None,
    sheet: str | None,
    *,
    delimiter: str | None = None,
    is_open_first: bool = False,
) -> Iterator[Grid]:
    """The one grid of a text file, each table of a Markdown page, or each sheet of a workbook."""
    if content.startswith(b"PK\x03\x04"):
        for page in sheets_of(content, path, sheet, is_open_first):
            rows = _filled(page.cells)
            yield Grid(
                [row for row in rows if row[0] not in page.hidden_rows],
                "",
                tuple(number for number, _ in rows if number in page.hidden_rows),
                name=page.name,
                siblings=tuple(dict.fromkeys([*page.visible, page.name])),
                hidden_columns=frozenset(page.hidden_columns),
            )
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise PrefnetError(
            f"{path} is an old or password-protected workbook; save it as xlsx or CSV."
        )
    else:
        code_page = guessed_code_page(content, encoding)
        text = decode(content, path, encoding or code_page)
        _check_length(text)
        for grid in _grids_in(text, path, sheet, delimiter):
            yield grid._replace(code_page=code_page)


def _grids_in(text: str, path: FilePath, name: str | None, delimiter: str | None) -> list[Grid]:
    tables = {f"The table at row {table[0][0]}": table for table in tables_in(text)}
    grids = []
    for title, table in tables.items():
        rows: list[Row] = [(number, [*cells]) for number, cells in table if any(cells)]
        alike = [own[0] for own in tables.values() if own is not table and own[0][1] == table[0][1]]
        twins = tuple(number for number, _ in alike)
        grids.append(Grid(rows, "|", twins=twins, name=title, siblings=tuple(tables)))
    if grids:
        return [grid for grid in grids if grid.name == name] or grids
    if ruled := ruled_rows(text):
        # As between blanks, a short row does not show which of its cells is missing.
        return [Grid([(number, [*cells]) for number, cells in ruled], " ")]
    return [_delimited(text, path, delimiter)]


def _check_length(text: str) -> None:
    """Refuse too long a table before any row is read, since that takes long.

    A line end within quotes ends no row.
    """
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


def _delimited(text: str, path: FilePath, given: str | None) -> Grid:
    def reader(part: str, delimiter: str) -> Any:
        return csv.reader(io.StringIO(part), delimiter=delimiter, skipinitialspace=True)

    def regularity(delimiter: str, text: str = text) -> int:
        """How many of the first rows have the commonest number of cells, if that is several."""
        first_rows = islice(reader(text[: 2**20], delimiter), 200)
        try:
            widths = Counter(len(row) for row in first_rows if len(row) > 1)
        except csv.Error:
            return 0
        return max(widths.values(), default=0)

    declared = re.match(r'"?sep=(.)"?\n', text)
    # Decimal commas can make commas look regular, so they come last and lose ties.
    delimiter = declared[1] if declared and declared[1] in "\t;|," else max("\t;|,", key=regularity)
    # Blanks separate only where nothing else does, or where commas can only be decimal marks.
    is_decimal = delimiter == "," and not re.search(r"(?<![0-9]),|,(?![0-9])", text[: 2**20])
    if given and given != " ":
        delimiter = given
    elif given or (not declared and (is_decimal or regularity(delimiter) <= 1)):
        spaced = re.sub(r"(?m)\A#|(?<![ \t])[ \t]+$", "", text).replace("\t", " ")
        if given or regularity(" ", spaced) > regularity(delimiter):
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
