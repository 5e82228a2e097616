"""The cells of an xlsx workbook, as a spreadsheet shows them."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from solvers import limits
from solvers.errors import PrefnetError, import_extra, quote, suggest
from solvers.global_state import caught_warnings
from solvers.reading.number_formats import Formatted, number_format
from solvers.reading.text import FilePath, Upload

_HAS_SURPRISES = re.compile(rb"hidden=|[<:]f[ >/]")
_WIDEST = 100  # columns over which a merged number is repeated
_HAS_LINKS = re.compile(rb"[<:]hyperlink |HYPERLINK\(")
_LINK_FORMULA = re.compile(r'HYPERLINK\(\s*"([^"]+)"\s*[,;)]')
_ESCAPED = re.compile(r"(?:_x000D_)?_x000A_|_x000D_\n?")
_RELATION = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"
_MERGED = re.compile(rb'[<:]mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"')


class Uncomputed(str):
    """A formula whose value no spreadsheet has saved."""


class Linked(str):
    """A text with a hyperlink behind it."""

    address: str


class Worksheet(NamedTuple):
    name: str
    cells: list[list[str | float]]
    hidden_rows: set[int]  # their numbers
    hidden_columns: set[int]  # from 0
    visible: list[str]  # the names of the workbook's sheets, but for hidden ones


def sheets_of(
    content: bytes, path: FilePath, sheet: str | None, is_open_first: bool = False
) -> Iterator[Worksheet]:
    """Hidden sheets come last. With `is_open_first`, the one that was open when saved leads."""
    openpyxl = import_extra("openpyxl", "xlsx", "Reading a workbook")
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        limit = path.limit if isinstance(path, Upload) and path.limit else limits.WORKBOOK_BYTES
        if sum(part.file_size for part in archive.infolist()) > limit:
            raise PrefnetError(f"Unpacked, {path} is larger than the limit of {limit >> 20:,} MiB.")
        with caught_warnings():
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        if sheet is not None and sheet not in book.sheetnames:
            raise PrefnetError(
                f"{path} has no sheet {quote(sheet)}. {suggest(sheet, book.sheetnames)}"
            )
        is_stale = any(
            re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name))
            for name in archive.namelist()
            if name.endswith("workbook.xml")
        )
        visible = [page.title for page in book.worksheets if page.sheet_state == "visible"]
        first = getattr(book.active, "title", None) if is_open_first else None
        pages = sorted(book.worksheets, key=lambda p: (p.title not in visible, p.title != first))
        for page in pages if sheet is None else [book[sheet]]:
            xml = archive.read(page._worksheet_path)
            hidden, uncomputed = _surprises(xml, is_stale)
            page.reset_dimensions()  # some programs declare them wrongly
            cells = []
            with caught_warnings():
                for row in page.iter_rows():
                    cells.append([_as_shown(cell, uncomputed) for cell in row])
                    limits.check_limit(len(cells), limits.DIMENSION, "rows")
            for place, address in _links(archive, page._worksheet_path, xml):
                _link(cells, address, *openpyxl.utils.range_boundaries(place)[:2])
            for merged in _MERGED.findall(xml):
                _fill(cells, *openpyxl.utils.range_boundaries(merged.decode()))
            yield Worksheet(page.title, cells, hidden, _hidden_columns(xml), visible)
    except PrefnetError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise PrefnetError(f"{path} is not a readable xlsx workbook: {error}.") from None


def _links(archive: zipfile.ZipFile, name: str, xml: bytes) -> Iterator[tuple[str, str]]:
    """Each hyperlink's cell and address. Streaming, openpyxl does not read them."""
    if not _HAS_LINKS.search(xml):
        return
    parser = import_extra("defusedxml.ElementTree", "xlsx", "Reading a workbook")
    folder, _, file = name.rpartition("/")
    listing = f"{folder}/_rels/{file}.rels"
    relations = parser.fromstring(archive.read(listing)) if listing in archive.namelist() else ()
    addresses = {relation.get("Id"): relation.get("Target") for relation in relations}
    for _, part in parser.iterparse(io.BytesIO(xml)):
        if part.tag.endswith("}hyperlink") and (address := addresses.get(part.get(_RELATION))):
            anchor = part.get("location")
            yield part.get("ref"), f"{address}#{anchor}" if anchor else address
        elif part.tag.endswith("}c"):
            if part.get("r") and (found := _LINK_FORMULA.match(part.findtext("{*}f") or "")):
                yield part.get("r"), found[1]
            part.clear()


def _link(cells: list[list[str | float]], address: str, column: int, row: int) -> None:
    if row <= len(cells) and column <= len(cells[row - 1]):
        text = cells[row - 1][column - 1]
        if type(text) is str and text.strip().rstrip("/") != address.rstrip("/"):
            linked = cells[row - 1][column - 1] = Linked(text)
            linked.address = address


def _fill(cells: list[list[str | float]], left: int, top: int, right: int, bottom: int) -> None:
    """A merged cell holds for all its rows. Across columns, only a number in the body does."""
    if top > len(cells) or left > len(cells[top - 1]):
        return
    value = cells[top - 1][left - 1]
    rows = [row for row in cells[top - 1 : bottom] if any(cell != "" for cell in row)]
    right = min(right, left + _WIDEST) if isinstance(value, float) and left > 1 else left
    for row in rows:
        row += [""] * (right - len(row))
        row[left - 1 : right] = [value] * (right - left + 1)


def _hidden_columns(xml: bytes) -> set[int]:
    hidden: set[int] = set()
    for tag in re.findall(rb"[<:]col [^>]*", xml.partition(b"sheetData")[0]):
        given = dict(re.findall(rb'(\w+)="(\w{1,5})"', tag))
        if given.get(b"hidden") in (b"1", b"true"):
            hidden.update(range(int(given[b"min"]) - 1, int(given[b"max"])))
    return hidden


def _surprises(xml: bytes, is_stale: bool) -> tuple[set[int], dict[str, str]]:
    """Hidden rows, and formulas without values by cell. Streaming, openpyxl tells of neither."""
    hidden, unsaved, zeros, is_computed = set[int](), dict[str, str](), dict[str, str](), False
    if not _HAS_SURPRISES.search(xml):
        return hidden, unsaved
    parser, number = import_extra("defusedxml.ElementTree", "xlsx", "Reading a workbook"), 0
    for _, row in parser.iterparse(io.BytesIO(xml)):
        if not row.tag.endswith("}row"):
            continue
        number = int(row.get("r", number + 1))
        if row.get("hidden") in ("1", "true"):
            hidden.add(number)
        for cell in row.iterfind("{*}c[{*}f]"):
            value, formula = cell.findtext("{*}v"), "=" + cell.findtext("{*}f")
            if not value and (value is None or cell.get("t") != "str"):
                unsaved[cell.get("r")] = formula
            elif value == "0":
                zeros[cell.get("r")] = formula
            else:
                is_computed = True
        row.clear()
    # XlsxWriter saves 0 for every formula, and asks the spreadsheet to compute them on opening.
    return hidden, unsaved | (zeros if is_stale and not is_computed else {})


def _as_shown(cell: Any, uncomputed: dict[str, str]) -> str | float:
    if uncomputed and (formula := uncomputed.get(getattr(cell, "coordinate", ""))):
        return Uncomputed(formula)
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else _as_text(value)
    if (own := number_format(cell.number_format or "")) is None:
        return float(value)
    if own.is_percent:
        return _percent(100 * value)
    formatted = Formatted(value)
    formatted.format = own
    return formatted


def _as_text(value: Any) -> str:
    if isinstance(value, str):
        return _ESCAPED.sub("\n", value) if "_x000" in value else value
    if isinstance(value, datetime.timedelta) and value.days > 0:
        hours, colon, rest = str(value - datetime.timedelta(value.days)).partition(":")
        return f"{24 * value.days + int(hours)}{colon}{rest}"
    return str(value).removesuffix(" 00:00:00")


def _percent(value: float) -> str:
    """A percentage as text.

    In a text, "1.234" might be taken for a thousand, which "1.2340" cannot.
    """
    text = f"{value:.15g}"
    return f"{text}0%" if re.search(r"\.[0-9]{3}$", text) else f"{text}%"
