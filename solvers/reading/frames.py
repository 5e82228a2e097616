"""A pandas or polars frame behind the interface of a sheet."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import narwhals as nw
import numpy as np

from solvers.errors import PrefnetError, quote
from solvers.reading.cells import Cell, Plain, as_plain, as_text, folded
from solvers.reading.sheet import Sheet


def is_frame(given: Any) -> bool:
    return isinstance(given, Mapping) or hasattr(given, "columns") or hasattr(given, "column_names")


def labelled(frame: Any, wanted: Sequence[str]) -> tuple[Any, str | None]:
    """A pandas frame with its index as a column, and upright if the `wanted` names are in that.

    It also gives the name of that column.
    """
    if not hasattr(frame, "reset_index"):
        return frame, None
    names = {folded(name) for name in wanted}
    if not names & set(map(_folded, frame.columns)) and names & set(map(_folded, frame.index)):
        frame = frame.T
    if frame.index.nlevels > 1:
        joined = [", ".join(map(str, parts)) for parts in frame.index]
        levels = [name for name in frame.index.names if name and name not in frame.columns]
        frame = (frame.reset_index(levels) if levels else frame).set_axis(joined)
    index = frame.index
    is_counted = index.name is None and index.dtype.kind in "iu"
    if (is_counted and (index == np.arange(len(index))).all()) or (index.name or "index") in frame:
        return frame, None
    frame = frame.reset_index(names=index.name or "index")
    return frame, str(frame.columns[0])


def _folded(name: Any) -> str:
    return folded(str(name))


class Frame(Sheet):
    """Rows are counted from 0, by their place. A dict of columns will do as well."""

    is_typed = True

    def __init__(self, frame: Any, *, can_skip: bool = False, decimal: str | None = None) -> None:
        self._begin(decimal)
        self.can_skip = can_skip
        if not is_frame(frame):
            raise PrefnetError(f"Expected a data frame, not {type(frame).__name__}.")
        try:
            by_name = _columns_of(frame)
            sizes = {len(column) for column in by_name.values()}
        except (TypeError, ValueError) as error:
            raise PrefnetError(f"The frame cannot be read: {error}.") from None
        self.header = [" ".join(str(name).split()) for name in by_name]
        self._columns = list(by_name.values())
        self.path = "The frame"
        self.delimiter = ","
        self.rows = []
        if len(sizes) != 1 or not (size := sizes.pop()):
            raise PrefnetError("The frame has no rows, or columns of different lengths.")
        self._size = size

    def __len__(self) -> int:
        return self._size

    def cells(self, column: int) -> list[Cell]:
        return [_cell(value) for value in self.values(column)]

    def values(self, column: int) -> list[Any]:
        """A column's values as the frame holds them, with None for a gap."""
        found = self._columns[column]
        if isinstance(found, nw.Series):
            pairs = zip(found.to_list(), found.is_null().to_list(), strict=True)
            return [None if is_gap else value for value, is_gap in pairs]
        return list(found.tolist() if hasattr(found, "tolist") else found)

    def keys(self, column: int) -> list[Any]:
        """Labels keep their types, so that `group=3` finds the person 3."""
        texts = super().keys(column)
        pairs = zip(self.values(column), texts, strict=True)
        return [value if isinstance(value, int | float) and text else text for value, text in pairs]

    def levels(self, column: int) -> list[str] | None:
        found = self._columns[column]
        if isinstance(found, nw.Series) and nw.is_ordered_categorical(found):
            kinds = found.dtype.categories if isinstance(found.dtype, nw.Enum) else None
            return [as_text(_cell(kind)) for kind in kinds] if kinds else None
        return None

    def line(self, position: int) -> str:
        return f"row {position}"

    def row(self, position: int, columns: Sequence[int]) -> list[Cell]:
        return [_cell(_at(self._columns[column], position)) for column in columns]

    def own_rows(self, positions: Sequence[int]) -> list[list[Plain]]:
        columns = [self.values(column) for column in range(len(self.header))]
        rows = ([column[position] for column in columns] for position in positions)
        return [["" if _cell(value) == "" else as_plain(value) for value in row] for row in rows]


def _columns_of(frame: Any) -> dict[Any, Any]:
    if isinstance(frame, Mapping):
        return _aligned(frame)
    table = nw.from_native(frame)
    table = table.collect() if isinstance(table, nw.LazyFrame) else table
    return {name: _widened(table.get_column(name)) for name in table.columns}


def _aligned(columns: Mapping[Any, Any]) -> dict[Any, Any]:
    """Line up columns that are dicts by row."""
    for name, column in columns.items():
        if isinstance(column, str | bytes | set):
            raise TypeError(f"the column {quote(name)} is not a list of values")
    keyed = {name: dict(c.items()) for name, c in columns.items() if isinstance(c, Mapping)}
    rows = list(dict.fromkeys(row for column in keyed.values() for row in column))
    return dict(columns) | {name: [own.get(row) for row in rows] for name, own in keyed.items()}


def _widened(column: Any) -> Any:
    """A 32-bit 0.1 stays 0.1, and does not become 0.10000000149."""
    if column.dtype != nw.Float32:
        return column
    return column.fill_null(np.nan).to_numpy().astype(np.float32).astype(str).astype(float)


def _at(column: Any, position: int) -> Any:
    if isinstance(column, nw.Series):
        return None if column[position : position + 1].is_null().any() else column[position]
    return column.iloc[position] if hasattr(column, "iloc") else column[position]


def _cell(value: Any) -> Cell:
    if type(value) in (float, int) and abs(value) <= 2**49:  # most cells, and quickly
        return float(value)
    if isinstance(value, str):
        return value
    if getattr(value, "shape", ()):  # an array
        return " ".join(str(value).split())
    if value is None or type(value).__name__ in ("NAType", "NaTType") or value != value:
        return ""
    if isinstance(value, int | np.integer) and abs(int(value)) > 2**49:
        return str(value)  # a long identifier, whose last digits matter
    return float(value) if isinstance(value, int | float | np.number | np.bool_) else str(value)
