"""Simulated studies and cross-validations over a grid, kept in one CSV that can be continued."""

from __future__ import annotations

import csv
import hashlib
import io
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import sem

from prefnet import storage
from prefnet.benchmark.cell import run_cell
from prefnet.benchmark.grid import SETTINGS, Cell, cells_of, code_of, key_of
from prefnet.benchmark.populations import families
from prefnet.benchmark.pretraining import pretrained_models
from prefnet.benchmark.workers import Failure, run_all
from prefnet.exports import csv_text
from solvers.checks import Array
from solvers.errors import PrefnetError
from solvers.formats.toml import parse_toml
from solvers.reading.text import decode, read_bytes

_SCORES = ["status", "quality", "questions", "solves", "seconds", "error", "quality_by_round"]
_SCORES += ["held_out_loss", "held_out_loss_error", "hit_rate", "rank_correlation", "parameters"]
# "code" is a digest of the user's own files in a cell. A row with another one is out of date.
_COLUMNS = [*SETTINGS, "code", *_SCORES]
_LONGEST_NAME = 200  # of a folder
_NEEDED = {"method", "seed", "status", "quality"}  # what every version's table has


class Sweep:
    def __init__(self, grid: Path, out: Path) -> None:
        text = decode(read_bytes(grid), grid)
        try:
            self.cells = cells_of(parse_toml(text))
        except PrefnetError as error:
            raise PrefnetError(f"{grid}: {error}") from None
        self.out, self.rows = out, _earlier_rows(out)
        self._codes = dict(zip(map(key_of, self.cells), code_of(self.cells), strict=True))

    def pending(self) -> list[Cell]:
        """The cells that have not run, have failed, or whose own code has been edited since."""
        return [cell for cell in self.cells if not self._is_done(key_of(cell))]

    def _is_done(self, key: tuple[str, ...]) -> bool:
        row = self.rows.get(key, {})
        return bool(row.get("status") == "ok" and row.get("code", "") == self._codes[key])

    def run(self, *, workers: int | None, scheduler: str | None, logdir: Path | None) -> None:
        cells = self.pending()
        self._write()
        logdir = logdir and logdir.resolve()
        pool: dict[str, Any] = {"workers": workers, "scheduler": scheduler}
        models = pretrained_models(cells, self.out.with_suffix(".pretrained"), logdir, **pool)
        tasks = []
        for cell, model in zip(cells, models, strict=True):
            if isinstance(model, Failure):
                self._keep(cell, model)
            else:
                tasks.append((cell, self._codes[key_of(cell)], model))
        for index, result in run_all(partial(run_cell, logdir), tasks, **pool):
            self._keep(tasks[index][0], result)
        if logdir and tasks:
            self._log_means(logdir)

    def _keep(self, cell: Cell, result: dict[str, Any] | Failure) -> None:
        if isinstance(result, Failure):
            result = {"status": "failed", "error": " ".join(result.message.split())}
        key = key_of(cell)
        self.rows[key] = dict(zip(SETTINGS, key, strict=True), code=self._codes[key]) | result
        self._write()

    def _log_means(self, logdir: Path) -> None:
        """A run for each group of several cells, with its mean quality by round."""
        from prefnet.learning.tensorboard import Log

        for name, qualities in self.curves().items():
            if len(qualities) > 1:
                digest = hashlib.sha256(name.encode()).hexdigest()[:8]
                words = "-".join(re.findall(r"\w+", name, re.ASCII))[:_LONGEST_NAME]
                log = Log(logdir / f"mean-{words}-{digest}", 0)
                for answered, quality in enumerate(qualities.mean(axis=0).tolist(), 1):
                    log.scalar("sweep/mean_quality", quality, answered)
                log.close()

    def seen_in_pretraining(self) -> list[str]:
        """The value functions of cells whose model was pretrained on people of the same kind."""
        seen = set()
        for cell in self.cells:
            if given := cell["pretrain"]:
                values = None if given is True else given.get("values")
                seen |= {cell["value_function"]} & set(families(values))
        return sorted(seen)

    def _write(self) -> None:
        """Write the rows in the grid's order, followed by any rows of other grids."""
        keys = dict.fromkeys([*map(key_of, self.cells), *self.rows])
        rows = [[self.rows[key].get(c, "") for c in _COLUMNS] for key in keys if key in self.rows]
        storage.write_atomically(self.out, csv_text([_COLUMNS, *rows]).encode())

    def _groups(self, of_data: bool) -> tuple[list[str], dict[tuple[str, ...], list[Cell]]]:
        """The settings that vary, seeds aside, and the finished rows for each of their values."""
        cells = [cell for cell in self.cells if (cell["data"] is not None) == of_data]
        keys = list(map(key_of, cells))
        varying = [i for i in range(len(SETTINGS) - 1) if len({key[i] for key in keys}) > 1]
        varying = varying or [SETTINGS.index("data" if of_data else "method")]
        files = [cell["data"]["path"] for cell in cells if of_data]
        # A file's name is enough, unless it is read in several ways.
        is_short = len(set(files)) == len({key[SETTINGS.index("data")] for key in keys})
        groups = defaultdict(list)
        for cell, key in zip(cells, keys, strict=True):
            shown = key_of(cell | {"data": cell["data"]["path"]}) if is_short else key
            if not of_data and cell["pretrain"] in (True, None):
                word = "pretrained" if cell["pretrain"] else "not pretrained"
                shown = key_of(cell | {"pretrain": word})
            if self._is_done(key):
                groups[tuple(shown[i] for i in varying)].append(self.rows[key])
        return [SETTINGS[i] for i in varying], groups

    def summaries(self) -> Iterator[tuple[list[str], list[list[str]]]]:
        """Headers and rows: quality, and then held-out loss, by the settings that vary."""
        for column, worst, digits in (("quality", min, 2), ("held_out_loss", max, 4)):
            names, groups = self._groups(of_data=column != "quality")
            rows = []
            for settings, runs in groups.items():
                scores = [float(run[column]) for run in runs]
                figures = [f"{figure:.{digits}f}" for figure in (np.mean(scores), worst(scores))]
                error = f"{sem(scores):.{digits}f}" if len(scores) > 1 else ""
                rows.append([*settings, *figures, str(len(runs)), error])
            if rows:
                heading = "mean quality" if column == "quality" else "mean held-out loss"
                yield [*names, heading, "worst", "runs", "standard error"], rows

    def curves(self) -> dict[str, Array]:
        """Each group's quality (runs, rounds). A run that ended early keeps its last figure."""
        curves = {}
        for settings, runs in self._groups(of_data=False)[1].items():
            if rounds := [r for run in runs if (r := run.get("quality_by_round", "").split())]:
                longest = max(map(len, rounds))
                padded = [run + run[-1:] * (longest - len(run)) for run in rounds]
                curves[", ".join(filter(None, settings))] = np.array(padded, dtype=float)
        return curves


def _earlier_rows(out: Path) -> dict[tuple[str, ...], dict[str, Any]]:
    if not out.exists():
        return {}
    reader = csv.DictReader(io.StringIO(decode(read_bytes(out), out)))
    if reader.fieldnames and not _NEEDED <= set(reader.fieldnames) <= set(_COLUMNS):
        raise PrefnetError(f"{out} exists and is not a sweep's table. Choose another --out.")
    return {key_of(row): row for row in reader if None not in row.values()}
