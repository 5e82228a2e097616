"""The columns of a sheet as a table of alternatives."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from solvers.errors import PrefnetError, quote
from solvers.problem.dominance import nondominated
from solvers.problem.objective import Objective
from solvers.problem.stored import Details
from solvers.problem.table import Table
from solvers.reading.sheet import Sheet, as_text, column_names
from solvers.reading.text import FilePath, source_of


def read_alternatives(
    path: FilePath,
    maximize: Sequence[str],
    minimize: Sequence[str],
    label: str | None,
    skip_bad_rows: bool,
    **reading: Any,
) -> tuple[tuple[Objective, ...], Table, tuple[str, str]]:
    """The objectives, the table, and the file's path and digest."""
    wanted = [(name, "max") for name in column_names(maximize)]
    wanted += [(name, "min") for name in column_names(minimize)]
    if len(wanted) < 2:
        raise PrefnetError(f"Name at least two columns of {path} to maximise or minimise.")
    sheet = Sheet(path, [name for name, _ in wanted] + column_names(label), **reading)
    columns = [sheet.column(name) for name, _ in wanted]
    for column in columns:
        if columns.count(column) > 1:
            raise PrefnetError(f"The column {quote(sheet.header[column])} is named twice.")
    labels = None if label is None else sheet.texts(sheet.column(label))
    values, units = zip(*map(sheet.numbers, columns), strict=True)
    sheet.mark_rows_about_criteria(columns, np.column_stack(values))
    rows = sheet.good_rows(skip_bad_rows)
    points = np.column_stack(values)[rows]
    used = columns + ([] if label is None else [sheet.column(label)])
    front = nondominated(points * [1 if sense == "max" else -1 for _, sense in wanted])
    table = Table(
        points,
        None if labels is None else tuple(labels[row] for row in rows),
        rows if sheet.bad_rows else None,
        len(sheet.bad_rows),
        sheet.hidden,
        _details(sheet, used, rows[front].tolist()),
    )
    objectives = tuple(
        Objective(sheet.header[column], sense, unit)
        for column, (_, sense), unit in zip(columns, wanted, units, strict=True)
    )
    return objectives, table, source_of(path, sheet.content)


def _details(sheet: Sheet, used: list[int], rows: list[int]) -> Details | None:
    others = [i for i, heading in enumerate(sheet.header) if heading and i not in used]
    if not others:
        return None
    cells = {str(row): sheet.rows[row][1] for row in rows}
    return Details(
        [sheet.header[i] for i in others],
        {row: [as_text(c[i]) if i < len(c) else "" for i in others] for row, c in cells.items()},
    )
