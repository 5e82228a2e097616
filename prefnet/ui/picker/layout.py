"""Where a table lies in its file: the sheet, the header and the way round."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

from prefnet.ui.picker.guesses import sense_of
from solvers.errors import PrefnetError
from solvers.reading.amounts import amount_of
from solvers.reading.cells import Grid, as_seen, folded, read_grids, turned
from solvers.reading.headers import Header, find_header, header_at
from solvers.reading.sheet import Sheet
from solvers.reading.text import FilePath, read_bytes
from solvers.reading.units import split_heading

_OFFERED_ROWS = 30
_NO_HEADER = "0"
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_MARKS = {"": "as the numbers show", ".": "a point: 1,250.5", ",": "a comma: 1.250,5"}
_ENCODINGS = {
    "utf-8": "Unicode (UTF-8)",
    "utf-16": "Unicode (UTF-16)",
    "cp1252": "Western European",
    "mac-roman": "Western European (Mac)",
    "cp850": "Western European (DOS)",
    "cp1250": "Central European",
    "cp1257": "Baltic",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp1255": "Hebrew",
    "cp1256": "Arabic",
    "cp874": "Thai",
    "cp932": "Japanese",
    "cp949": "Korean",
    "gb18030": "Chinese, simplified",
    "cp950": "Chinese, traditional",
}


@dataclass(frozen=True)
class SheetLayout:
    """The reading of a file, as the page's form has it. What is "" is worked out from the file."""

    sheet: str = ""
    encoding: str = ""
    delimiter: str = ""
    turned: str = ""  # "yes" or "no"
    header: str = ""  # the number of its first row
    depth: str = ""  # how many rows it takes
    decimal: str = ""

    def changed(self, shown: SheetLayout, fields: Mapping[str, str]) -> SheetLayout:
        """The layout with those `fields` that differ from what the page has `shown`."""
        new = {
            key: fields[key] for key, old in asdict(shown).items() if fields.get(key, old) != old
        }
        if new.keys() & {"sheet", "delimiter", "turned"}:  # its rows are other ones now
            new = {"turned": ""} | new | {"header": "", "depth": ""}
        elif new.keys() & {"header", "depth"}:
            new = {"turned": shown.turned, "header": shown.header, "depth": "1"} | new
        return replace(self, **new)


@dataclass(frozen=True)
class Located:
    sheet: Sheet  # with a heading of its own for each column
    layout: SheetLayout  # as it was worked out
    options: dict[str, dict[str, str]]  # for each part of that, what the page offers


class TableFile:
    """A file that holds a table. `wanted` are headings that it is known to have."""

    def __init__(self, path: FilePath, wanted: Sequence[str] = ()) -> None:
        self.path, self.wanted = path, wanted
        self.content = read_bytes(path)
        self._grids: dict[tuple[str, str, str], Grid] = {}

    def located(self, layout: SheetLayout) -> Located:
        upright = self._grid(layout)
        is_turned = layout.turned == "yes" if layout.turned else self._looks_turned(upright)
        grid = turned(upright) if is_turned else upright
        if not grid.rows:
            raise PrefnetError(f"{self.path} is empty.")
        header = self._header(grid, layout)
        sheet = Sheet(self.path, (), decimal=layout.decimal or None, header=_widened(header))
        sheet.header = _distinct([_in_full(names) for names in _widened(header).names])
        found = replace(
            layout,
            sheet=grid.name,
            delimiter=grid.delimiter,
            turned="yes" if is_turned else "no",
            header=str(grid.rows[header.rows.start][0]) if header.rows else _NO_HEADER,
            depth=str(len(header.rows) or 1),
        )
        return Located(sheet, found, _options(grid, found, header))

    def _grid(self, layout: SheetLayout) -> Grid:
        """The sheet that was open, or else the first that holds a table."""
        key = layout.sheet, layout.encoding, layout.delimiter
        if key not in self._grids:
            if layout.delimiter not in ("", *_DELIMITERS):
                raise PrefnetError("That is no separator.")
            grids = read_grids(
                self.content,
                self.path,
                layout.encoding or None,
                layout.sheet or None,
                delimiter=layout.delimiter or None,
                is_open_first=True,
            )
            others = []
            for grid in grids:
                others.append(grid)
                if self._is_table(grid):
                    break
            else:
                grid = max(others, key=lambda other: bool(other.rows))
            self._grids = {key: grid}
        return self._grids[key]

    def _is_table(self, grid: Grid) -> bool:
        rows = [cells for _, cells in grid.rows[:200]]
        names = {folded(cell) for cells in rows for cell in cells}
        is_wide = sum(sum(cell != "" for cell in cells) > 2 for cells in rows) > 2
        has_numbers = sum(any(amount_of(cell).is_number for cell in cells) for cells in rows) > 1
        is_wanted = not self.wanted or any(folded(name) in names for name in self.wanted)
        return is_wanted and (is_wide or has_numbers)

    def _looks_turned(self, grid: Grid) -> bool:
        """Whether headings such as "Price" stand down the first column, and in no row."""
        if self.wanted and (header := find_header([grid], self.wanted, may_turn=True)):
            return header.grid.is_turned
        rows = [list(map(as_seen, cells)) for _, cells in grid.rows[:_OFFERED_ROWS]]
        down = {folded(cells[0]) for cells in rows if sense_of(cells[0])}
        return len(down) > 1 and not any(sense_of(text) for row in rows for text in row[1:])

    def _header(self, grid: Grid, layout: SheetLayout) -> Header:
        numbers = [str(number) for number, _ in grid.rows[:200]]
        if layout.header in numbers:
            depth = int(layout.depth) if layout.depth in ("2", "3") else 1
            return header_at(grid, numbers.index(layout.header), depth)
        header = find_header([grid], self.wanted, may_turn=False)
        assert header is not None
        if layout.header == _NO_HEADER or (not self.wanted and _is_data(header)):
            return header_at(grid, 0, 0)
        return header


def _is_data(header: Header) -> bool:
    """Whether half of its headings are numbers, and no years."""
    amounts = [amount_of(names[0]) for names in header.names if names[0]]
    values = [amount.numeral.with_point or 0 for amount in amounts if amount.is_number]
    are_years = all(1900 <= value < 2100 for value in values)
    return 2 * len(values) >= len(amounts) and not are_years and not header.grid.is_turned


def _widened(header: Header) -> Header:
    """The header with a place for columns beyond it.

    In a text, a few longer rows are faulty instead.
    """
    grid = header.grid
    widths = sorted(len(cells) for _, cells in grid.rows[header.rows.stop :][:1000])
    width = widths[len(widths) // 2 if grid.delimiter and header.rows else -1] if widths else 0
    return header._replace(names=header.names + [[""]] * (width - len(header.names)))


def _in_full(names: list[str]) -> str:
    """A column's heading, with one that it shares with its neighbours, or a second row's unit."""
    first, second = (*names, "")[:2]
    if second.endswith(f" {first}"):
        return second
    return f"{first} ({second})" if second and split_heading(f"x ({second})")[1] else first


def letter_of(place: int) -> str:
    """A column's letter, as a spreadsheet names a column."""
    return (letter_of(place // 26 - 1) if place >= 26 else "") + chr(ord("A") + place % 26)


def _distinct(headings: list[str]) -> list[str]:
    counts = Counter(map(folded, headings))
    return [
        f"Column {letter_of(place)}"
        if not heading
        else heading + f" (column {letter_of(place)})" * (counts[folded(heading)] > 1)
        for place, heading in enumerate(headings)
    ]


def _options(grid: Grid, layout: SheetLayout, header: Header) -> dict[str, dict[str, str]]:
    line = "Column" if grid.is_turned else "Row"
    rows = {
        str(number): f"{line} {number}: {' · '.join(filter(None, map(as_seen, cells[:9])))[:40]}"
        for number, cells in grid.rows[: max(_OFFERED_ROWS, header.rows.stop)]
    }
    options = {
        "sheet": {name: name for name in grid.siblings} if grid.siblings[1:] else {},
        "turned": {"no": "a row", "yes": "a column"},
        "header": rows | {_NO_HEADER: "There are none"},
        "depth": {str(count): f"{count} {line.lower()}{'s' * (count > 1)}" for count in (1, 2, 3)},
        "decimal": _MARKS,
    }
    if grid.delimiter:
        seen = "as it seems" if layout.encoding else f"as it seems: {grid.code_page or 'Unicode'}"
        given = {layout.encoding: layout.encoding}
        options["encoding"] = given | {"": seen} | _ENCODINGS
        options["delimiter"] = {} if grid.name else _DELIMITERS
    return {key: offered for key, offered in options.items() if offered}
