"""The time that the page takes to show a table of 100,000 rows, beside that of reading it."""

from __future__ import annotations

import csv
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl

from experiments.common import print_table
from prefnet import Problem
from prefnet.ui.web.columns import ColumnPicker

_ROWS = 100_000
_REPEATS = 3
_HEADER = ["Product", "Price", "Weight", "Battery", "Rating", "Shop"]
_ROLES: dict[str, Any] = {"maximize": ["Battery", "Rating"], "minimize": ["Price", "Weight"]}
_ROLES |= {"label": "Product", "categories": ["Shop"], "missing": "keep", "skip_bad_rows": True}


def _rows(is_messy: bool) -> list[list[Any]]:
    """A messy table has units, blanks, prices on request, section headings and a total."""
    rng = np.random.default_rng(0)
    rows: list[list[Any]] = []
    for i, (price, weight, battery, rating) in enumerate(rng.random((_ROWS, 4)).tolist()):
        values = [
            round(3000 * price, 2),
            round(3 * weight, 2),
            round(20 * battery),
            round(5 * rating, 1),
        ]
        if is_messy:
            cost = "POA" if i % 997 == 0 else f"€{values[0]:,.2f}"
            mass = f"{values[1]} kg" if values[1] >= 1 else f"{1000 * values[1]:.0f} g"
            rows += [[f"Section {i}", *[""] * 5]] * (i % 10_000 == 0)
            rows.append(
                [
                    f"Item {i}",
                    cost,
                    mass,
                    f"{values[2]} h" * (i % 50 > 0),
                    values[3],
                    f"Shop {i % 9}",
                ]
            )
        else:
            rows.append([f"Item {i}", *values, f"Shop {i % 9}"])
    return [_HEADER, *rows, *[["Total", "€1", "1 kg", "1 h", 1, ""]] * is_messy]


def _written(path: Path, rows: list[list[Any]]) -> Path:
    if path.suffix == ".csv":
        with path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    else:
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
        book.save(path)
    return path


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _measured(path: Path) -> list[float]:
    def never_begun(*_: Any) -> Any:
        raise AssertionError("only the preview is timed")

    pairs = [
        (
            _seconds(lambda: Problem.from_table(path, **_ROLES)),
            _seconds(lambda: ColumnPicker(path, never_begun).page()),
        )
        for _ in range(_REPEATS)
    ]
    reading, preview = np.median(pairs, axis=0).tolist()
    return [reading, preview, preview / reading]


def main() -> None:
    cases = [("plain.csv", False), ("messy.csv", True), ("plain.xlsx", False)]
    with tempfile.TemporaryDirectory() as folder:
        rows = [[name, *_measured(_written(Path(folder, name), _rows(m)))] for name, m in cases]
    print_table("CPU seconds", ("file", "from_table", "preview", "ratio"), rows)


if __name__ == "__main__":
    main()
