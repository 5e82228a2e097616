"""A finite list of alternatives."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from solvers.checks import Array
from solvers.statements.statement import Statement
from solvers.statements.stored import Details, StoredTable


@dataclass(frozen=True, eq=False)
class Table(Statement):
    """The objective values `points` (rows, k) of each alternative."""

    points: Array
    labels: tuple[str, ...] | None = None
    rows: Array | None = None  # each point's index in its source, if some were left out
    skipped: int = 0
    hidden: int = 0
    details: Details | None = None
    notes: tuple[str, ...] = ()  # on how it was read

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

    def label(self, x: Array) -> str:
        row = int(x[0])
        index = row if self.rows is None else int(self.rows.searchsorted(row))
        return (self.labels[index] if self.labels else "") or f"row {row + 1}"

    def plan(self, variables: Sequence[str], x: Array) -> list[tuple[str, str]]:
        cells = self._cells(x)
        return [(name, f"{v:.15g}" if isinstance(v, float) else str(v)) for name, v in cells]

    def entries(self, variables: Sequence[str], x: Array) -> dict[str, Any]:
        is_typed = self.details and self.details.is_typed
        return {name: value if is_typed else _typed(value) for name, value in self._cells(x)}

    def _cells(self, x: Array) -> list[tuple[str, Any]]:
        details = self.details or Details([], {})
        cells = details.cells.get(str(int(x[0])), [])
        return [pair for pair in zip(details.header, cells, strict=False) if pair[1] != ""]

    def values(self, variables: Sequence[str], x: Array) -> dict[str, Any]:
        return self.entries(variables, x)

    def stored(self) -> StoredTable:
        stored = self.stored_by_version_1()
        stored.details = self.details
        stored.notes = self.notes
        return stored

    def stored_by_version_1(self) -> StoredTable:
        return StoredTable(self.points, self.labels or None, self.rows, self.skipped, self.hidden)


def _typed(text: str) -> Any:
    """A number, if nothing of the text is lost by that, as the zeros of "007" would be."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            if repr(kind(text)) == text or re.fullmatch(r"-?(0|[1-9][0-9]*)\.[0-9]+", text):
                return kind(text)
    return text
