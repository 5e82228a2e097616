"""A sweep's grid, as the cells that it stands for."""

from __future__ import annotations

import hashlib
import itertools
import json
import math
import re
from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import Any

from prefnet.benchmark.habits import Habits
from prefnet.benchmark.populations import families
from prefnet.benchmark.values import VALUE_FUNCTIONS
from prefnet.data.files import check_entry
from prefnet.user_code import is_reference, source_digest
from solvers import checks, limits
from solvers.errors import PrefnetError, listing, quote, suggest

Cell = dict[str, Any]

# Each key of the grid, its column, and its default.
_AXES: dict[str, tuple[str, Any]] = {
    "methods": ("method", "ensemble"),
    "architectures": ("architecture", None),
    "pretrain": ("pretrain", None),
    "trainers": ("trainer", None),
    "engines": ("engine", None),
    "starts": ("start", None),
    "acquisitions": ("acquisition", None),
    "value_functions": ("value_function", "l2"),
    "sizes": ("size", "3x5x6"),
    "problems": ("problem", None),
    "people": ("person", None),
    "weights": ("weights", "random"),
    "noise": ("noise", 0.0),
    "feedback": ("feedback", None),
    "rounds": ("rounds", None),
    "candidates": ("candidates", None),
    "max_iter": ("max_iter", None),
    "device": ("device", None),
    "data": ("data", None),
    "folds": ("folds", 5),
    "by": ("by", None),
    "batch_size": ("batch_size", None),
    "patience": ("patience", None),
    "seeds": ("seed", 0),
}
SETTINGS = [column for column, _ in _AXES.values()]
_OF_DATA = {"data", "folds", "by", "batch_size", "patience"}
_OF_BOTH = {"architectures", "trainers", "starts", "max_iter", "device", "seeds"}
_OF_STUDIES = _AXES.keys() - _OF_DATA - _OF_BOTH
_SINGULARS = {"engine": "engines", "start": "starts"}  # as the arguments are called
_MOST_CELLS = 100_000


def cells_of(grid: dict[str, Any]) -> list[Cell]:
    """Simulated studies, and then cross-validations on any data files."""
    if not grid:
        raise PrefnetError(f"the grid is empty; its keys are {listing(_AXES, len(_AXES))}.")
    grid = {_SINGULARS.get(key, key): value for key, value in grid.items()}
    for key in grid:
        if key not in _AXES:
            raise PrefnetError(f"unknown key {quote(key)}. {suggest(key, _AXES)}")
    if checks.is_whole(grid.get("seeds")):
        grid["seeds"] = list(range(checks.whole(grid["seeds"], "seeds", 1, _MOST_CELLS)))
    if "data" not in grid and (lone := sorted(grid.keys() & _OF_DATA)):
        raise PrefnetError(f"{lone[0]} applies to data files, and the grid names none with data.")
    has_studies = "data" not in grid or grid.keys() & _OF_STUDIES
    cells = _studies(grid) if has_studies else []
    cells += _cross_validations(grid) if "data" in grid else []
    return list({key_of(cell): cell for cell in cells}.values())


def _axes_of(grid: dict[str, Any], keys: Collection[str]) -> dict[str, list[Any]]:
    """Each column's values. Those that belong to other `keys` are left blank."""
    axes = {}
    for key, (column, default) in _AXES.items():
        given = grid.get(key, default) if key in keys else None
        axes[column] = given if isinstance(given, list) else [given]
        if not axes[column]:
            raise PrefnetError(f"{key} is empty.")
    limits.check_limit(math.prod(map(len, axes.values())), _MOST_CELLS, "cells")
    for column in ("rounds", "candidates", "max_iter", "seed", "folds", "batch_size", "patience"):
        for count in (value for value in axes[column] if value is not None):
            checks.whole(count, column, 0)
    return axes


def _product(axes: dict[str, list[Any]]) -> list[Cell]:
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _cross_validations(grid: dict[str, Any]) -> list[Cell]:
    axes = _axes_of(grid, _OF_DATA | _OF_BOTH)
    for entry in axes["data"]:
        check_entry(entry)
    return _product(axes)


def _studies(grid: dict[str, Any]) -> list[Cell]:
    axes = _axes_of(grid, _OF_STUDIES | _OF_BOTH)
    if "problems" in grid and "sizes" in grid:
        raise PrefnetError("give problems or sizes, which stand for random problems, but not both.")
    axes["size"] = [None] if "problems" in grid else [_size(size) for size in axes["size"]]
    for name in axes["value_function"]:
        if not is_reference(name):
            checks.one_of(name, "value function", VALUE_FUNCTIONS)
    for person in axes["person"]:
        if not is_reference(person):
            Habits.of(person)
    return list(map(_with_pretraining, _product(axes)))


def _with_pretraining(cell: Cell) -> Cell:
    """An architecture's own `pretrain` goes before the grid's."""
    architecture, given = cell["architecture"], cell["pretrain"]
    if isinstance(architecture, dict) and "pretrain" in architecture:
        architecture = dict(architecture)
        given = architecture.pop("pretrain")
        if architecture.keys() <= {"model"}:
            architecture = architecture.get("model")
    if isinstance(given, dict):
        for name in given:
            checks.one_of(name, "setting of pretrain", ("people", "values", "seed"))
        families(given.get("values"))
        checks.whole(given.get("people", 2), "people", 2)
        checks.whole(given.get("seed", 0), "seed", 0)
        given = given or True
    elif not isinstance(given, bool | None):
        raise PrefnetError(
            f"pretrain is true, false or a table such as {{ people = 500 }}, not {quote(given)}."
        )
    is_used = given and cell["method"] == "ensemble"
    return cell | {"architecture": architecture, "pretrain": given if is_used else None}


def _size(size: Any) -> str:
    if isinstance(size, list):
        text = "x".join(map(str, size))
    else:
        text = re.sub(r"\s*[xX×]\s*", "x", str(size))
    if not re.fullmatch(r"[0-9]+x[0-9]+x[0-9]+", text):
        raise PrefnetError(
            f'a size is objectives x constraints x variables, such as "3x5x6", not {quote(text)}.'
        )
    return text


def key_of(cell: Cell) -> tuple[str, ...]:
    """The cell's settings as the CSV shows them."""
    values = (cell.get(column) for column in SETTINGS)
    return tuple(
        "" if v is None else v if isinstance(v, str) else json.dumps(v, default=str) for v in values
    )


def code_of(cells: list[Cell]) -> list[str]:
    """For each cell, a digest of the user's own modules and files, or "" if it has none."""

    @cache
    def digest(name: str) -> str:
        if is_reference(name):
            return source_digest(name)
        return hashlib.sha256(Path(name).read_bytes()).hexdigest() if Path(name).is_file() else ""

    def code(cell: Cell) -> str:
        entries = [e for v in cell.values() for e in (v.values() if isinstance(v, dict) else [v])]
        names = [entry for entry in entries if is_reference(entry)]
        if problem := cell["problem"] or cell["data"]:
            names.append(str(problem.get("path") if isinstance(problem, dict) else problem))
        # The letter keeps a spreadsheet from reading it as a number.
        joined = "".join(map(digest, names)).encode()
        return f"v{hashlib.sha256(joined).hexdigest()[:10]}" if names else ""

    return [code(cell) for cell in cells]
