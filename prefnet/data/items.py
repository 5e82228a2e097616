"""Rankings with a column for each item, whose cells are the items' places."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from dataclasses import replace

from prefnet.data.columns import SurveyColumns
from prefnet.data.tasks import Reshaped
from solvers.errors import PrefnetError, quote
from solvers.reading.cells import folded
from solvers.reading.sheet import Sheet

_RANK, _RANKING = "(rank)", "(ranking)"  # headings that no file has
_PLACES = re.compile(
    r"\d+(st|nd|rd|th)?|first|second|third|fourth|fifth|best|middle|worst|most|least"
)
_PREFLIB = re.compile(rb"(?m)^# DATA TYPE: *[st]o[ci]\b")
_AS_LONG = (
    "Reshape it to one row for each item of each ranking, with the columns ranking, item and "
    "place, and give --set ranking --categories item --rank place."
)


def one_item_a_row(sheet: Sheet, columns: SurveyColumns) -> tuple[Sheet, SurveyColumns]:
    """Reshape the sheet and its columns to a long table, if `rank` lists several columns."""
    if _PREFLIB.search(getattr(sheet, "content", b"")[:4096]):
        raise PrefnetError(
            f"{sheet.path} is a PrefLib file: each line has a count, and then items from best to "
            f"worst. {_AS_LONG} Repeat each ranking by its count."
        )
    headings = set(map(folded, sheet.header))
    items = next(csv.reader([columns.rank or ""], skipinitialspace=True), [])
    if len(items) < 2 or folded(columns.rank or "") in headings:
        return sheet, columns
    places = [sheet.column(item) for item in items]
    if len({_PLACES.sub("", folded(item)) for item in items}) == 1:
        raise PrefnetError(
            f"In {sheet.path}, {quote(items[0])} could be an item, or a place. If the cells are "
            f"places, head the columns with the items' names. If they are items: {_AS_LONG}"
        )
    names = [attribute.name for attribute in columns.attributes]
    is_plain = names == list(columns.categories[:1]) and len(columns.judgments) == 1
    if not is_plain or folded(names[0]) in headings:
        raise PrefnetError(
            f"With a column for each item, nothing else is known of the items. Give --categories "
            f"option alone. Or keep their attributes: {_AS_LONG}"
        )
    sheet.note("Each ranked column was read as an item, and its cells as that item's places.")
    return _Melted(sheet, places, names[0]), replace(columns, rank=_RANK, set=[_RANKING])


class _Melted(Reshaped):
    """A row for each of the `items`' columns, whose headings go in the column `category`."""

    def __init__(self, sheet: Sheet, items: Sequence[int], category: str) -> None:
        super().__init__(sheet, [i for i in range(len(sheet.header)) if i not in items])
        self.items = items
        self.header = [*(sheet.header[i] for i in self.shared), category, _RANKING, _RANK]
        cells = [sheet.cells(column) for column in range(len(sheet.header))]
        for row in range(len(sheet)):
            shared = [cells[i][row] for i in self.shared]
            for item in items:
                self._add(row, [*shared, sheet.header[item], str(row), cells[item][row]])

    def line(self, position: int) -> str:
        return self.whole.line(position // len(self.items))

    def place(self, position: int, column: int | None) -> str:
        row, item = divmod(position, len(self.items))
        if column is not None:
            column = self.shared[column] if column < len(self.shared) else self.items[item]
        return self.whole.place(row, column)
