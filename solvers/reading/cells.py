"""The rows of a CSV, TSV or xlsx file, each with its number as a spreadsheet shows it."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from solvers import limits
from solvers.errors import PrefnetError, import_extra, quote, suggest
from solvers.reading.text import FilePath, decode

Cell = str | float
Row = tuple[int, list[Cell]]
_END = "end of file"


class Grid(NamedTuple):
    rows: list[Row]  # the rows that are not empty
    delimiter: str  # "" for a workbook


def read_grids(
    content: bytes, path: FilePath, encoding: str | None, sheet: str | None
) -> Iterator[Grid]:
    """The one grid of a text file, or each sheet of a workbook."""
    if content.startswith(b"PK\x03\x04"):
        yield from _workbook(content, path, sheet)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise PrefnetError(
            f"{path} is an old or password-protected workbook; save it as xlsx or CSV."
        )
    else:
        yield _delimited(decode(content, path, encoding), path)


def _filled(rows: Iterator[list[Any]]) -> list[Row]:
    kept = []
    for number, cells in enumerate(rows, 1):
        limits.check_limit(number, limits.DIMENSION, "rows")
        if any(cell.strip() if isinstance(cell, str) else True for cell in cells):
            kept.append((number, cells))
    return kept


def _delimited(text: str, path: FilePath) -> Grid:
    def reader(part: str, delimiter: str) -> Any:
        return csv.reader(io.StringIO(part), delimiter=delimiter, skipinitialspace=True)

    def regularity(delimiter: str) -> int:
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


def _workbook(content: bytes, path: FilePath, sheet: str | None) -> Iterator[Grid]:
    openpyxl = import_extra("openpyxl", "xlsx", "Reading a workbook")
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        limits.check_limit(unpacked, 4 * limits.FILE_BYTES, f"unpacked bytes in {path}")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        if sheet is not None and sheet not in book.sheetnames:
            raise PrefnetError(
                f"{path} has no sheet {quote(sheet)}. {suggest(sheet, book.sheetnames)}"
            )
        for page in book.worksheets if sheet is None else [book[sheet]]:
            page.reset_dimensions()  # some programs declare them wrongly
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                rows = _filled([_as_shown(cell) for cell in row] for row in page.iter_rows())
            yield Grid(rows, "")
    except PrefnetError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise PrefnetError(f"{path} is not a readable xlsx workbook: {error}.") from None


def _as_shown(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value)
    is_percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
    return f"{100 * value:.14e}%" if is_percent else float(value)
