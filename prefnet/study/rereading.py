"""The very same cells in two studies, under other names or read as other numbers."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property

import numpy as np
from msgspec import structs

from solvers.checks import Array
from solvers.dialogue.earlier import EarlierColumn, EarlierStudy
from solvers.problem import Problem
from solvers.statements.objective import Objective
from solvers.statements.table import Table
from solvers.statements.traits import Trait

_SAMPLE = 200  # rows, that show how a column was read


class Rereading:
    """How today's problem reads the cells of an earlier one, where both have the same rows.

    It goes by the cells, and so comes before `EarlierColumn.factor_to`, which goes by the units.
    """

    def __init__(self, earlier: Problem, today: Problem) -> None:
        self._old, self._new = earlier.table, today.table
        # By its earlier name: a column as it is called today, and what its numbers were out by.
        self._columns: dict[str, tuple[EarlierColumn, float]] = {}
        self._units = {criterion.name: criterion.unit for criterion in earlier.criteria}
        if not (self._old and self._old.details and self._new and self._new.details):
            return
        pairs = [(i, j) for i, x in enumerate(self._old.x[:_SAMPLE]) for j in self._match(i, x)]
        if len(pairs) < 2:
            return
        old_rows, new_rows = np.array(pairs).T
        before, now = self._old.filled[old_rows], self._new.filled[new_rows]
        headings = dict(zip(self._old.details.header, self._new.details.header, strict=False))
        places = {criterion.name: place for place, criterion in enumerate(today.criteria)}
        for source, old in enumerate(earlier.criteria):
            if (place := places.get(headings.get(old.name, ""))) is None:
                continue
            new, factor = today.criteria[place], _factor(before[:, source], now[:, place])
            column = structs.replace(EarlierColumn.of(old), name=new.name)
            if factor and _is_plain(old) and _is_plain(new):
                self._columns[old.name] = structs.replace(column, unit=new.unit), factor
            else:
                self._columns[old.name] = column, 1.0

    def _match(self, position: int, x: Array) -> list[int]:
        """One of today's rows like the earlier row `x`, if any. Most keep their `position`."""
        assert self._new is not None
        cells, there = self._cells(self._old, x), self._new.x[position : position + 1]
        if cells and len(there) and cells == self._cells(self._new, there[0]):
            return [position]
        return self.rows_like(x)[:1]

    def rows_like(self, x: Array) -> list[int]:
        """The positions of today's rows that have the cells of the earlier row `x`."""
        cells = self._cells(self._old, x)
        return self._rows.get(cells, []) if cells else []

    @cached_property
    def _rows(self) -> dict[tuple[object, ...], list[int]]:
        rows = defaultdict(list)
        for row, x in enumerate(self._new.x if self._new else ()):
            rows[self._cells(self._new, x)].append(row)
        return rows

    def _cells(self, table: Table | None, x: Array) -> tuple[object, ...]:
        width = len(self._old.details.header) if self._old and self._old.details else 0
        return tuple(table.cells_as_seen(x)[:width]) if table else ()

    def column(self, criterion: Objective | Trait) -> EarlierColumn:
        return self._columns.get(criterion.name, (EarlierColumn.of(criterion),))[0]

    def factor(self, name: str) -> float:
        return self._columns[name][1] if name in self._columns else 1.0

    def study(self, study: EarlierStudy) -> EarlierStudy:
        """The `study` with today's names and numbers for the columns that were read anew."""
        columns, factors = list(study.columns), np.ones(len(study.columns))
        for place, own in enumerate(study.columns):
            if own.name in self._columns and own.unit == self._units[own.name]:
                today, factors[place] = self._columns[own.name]
                columns[place] = structs.replace(own, name=today.name, unit=today.unit)
        ends = study.ends * factors[: study.ends.shape[1]]
        return EarlierStudy(columns, study.options * factors, ends, study.judgments)


def _is_plain(criterion: Objective | Trait) -> bool:
    return not (criterion.levels or getattr(criterion, "target", None))


def _factor(old: Array, new: Array) -> float | None:
    """The one positive number that turns most of the `old` values (n,) into the `new` ones."""
    ratios = new[old != 0] / old[old != 0]
    middle = float(f"{np.median(ratios):.12g}") if len(ratios) else 0.0
    return middle if middle > 0 and np.isclose(ratios, middle).mean() > 0.9 else None
