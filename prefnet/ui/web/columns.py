"""The first page for a table whose columns have not been named yet."""

from __future__ import annotations

import threading
from collections.abc import Callable

from prefnet.study.study import Study
from prefnet.ui.web import pages
from solvers.dialogue.question import Fields
from solvers.errors import PrefnetError
from solvers.reading.cells import as_text
from solvers.reading.sheet import Sheet
from solvers.reading.text import stem_of
from solvers.reading.units import read_amount

_SAMPLES, _LOOKED_AT = 3, 50  # rows


class ColumnPicker:
    """`begin` takes the columns to maximise, those to minimise, and the one that names rows."""

    def __init__(self, sheet: Sheet, begin: Callable[[list[str], list[str], str | None], Study]):
        self.title, self.begin = stem_of(sheet.path), begin
        self.study: Study | None = None
        self._lock, self._message = threading.Lock(), ""
        self.columns = {}
        for index, name in enumerate(sheet.header):
            cells = (row[index] for _, row in sheet.rows[:_LOOKED_AT] if index < len(row))
            if name and (texts := [text for text in map(as_text, cells) if text]):
                numbers = sum(read_amount(text).is_number for text in texts)
                self.columns[name] = (texts[:_SAMPLES], 2 * numbers > len(texts))
        words = [i for i, (_, is_numeric) in enumerate(self.columns.values()) if not is_numeric]
        self._fields: Fields = {str(i): "label" for i in words[:1]}

    def page(self) -> str:
        values = {"columns": self.columns, "fields": self._fields, "message": self._message}
        return pages.render("columns", title=self.title, **values)

    def pick(self, fields: Fields) -> None:
        """Begin the study, or keep the choices and say what is wrong with them."""
        maximize, minimize, labels = (
            [name for i, name in enumerate(self.columns) if fields.get(str(i)) == role]
            for role in ("max", "min", "label")
        )
        with self._lock:
            self._fields = fields
            try:
                if len(maximize + minimize) < 2:
                    raise PrefnetError("Pick at least two columns in which more or less is better.")
                if len(labels) > 1:
                    raise PrefnetError("Only one column can name the rows.")
                self.study = self.study or self.begin(maximize, minimize, next(iter(labels), None))
            except PrefnetError as error:
                self._message = str(error)
