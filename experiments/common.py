"""What the experiments share: their command line, parallel runs and Markdown tables."""

from __future__ import annotations

import argparse
import importlib
import json
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from prefnet.benchmark.workers import Failure, run_all
from solvers.checks import Array
from solvers.problem import Problem

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def command_line(
    description: str | None, parts: Sequence[str] = (), problems: int | None = None
) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--workers", type=int, help="local processes; by default one a core")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument(
        "--keep", type=Path, metavar="FILE", help="keep runs here, and skip those it holds"
    )
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of public data")
    if parts:
        parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    if problems:
        parser.add_argument("--problems", type=int, default=problems, help="runs in a cell")
    return parser


def run(
    function: Callable[[Any], Any], tasks: Iterable[Any], arguments: argparse.Namespace
) -> dict[Any, Any]:
    """Each task's result, which must be plain data. Any failure ends the experiment."""
    if function.__module__ == "__main__" and (script := sys.modules["__main__"].__spec__):
        # Workers get a script's functions by value, without the rest of it. Its twin goes by name.
        function = getattr(importlib.import_module(script.name), function.__name__)
    tasks, kept = list(dict.fromkeys(tasks)), {}
    if arguments.keep and arguments.keep.exists():
        kept = dict(map(json.loads, arguments.keep.read_text().splitlines()))
    pending, failures = [task for task in tasks if repr(task) not in kept], []
    for index, result in run_all(
        function, pending, workers=arguments.workers, scheduler=arguments.scheduler
    ):
        if isinstance(result, Failure):
            failures.append(f"{pending[index]}: {result.message}")
            continue
        kept[repr(pending[index])] = result
        if arguments.keep:
            with arguments.keep.open("a") as file:
                print(json.dumps([repr(pending[index]), result]), file=file)
    if failures:
        raise SystemExit("\n".join(["These runs failed:", *failures]))
    return {task: kept[repr(task)] for task in tasks}


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print(
            "| " + " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in row) + " |",
            flush=True,
        )


def data_files(folder: Path, pattern: str) -> list[Path]:
    files = sorted(folder.glob(pattern))
    if not files:
        print(f"\nSkipped: there is no {pattern} in {folder}; see --data.")
    return files


def read_knapsack(path: Path) -> tuple[Problem, Array]:
    """A file of the mobkp-instances collection: the problem, and its published front (n, k)."""
    items, k, capacity, *numbers = map(int, path.read_text().split())
    table = np.reshape(numbers[: items * (k + 1)], (items, k + 1))
    front = np.reshape(numbers[items * (k + 1) + 1 :], (-1, k)).astype(float)
    problem = Problem.linear(
        table[:, 1:].T, table[:, :1].T, [capacity], bounds=(0, 1), integer=True
    )
    return problem, front
