"""`prefnet.front` against the published fronts of public instances."""

from __future__ import annotations

import time
from argparse import Namespace
from fractions import Fraction
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

import prefnet
from experiments.common import command_line, data_files, print_table, read_knapsack, run
from solvers.checks import Array


def published(path: Path) -> tuple[prefnet.Problem, Array]:
    """The problem that goes with a file of answers, and the front (n, k) in that file."""
    if path.suffix == ".in":
        return read_knapsack(path)
    lines = path.read_text().partition("---")[0].splitlines()
    if path.suffix == ".res":
        rows = [line.split()[1:] for line in lines if line.startswith("V")]
    else:
        rows = [line.split() for line in lines if "\t" in line]
    problem = prefnet.load_problem(path.with_suffix(f".{path.parent.name}"))
    return problem, np.array([[float(Fraction(word)) for word in row] for row in rows])


def compared(name: str) -> list[object]:
    (problem, truth), start = published(Path(name)), time.process_time()
    found = prefnet.front(problem)
    matches = int((cdist(found.z, truth, "chebyshev").min(axis=1) < 1e-6).sum())
    label = "whole" if found.is_complete else "sample"
    return [
        len(problem.objectives),
        len(truth),
        len(found),
        matches,
        label,
        round(time.process_time() - start),
    ]


def main(arguments: Namespace) -> None:
    patterns = ("knapsack/*.in", "lp/*.out", "mop/*.out", "vlp/*.res")
    files = [path for pattern in patterns for path in data_files(arguments.data, pattern)]
    results = run(compared, map(str, files), arguments)
    header = (
        "instance",
        "objectives",
        "published",
        "found",
        "of them published",
        "label",
        "seconds",
    )
    print_table("Fronts", header, [[path.stem, *results[str(path)]] for path in files])


if __name__ == "__main__":
    main(command_line(__doc__).parse_args())
