"""Architectures that were pretrained once, beside the default, on people of other kinds."""

from __future__ import annotations

import tempfile
import time
from argparse import Namespace
from pathlib import Path

import numpy as np

from experiments.common import command_line, print_table, run
from experiments.earlier import RELEASE, run_at
from experiments.human_quality import with_error
from experiments.learner_trials import Run, architecture, column, measured
from experiments.pretrained_real import real_people
from prefnet import benchmark, fit

ARCHITECTURES = ("Perceptron", "Bilinear", "Gated")
HELD_OUT = ("ruling", "loss-averse", "choquet", "cobb-douglas")
_OBJECTIVES, _ROWS = 4, 600


def pretrain(task: tuple[str, str]) -> float:
    """The CPU seconds that it takes, the making of the population included."""
    name, path = task
    started = time.process_time()
    model = fit(benchmark.population(_OBJECTIVES), architecture(name))
    seconds = time.process_time() - started
    model.save(path)
    return seconds


def simulated(arguments: Namespace) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.keep.resolve().parent if arguments.keep else Path(temporary)
        paths = {name: str(folder / f"{name}.model.json") for name in ARCHITECTURES}
        training = run(pretrain, paths.items(), arguments)
        for title, rows in (("Tables", _ROWS), ("Linear problems", 0)):
            seeds = range(arguments.runs)
            runs = [Run(_OBJECTIVES, rows, seed, HELD_OUT[seed % len(HELD_OUT)]) for seed in seeds]
            _compare(title, runs, paths, arguments)
    costs = [[name, f"{seconds:.0f}"] for (name, _), seconds in training.items()]
    print_table("Pretraining", ("architecture", "CPU seconds"), costs)


def _compare(title: str, runs: list[Run], paths: dict[str, str], arguments: Namespace) -> None:
    fewer = runs[: max(48, len(runs) // 2)]
    cells = {"the default": runs}
    for name, path in paths.items():
        own = runs if name == ARCHITECTURES[0] else fewer
        cells[f"`{name}`, pretrained"] = [
            r._replace(architecture=name, pretrained=path) for r in own
        ]
    cells["`Perceptron`, from scratch"] = [r._replace(architecture="Perceptron") for r in fewer]
    cells["no questions"] = [r._replace(rounds=0) for r in runs]
    # In turns, so that a change in the machine's speed falls on all alike.
    tasks = sorted((own for cell in cells.values() for own in cell), key=lambda own: own.seed)
    results = run(measured, tasks, arguments)
    earlier = run_at(arguments.against, measured, fewer, arguments)
    found = {name: (results, cell) for name, cell in cells.items()}
    found[f"the default of {arguments.against}"] = (earlier, fewer)
    default, seconds = column(results, runs), column(earlier, fewer, "seconds").mean()
    rows = []
    for name, (source, cell) in found.items():
        qualities, spent = column(source, cell), column(source, cell, "seconds").mean()
        waits = [wait for own in cell for wait in source[own]["waits"]]
        rows.append(
            [
                name,
                len(cell),
                with_error(qualities, 1),
                "–" if cell is runs else with_error(qualities - default[: len(cell)], 1),
                f"{spent:.1f} ({spent / seconds:.2f})",
                f"{np.median(waits):.2f}" if waits else "–",
                int(column(source, cell, "unlike").sum()) if cell[0].pretrained else "–",
            ]
        )
    header = ("learner", "runs", "quality", "less the default, paired", "CPU seconds (ratio)")
    print_table(title, (*header, "median wait, s", "called unlike"), rows)


PARTS = {"simulated": simulated, "real": real_people}

if __name__ == "__main__":
    parser = command_line(__doc__, list(PARTS))
    parser.add_argument("--runs", type=int, default=72, help="of the default and the perceptron")
    parser.add_argument("--against", default=RELEASE, help="the commit to compare with")
    chosen = parser.parse_args()
    for part in chosen.parts:
        PARTS[part](chosen)
