"""A problem as a study file holds it. Saved fingerprints depend on every name and value here."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np
from msgspec import Struct
from scipy import sparse

from solvers.checks import Array
from solvers.plain_data import require
from solvers.statements.objective import Objective
from solvers.statements.region import Region
from solvers.statements.traits import Trait

Limits = list[float | None]  # None is infinite


class StoredMatrix(Struct):
    shape: tuple[int, int]
    rows: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Any) -> StoredMatrix:
        entries = matrix.sorted_indices().tocoo()
        return cls(entries.shape, entries.row, entries.col, entries.data)

    def restored(self) -> Any:
        places = (self.rows.astype(int), self.columns.astype(int))
        return sparse.csr_array((self.values.astype(float), places), shape=self.shape)


class StoredRegion(Struct):
    matrix: StoredMatrix
    row_lower: Limits
    row_upper: Limits
    row_names: tuple[str, ...]
    lower: Limits
    upper: Limits
    integer: Array  # indices

    @classmethod
    def of(cls, region: Region) -> StoredRegion:
        def limits(values: Array) -> Limits:
            return [None if np.isinf(value) else value for value in values.tolist()]

        rows = (limits(region.row_lower), limits(region.row_upper), region.row_names)
        bounds = (limits(region.lower), limits(region.upper), np.flatnonzero(region.integer))
        return cls(StoredMatrix.of(region.matrix), *rows, *bounds)

    def restored(self) -> Region:
        def limits(values: Limits, missing: float) -> Array:
            return np.array([missing if value is None else value for value in values], float)

        shape = (len(self.row_names), len(self.lower))
        require(self.matrix.shape == shape, "a matrix is misshapen")
        return Region(
            self.matrix.restored(),
            limits(self.row_lower, -np.inf),
            limits(self.row_upper, np.inf),
            self.row_names,
            limits(self.lower, -np.inf),
            limits(self.upper, np.inf),
            np.isin(np.arange(len(self.lower)), self.integer),
        )


class Details(Struct, omit_defaults=True):
    """A table's cells. Version 2 kept only the other columns of the nondominated rows."""

    header: list[str]
    cells: dict[str, list[str | bool | int | float | None]]  # by the row's x; "" is a gap
    is_typed: bool = False  # if not, they are a file's text, which may spell a number
    used: list[int] = []  # the columns that are shown as the label and the objectives
    attributes: int = 0  # how many of the last columns are an Optuna trial's `user_attrs`
    links: dict[str, dict[str, str]] = {}  # a workbook's hyperlinks, by the row's x and heading
    formatted: dict[str, dict[str, str]] = {}  # its numbers with their units, by x and column
    meanings: dict[str, dict[str, str]] = {}  # what a person said that cells mean, by column


class PictureColumn(Struct):
    column: int  # of the details
    folder: str | None  # the only one from which files are shown


class StoredTable(Struct, tag="table", omit_defaults=True):
    points: Array
    labels: tuple[str, ...] | None
    rows: Array | None
    skipped: int
    hidden: int = 0
    details: Details | None = None
    notes: tuple[str, ...] = ()
    traits: tuple[Trait, ...] = ()
    trait_values: Array | None = None
    blanks: Array | None = None
    pictures: PictureColumn | None = None
    lines: Array | None = None


class StoredLinear(Struct, tag="linear"):
    costs: StoredMatrix
    constants: Array
    region: StoredRegion


class StoredFormulas(Struct, tag="formulas", omit_defaults=True):
    box: StoredRegion
    objectives: list[tuple[str, str]]
    constraints: list[tuple[str, str]]
    definitions: list[tuple[str, str]] = []


class Sampled(Struct, tag="python"):
    """Enough to tell one program of Python objects from another, but not to rebuild it."""

    region: StoredRegion
    samples: list[str]


StoredProgram = StoredTable | StoredLinear | StoredFormulas | Sampled


class StoredProblem(Struct):
    name: str
    objectives: tuple[Objective, ...]
    variables: tuple[str, ...]
    program: StoredProgram


def fingerprint(data: dict[str, Any]) -> str:
    """A digest of a `StoredProblem` as plain data, but for what only bears on how it is shown."""

    def without(part: dict[str, Any], *keys: str) -> dict[str, Any]:
        return {key: value for key, value in part.items() if key not in keys}

    # Version 1 had no levels.
    objectives = [
        without(own, "style", *(() if own.get("levels") else ["levels"]))
        for own in data["objectives"]
    ]
    program = without(data["program"], "notes", "pictures", "lines")
    if "traits" in program:
        program["traits"] = [without(trait, "style") for trait in program["traits"]]
    essence = {**data, "name": "", "objectives": objectives, "program": program}
    text = json.dumps(essence, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()
