"""A finite list of alternatives."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from solvers import checks, display
from solvers.checks import Array
from solvers.plain_data import require
from solvers.statements.dominance import nondominated_among_alike
from solvers.statements.objective import Objective
from solvers.statements.statement import Statement
from solvers.statements.stored import Details, PictureColumn, StoredProgram, StoredTable
from solvers.statements.traits import NO_LEVEL, Coding, Trait


@dataclass(frozen=True, eq=False)
class Table(Statement):
    """The objective values `points` (rows, k) of each alternative.

    Its *columns* are the objectives and then the traits. For a blank number, the column's mean
    stands in. A row's *position* is its place here, and its x its index in the source.
    """

    points: Array
    labels: tuple[str, ...] | None = None
    rows: Array | None = None  # each point's x, if some were left out
    skipped: int = 0
    hidden: int = 0
    details: Details | None = None
    notes: tuple[str, ...] = ()  # on how it was read
    traits: tuple[Trait, ...] = ()  # the numbers first
    trait_values: Array | None = None  # (rows, t)
    blanks: Array | None = None  # (n, 2): the position and the column of each
    pictures: PictureColumn | None = None
    lines: Array | None = None  # each row's number in its file, if any row has no label

    @property
    def size(self) -> dict[str, int]:
        return {"alternatives": len(self.points)}

    @property
    def remarks(self) -> list[str]:
        if self.notes:
            return list(self.notes)
        # Older files have only the counts.
        counts = {"Faulty": self.skipped, "Hidden": self.hidden}
        return [f"{kind} rows left out of the table: {n:,}." for kind, n in counts.items() if n]

    def kind(self, is_convex: bool) -> str:
        return "table"

    @cached_property
    def x(self) -> Array:
        """The x of every row, (rows, 1)."""
        return (np.arange(len(self.points)) if self.rows is None else self.rows)[:, None]

    def positions(self, x: Array) -> Array:
        """The positions (...) of the rows whose x is (..., 1)."""
        return np.asarray(self.x[:, 0].searchsorted(x[..., 0]))

    @cached_property
    def filled(self) -> Array:
        """All columns (rows, k + t), with the stand-ins."""
        if self.trait_values is None:
            return self.points
        return np.hstack([self.points, self.trait_values])

    @cached_property
    def is_blank(self) -> Array:
        """Which cells are blank, (rows, k + t)."""
        is_blank = np.zeros(self.filled.shape, dtype=bool)
        if self.blanks is not None:
            is_blank[self.blanks[:, 0], self.blanks[:, 1]] = True
        return is_blank

    def known(self, positions: Array | slice | int) -> Array:
        """Those rows (..., k + t), with NaN for each blank."""
        return np.where(self.is_blank[positions], np.nan, self.filled[positions])

    def values_in(self, column: int) -> Array:
        """A column's values that are not blank."""
        return np.asarray(self.filled[~self.is_blank[:, column], column])

    def some_values_in(self, column: int, most: int) -> Array:
        """A column's different values in rising order, or `most` that are spread over them."""
        values = np.unique(self.values_in(column))
        if len(values) > most:
            values = np.quantile(values, np.linspace(0, 1, most), method="nearest")
        return values

    def blanks_of(self, position: int) -> list[int]:
        return list(np.flatnonzero(self.is_blank[position]).tolist())

    @cached_property
    def gapped(self) -> Array:
        """The columns that have a blank."""
        return np.flatnonzero(self.is_blank.any(axis=0))

    @cached_property
    def coding(self) -> Coding:
        return Coding.of(self.traits, self.filled[:, self.points.shape[1] :])

    def features(self, x: Array) -> Array:
        """The coded traits, and then a flag for each of the `gapped` columns."""
        positions = self.positions(x)
        traits = self.coding(self.filled[positions, self.points.shape[1] :])
        return np.hstack([traits, self.is_blank[positions][:, self.gapped]])

    @cached_property
    def kinds(self) -> Array:
        """Each row's traits and blanks. Only rows that agree in these can beat each other."""
        return np.hstack([self.filled[:, self.points.shape[1] :], self.is_blank[:, self.gapped]])

    def front(self, signs: Array, among: Array | None = None) -> Array:
        """The positions of the rows that none of their kind beats, `among` some (rows,) or all."""
        if among is None:
            return nondominated_among_alike(self.points * signs, self.kinds)
        rows = np.flatnonzero(among)
        if not len(rows):
            return rows
        return rows[nondominated_among_alike(self.points[rows] * signs, self.kinds[rows])]

    def as_known(self, z: Array, x: Array) -> Array:
        if self.blanks is None:
            return z
        return np.where(self.is_blank[self.positions(x), : z.shape[-1]], np.nan, z)

    def trait_texts(self, x: Array) -> list[str]:
        """The traits of the solution `x`, as a person reads them."""
        values = self.known(self.positions(x))[self.points.shape[1] :]
        return list(map(Trait.text, self.traits, values))

    def facts(self, objectives: Sequence[Objective], x: Array) -> dict[str, str]:
        """A row's traits, and the values whose distance from a target is an objective."""
        facts = dict(zip((trait.name for trait in self.traits), self.trait_texts(x), strict=True))
        targeted = [objective.name for objective in objectives if objective.target]
        cells = dict(self.plan((), x)) if targeted else {}
        return facts | {name: cells.get(name, display.UNKNOWN) for name in targeted}

    def label(self, x: Array) -> str:
        position = self.positions(x)
        number = int(x[0]) + 1 if self.lines is None else self.lines[position]
        return (self.labels[position] if self.labels else "") or f"row {number}"

    def plan(self, variables: Sequence[str], x: Array) -> list[tuple[str, str]]:
        cells = self._other_cells(x, self.cells_as_seen(x))
        return [(name, f"{v:.15g}" if isinstance(v, float) else str(v)) for name, v in cells]

    def entries(self, variables: Sequence[str], x: Array) -> dict[str, Any]:
        is_typed = self.details and self.details.is_typed
        cells = self._other_cells(x, self.cells(x))
        return {name: value if is_typed else _typed(value) for name, value in cells}

    def cells(self, x: Array) -> list[Any]:
        """The row as the user has it, as far as it is kept."""
        return self.details.cells.get(str(int(x[0])), []) if self.details else []

    def cells_as_seen(self, x: Array) -> list[Any]:
        """A row's cells, with the units that a workbook's formats add."""
        formatted = self.details.formatted.get(str(int(x[0])), {}) if self.details else {}
        return [formatted.get(str(column), cell) for column, cell in enumerate(self.cells(x))]

    def _other_cells(self, x: Array, row: list[Any]) -> list[tuple[str, Any]]:
        details = self.details or Details([], {})
        header = details.header[: len(details.header) - details.attributes]
        cells = [
            (name, cell)
            for column, (name, cell) in enumerate(zip(header, row, strict=False))
            if name and cell != "" and column not in details.used
        ]
        links = details.links.get(str(int(x[0])), {})
        return cells + [(f"{name} (link)", address) for name, address in links.items()]

    def attributes(self, x: Array) -> dict[str, Any]:
        details = self.details or Details([], {})
        cells = list(zip(details.header, self.cells(x), strict=False))
        last = cells[len(details.header) - details.attributes :]
        return {name: cell for name, cell in last if cell != ""}

    def values(self, variables: Sequence[str], x: Array) -> dict[str, Any]:
        return self.entries(variables, x)

    def stored(self) -> StoredTable:
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        parts["labels"] = self.labels or None
        return StoredTable(**parts)

    def stored_by_earlier_versions(self, signs: Array) -> list[StoredProgram]:
        if self.blanks is not None:  # for which a mean stood in that included extreme values
            known, k = self.known(slice(None)), self.points.shape[1]
            is_number = [True] * k + [not trait.levels for trait in self.traits]
            filled = np.where(self.is_blank & is_number, column_means(known), self.filled)
            traits = filled[:, k:] if self.traits else None
            return [replace(self, points=filled[:, :k], trait_values=traits).stored()]
        if self.traits:
            return []
        common = (self.points, self.labels or None, self.rows, self.skipped, self.hidden)
        details = self.details or Details([], {})
        others = [i for i, name in enumerate(details.header) if name and i not in details.used]
        front = self.x[self.front(signs)] if others else ()
        cells = {str(int(x[0])): [self.cells(x)[i] for i in others] for x in front}
        kept = Details([details.header[i] for i in others], cells, details.is_typed)
        return [StoredTable(*common, kept), StoredTable(*common)]

    @classmethod
    def restored(cls, stored: StoredTable) -> Table:
        parts = {field.name: getattr(stored, field.name) for field in fields(cls)}
        parts["points"] = checks.numbers(stored.points, "points", ndim=2)
        table = cls(**parts)
        require(table.lines is None or len(table.lines) == len(table.points), "a row has no number")
        values = table.filled[:, table.points.shape[1] :]
        require(values.shape[1] == len(table.traits), "its traits do not fit its rows")
        for trait, codes in zip(table.traits, values.T, strict=True):
            is_coded = np.isin(codes, range(NO_LEVEL, len(trait.levels))).all()
            require(is_coded or not trait.levels, "a category has an unknown level")
        return table


def _typed(text: str) -> Any:
    """A number, if nothing of the text is lost by that, as the zeros of "007" would be."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            if repr(kind(text)) == text or re.fullmatch(r"-?(0|[1-9][0-9]*)\.[0-9]+", text):
                return kind(text)
    return text


def column_means(values: Array) -> Array:
    """The column means of `values` (n, columns), without their blanks."""
    # Rounding can put the mean of equal numbers beyond them.
    least, most = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    return np.asarray(np.nanmean(values, axis=0).clip(least, most))
