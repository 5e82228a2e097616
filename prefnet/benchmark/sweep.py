"""Simulated studies over a grid of settings, kept in one CSV that can be continued."""

from __future__ import annotations

import csv
import hashlib
import io
import itertools
import json
import re
import time
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

from prefnet import benchmark, storage
from prefnet.benchmark.workers import Failure, run_all
from prefnet.exports import csv_text
from prefnet.user_code import resolved
from solvers import checks, limits
from solvers.errors import PrefnetError, listing, quote, suggest
from solvers.formats.toml import parse_toml
from solvers.reading.text import decode, read_bytes

Cell = dict[str, Any]

# Each key of the grid, its column, and its default.
_AXES: dict[str, tuple[str, Any]] = {
    "methods": ("method", "ensemble"),
    "architectures": ("architecture", None),
    "trainers": ("trainer", None),
    "value_functions": ("value_function", "l2"),
    "sizes": ("size", "3x5x6"),
    "weights": ("weights", "random"),
    "noise": ("noise", 0.0),
    "feedback": ("feedback", None),
    "rounds": ("rounds", None),
    "candidates": ("candidates", None),
    "max_iter": ("max_iter", None),
    "device": ("device", None),
    "seeds": ("seed", 0),
}
_SETTINGS = [column for column, _ in _AXES.values()]
_COLUMNS = [*_SETTINGS, "status", "quality", "questions", "solves", "seconds", "error"]
_MOST_CELLS = 100_000


class Sweep:
    def __init__(self, grid: Path, out: Path) -> None:
        text = decode(read_bytes(grid), grid)
        try:
            self.cells = _cells(parse_toml(text))
        except PrefnetError as error:
            raise PrefnetError(f"{grid}: {error}") from None
        self.out, self.rows = out, _earlier_rows(out)

    def pending(self) -> list[Cell]:
        """The cells that have not run, or have failed."""
        return [cell for cell in self.cells if self.rows.get(_key(cell), {}).get("status") != "ok"]

    def run(self, *, workers: int | None, scheduler: str | None, logdir: Path | None) -> None:
        cells = self.pending()
        self._write()
        runner = partial(_run_cell, logdir and logdir.resolve())
        for index, result in run_all(runner, cells, workers=workers, scheduler=scheduler):
            if isinstance(result, Failure):
                result = {"status": "failed", "error": " ".join(result.message.split())}
            key = _key(cells[index])
            self.rows[key] = dict(zip(_SETTINGS, key, strict=True)) | result
            self._write()

    def _write(self) -> None:
        """In the grid's order, whatever order the cells finished in; rows of other grids stay."""
        keys = dict.fromkeys([*map(_key, self.cells), *self.rows])
        rows = [[self.rows[key].get(c, "") for c in _COLUMNS] for key in keys if key in self.rows]
        storage.write_atomically(self.out, csv_text([_COLUMNS, *rows]).encode())

    def summary(self) -> tuple[list[str], list[list[str]]]:
        """A header and rows: quality over the seeds, by the settings that vary."""
        keys = [_key(cell) for cell in self.cells]
        varying = [i for i in range(len(_SETTINGS) - 1) if len({key[i] for key in keys}) > 1] or [0]
        qualities = defaultdict(list)
        for key in keys:
            if self.rows.get(key, {}).get("status") == "ok":
                qualities[tuple(key[i] for i in varying)].append(float(self.rows[key]["quality"]))
        rows = [
            [*settings, f"{sum(values) / len(values):.2f}", f"{min(values):.2f}", str(len(values))]
            for settings, values in qualities.items()
        ]
        return [*(_SETTINGS[i] for i in varying), "mean quality", "worst", "runs"], rows


def _cells(grid: dict[str, Any]) -> list[Cell]:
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
    axes["size"] = [_size(size) for size in axes["size"]]
    for column in ("rounds", "candidates", "max_iter", "seed"):
        for count in (value for value in axes[column] if value is not None):
            checks.whole(count, column, 0)
    for name in axes["value_function"]:
        checks.one_of(name, "value function", benchmark.VALUE_FUNCTIONS)
    cells = (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    return list({_key(cell): cell for cell in cells}.values())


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


def _key(cell: Cell) -> tuple[str, ...]:
    """The cell's settings as the CSV shows them."""
    values = (cell[column] for column in _SETTINGS)
    return tuple(
        "" if v is None else v if isinstance(v, str) else json.dumps(v, default=str) for v in values
    )


def _earlier_rows(out: Path) -> dict[tuple[str, ...], dict[str, Any]]:
    if not out.exists():
        return {}
    reader = csv.DictReader(io.StringIO(decode(read_bytes(out), out)))
    if reader.fieldnames not in (None, _COLUMNS):
        raise PrefnetError(f"{out} exists and is not a sweep's table. Choose another --out.")
    return {_key(row): row for row in reader if None not in row.values()}


def _run_cell(logdir: Path | None, cell: Cell) -> dict[str, Any]:
    from prefnet.learning.tensorboard import Log

    started = time.perf_counter()
    options = {
        name: cell[name]
        for name in ("trainer", "feedback", "rounds", "candidates", "max_iter", "device")
    }
    architecture = cell["architecture"]
    options |= architecture if isinstance(architecture, dict) else {"model": architecture}
    if isinstance(options.get("model"), str):
        options["model"] = resolved(options["model"], "architecture")
    name = hashlib.sha256(repr(_key(cell)).encode()).hexdigest()[:8]
    folder = logdir and logdir / f"{cell['value_function']}-{cell['size']}-{name}"
    objectives, constraints, variables = map(int, cell["size"].split("x"))
    problem = benchmark.random_problem(objectives, constraints, variables, cell["seed"])
    value = benchmark.value_function(cell["value_function"], problem, cell["weights"], cell["seed"])
    trial = benchmark.run_trial(
        problem, value, cell["method"], cell["seed"], noise=cell["noise"], logdir=folder, **options
    )
    scores = {
        "quality": round(trial.quality, 6),
        "questions": trial.questions,
        "solves": trial.solves,
    }
    if folder:
        log = Log(folder)
        log.sweep_cell(
            {n: text for n, text in zip(_SETTINGS, _key(cell), strict=True) if text}, scores
        )
        log.close()
    return {"status": "ok", **scores, "seconds": round(time.perf_counter() - started, 2)}
