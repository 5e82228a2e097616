"""Results as frames, and as CSV that a spreadsheet opens as data, never as formulas."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from solvers import checks
from solvers.errors import import_extra
from solvers.reading.numerals import read_numeral

if TYPE_CHECKING:
    from solvers.checks import Array
    from solvers.problem import Problem


def solution_columns(problem: Problem, z: Array, x: Array) -> dict[str, list[Any]]:
    """A table's labels, the objectives `z` (n, k), and the variables or the rest of each row."""
    labels = [problem.label_of(row) for row in x]
    columns: list[tuple[str, list[Any]]] = [("label", labels)] if any(labels) else []
    for objective, values in zip(problem.objectives, z.T.tolist(), strict=True):
        cells = [objective.text(v) if objective.levels else v for v in values]
        known = [None if math.isnan(v) else cell for v, cell in zip(values, cells, strict=True)]
        columns.append((objective.name, known))
    rows = [problem.program.entries(problem.variables, row) for row in x]
    for name in dict.fromkeys(name for row in rows for name in row):
        columns.append((name, [row.get(name) for row in rows]))
    distinct: dict[str, list[Any]] = {}
    for name, values in columns:
        while name in distinct:
            name += " (value)"
        distinct[name] = values
    return distinct


def as_frame(columns: dict[str, list[Any]], library: str) -> Any:
    if checks.one_of(library, "library", ("pandas", "polars")) == "polars":
        return import_extra("polars", "frames", "A polars frame").DataFrame(columns, strict=False)
    return import_extra("pandas", "frames", "A pandas frame").DataFrame(columns)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    output = io.StringIO()
    csv.writer(output).writerows([_defused(cell) for cell in row] for row in rows)
    return output.getvalue()


def _defused(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    is_formula = cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula and read_numeral(cell)[:2] == (None, None) else cell
