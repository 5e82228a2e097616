"""The cells of an xlsx workbook, as a spreadsheet shows them."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

from solvers import limits
from solvers.errors import PrefnetError, import_extra, quote, suggest
from solvers.global_state import caught_warnings
from solvers.reading.text import FilePath, Upload

# In a number format: quoted or escaped text, padding, fill, and colours or locales.
_NOT_A_CODE = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*\]')
_HAS_SURPRISES = re.compile(rb"hidden=|[<:]f[ >/]")
_WIDEST = 100  # columns over which a merged number is repeated
_HAS_LINKS = re.compile(rb"[<:]hyperlink |HYPERLINK\(")
_LINK_FORMULA = re.compile(r'HYPERLINK\(\s*"([^"]+)"\s*[,;)]')
_RELATION = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"
_MERGED = re.compile(rb'[<:]mergeCell ref="([A-Z]+[0-9]+:[A-Z]+[0-9]+)"')


class Uncomputed(str):
    """A formula whose value no spreadsheet has saved."""


class Linked(str):
    """A text with a hyperlink behind it."""

    address: str


def sheets_of(
    content: bytes, path: FilePath, sheet: str | None
) -> Iterator[tuple[list[list[str | float]], set[int]]]:
    """The cells of each sheet, and the numbers of its hidden rows. Hidden sheets come last."""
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
        pages = sorted(book.worksheets, key=lambda page: page.sheet_state != "visible")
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
            yield cells, hidden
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
        return "" if value is None else str(value)
    is_percent = "%" in _NOT_A_CODE.sub("", cell.number_format or "")
    return _percent(100 * value) if is_percent else float(value)


def _percent(value: float) -> str:
    """In a text, "1.234" might be taken for a thousand, which "1.2340" cannot."""
    text = f"{value:.15g}"
    return f"{text}0%" if re.search(r"\.[0-9]{3}$", text) else f"{text}%"
