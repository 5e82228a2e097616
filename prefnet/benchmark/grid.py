"""A sweep's grid, as the cells that it stands for."""

from __future__ import annotations

import hashlib
import itertools
import json
import re
from functools import cache
from pathlib import Path
from typing import Any

from prefnet.benchmark.habits import Habits
from prefnet.benchmark.values import VALUE_FUNCTIONS
from prefnet.user_code import is_reference, source_digest
from solvers import checks, limits
from solvers.errors import PrefnetError, listing, quote, suggest

Cell = dict[str, Any]

# Each key of the grid, its column, and its default.
_AXES: dict[str, tuple[str, Any]] = {
    "methods": ("method", "ensemble"),
    "architectures": ("architecture", None),
    "trainers": ("trainer", None),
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
    "seeds": ("seed", 0),
}
SETTINGS = [column for column, _ in _AXES.values()]
_MOST_CELLS = 100_000


def cells_of(grid: dict[str, Any]) -> list[Cell]:
    if not grid:
        raise PrefnetError(f"the grid is empty; its keys are {listing(_AXES, len(_AXES))}.")
    for key in grid:
        if key not in _AXES:
            raise PrefnetError(f"unknown key {quote(key)}. {suggest(key, _AXES)}")
    if checks.is_whole(grid.get("seeds")):
        grid["seeds"] = list(range(checks.whole(grid["seeds"], "seeds", 1, _MOST_CELLS)))
    axes, count = {}, 1
    for key, (column, default) in _AXES.items():
        given = grid.get(key, default)
        axes[column] = given if isinstance(given, list) else [given]
        count *= len(axes[column])
        if not axes[column]:
            raise PrefnetError(f"{key} is empty.")
    limits.check_limit(count, _MOST_CELLS, "cells")
    if "problems" in grid and "sizes" in grid:
        raise PrefnetError("give problems or sizes, which stand for random problems, but not both.")
    axes["size"] = [None] if "problems" in grid else [_size(size) for size in axes["size"]]
    for column in ("rounds", "candidates", "max_iter", "seed"):
        for count in (value for value in axes[column] if value is not None):
            checks.whole(count, column, 0)
    for name in axes["value_function"]:
        if not is_reference(name):
            checks.one_of(name, "value function", VALUE_FUNCTIONS)
    for person in axes["person"]:
        if not is_reference(person):
            Habits.of(person)
    cells = (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    return list({key_of(cell): cell for cell in cells}.values())


def _size(size: Any) -> str:
    text = (
        "x".join(map(str, size))
        if isinstance(size, list)
        else re.sub(r"\s*[xX×]\s*", "x", str(size))
    )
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
    """For each cell, a digest of the user's own modules and problem file, or "" if it has none."""

    @cache
    def digest(name: str) -> str:
        if is_reference(name):
            return source_digest(name)
        return hashlib.sha256(Path(name).read_bytes()).hexdigest() if Path(name).is_file() else ""

    def code(cell: Cell) -> str:
        entries = [e for v in cell.values() for e in (v.values() if isinstance(v, dict) else [v])]
        names = [entry for entry in entries if is_reference(entry)]
        if problem := cell["problem"]:
            names.append(str(problem.get("path") if isinstance(problem, dict) else problem))
        # The letter keeps a spreadsheet from reading it as a number.
        joined = "".join(map(digest, names)).encode()
        return f"v{hashlib.sha256(joined).hexdigest()[:10]}" if names else ""

    return [code(cell) for cell in cells]
