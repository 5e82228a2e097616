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


def solution_columns(
    problem: Problem, z: Array, x: Array, errors: Array | None = None
) -> dict[str, list[Any]]:
    """Any labels, the objectives `z` (n, k), their `errors`, and the variables or other cells."""
    labels = [problem.label_of(row) for row in x]
    columns: list[tuple[str, list[Any]]] = [("label", labels)] if any(labels) else []
    for objective, values in zip(problem.objectives, z.T.tolist(), strict=True):
        cells = [objective.text(v) if objective.levels else v for v in values]
        known = [None if math.isnan(v) else cell for v, cell in zip(values, cells, strict=True)]
        columns.append((objective.name, known))
    if errors is not None:
        names = (f"{objective.name} error" for objective in problem.objectives)
        columns += zip(names, errors.T.tolist(), strict=True)
    entries = [problem.program.entries(problem.variables, row) for row in x]
    attributes = list(map(problem.program.attributes, x))
    for prefix, rows in (("", entries), ("user_attrs_", attributes)):
        for name in dict.fromkeys(name for row in rows for name in row):
            columns.append((prefix + name, [row.get(name) for row in rows]))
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
