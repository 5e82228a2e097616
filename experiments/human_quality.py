"""The parts of `experiments.quality` in which simulated people answer as people do."""

from __future__ import annotations

import importlib.util
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from experiments.common import print_table, run
from experiments.human_trials import DISTANCES, PAIRS, Person, Run, measured, measured_gp

FIVES = "rounding=5"
# Every default was set on these and on `PAIRED`, with seeds from 100.
TUNED_ON = {
    "rounds to fives": Person(FIVES),
    "half afresh, shifts of 5, 5% slips": Person("human"),
    "settles over two rounds": Person(f"{FIVES}, settling=0.5"),
    "rankings, 7% slips": Person("slips=0.07", "ranking"),
    "favourites, 7% slips": Person("slips=0.07", "choice"),
    "cut-off": Person(FIVES, values=("cut-off",), rows=600),
    "either/or": Person(FIVES, values=("either-or",), rows=600),
    "exact ratings, no noise": Person("", noise=0),
}
HELD_OUT = {
    "spreads each round afresh": Person(f"{FIVES}, relative=1"),
    "shifts of 8": Person(f"{FIVES}, shift=8"),
    "7% slips": Person(f"{FIVES}, slips=0.07"),
    "rates by rank": Person(f"{FIVES}, by_rank=1"),
    "ignores an objective": Person(f"{FIVES}, ignores=0"),
    "one ruling objective": Person("human", values=("ruling",), rows=600),
    "loss aversion": Person("human", values=("loss-averse",), rows=600),
    "Choquet integral": Person("human", values=("choquet",), rows=600),
}
PAIRED = Person("", "pairs", rows=1000)
_HONESTY = ("left to gain", "true loss", "rates given", "ranges that hold")


def with_error(values: Sequence[float] | Any, digits: int = 2) -> str:
    """The mean and its standard error."""
    if len(values) < 2:
        return "–"
    error = np.std(values, ddof=1) / len(values) ** 0.5
    return f"{np.mean(values):.{digits}f} ± {error:.{digits}f}"


def _runs(person: Person, method: str, arguments: Namespace) -> list[Run]:
    if method not in arguments.methods or (method == "ffann" and person.feedback != "ratings"):
        return []
    # One answer can decide a study of few judgments, so those need more runs.
    count = arguments.runs * (2 if person.feedback in ("choice", "pairs") else 1)
    return [Run(person, seed, method) for seed in range(count)]


def habits(arguments: Namespace) -> None:
    people = TUNED_ON | HELD_OUT
    tasks = [r for p in people.values() for m in arguments.methods for r in _runs(p, m, arguments)]
    # Runs on one problem follow each other, so that its ranges are found once.
    results = run(measured, sorted(tasks, key=lambda task: task.seed), arguments)

    def column(person: Person, figure: str, method: str = "ensemble") -> list[Any]:
        return [results[task][figure] for task in _runs(person, method, arguments)]

    for title, group in (("People used in tuning", TUNED_ON), ("People held out", HELD_OUT)):
        rows = [
            [
                name,
                with_error(column(person, "quality")),
                f"{min(column(person, 'quality')):.1f}",
                *(with_error(column(person, "quality", m)) for m in ("ffann", "tchebycheff")),
                *(with_error(column(person, figure)) for figure in ("round one", "no questions")),
            ]
            for name, person in group.items()
        ]
        header = (
            "ensemble",
            "its worst run",
            "ffann",
            "tchebycheff",
            "best of round one",
            "no questions",
        )
        print_table(f"{title}: mean quality ± standard error", ("simulated person", *header), rows)
    rows = [
        [name, *_honesty(results, _runs(person, "ensemble", arguments))]
        for name, person in people.items()
    ]
    print_table("What ensemble claims", ("simulated person", *_HONESTY), rows)


def _honesty(results: dict[Run, Any], tasks: list[Run]) -> list[str]:
    """Rates count only for values that have slopes everywhere: not L∞, nor the foreign ones."""
    claimed, lost = (np.mean([results[t][figure] for t in tasks]) for figure in ("claimed", "lost"))
    smooth = [results[t] for t in tasks if t.value in DISTANCES[:3]]
    held = [holds for result in smooth for holds in result["held"]]
    given = f"{len(held)} of {sum(result['rates'] for result in smooth)}" if smooth else "–"
    return [f"{claimed:.2%}", f"{lost:.2%}", given, f"{np.mean(held):.0%}" if held else "–"]


def pairs(arguments: Namespace) -> None:
    tasks = _runs(PAIRED, "ensemble", arguments)
    results = run(measured, tasks, arguments)
    curves = {"ensemble": [results[task]["by round"] for task in tasks]}
    if importlib.util.find_spec("botorch"):
        theirs = run(measured_gp, [task._replace(method="botorch") for task in tasks], arguments)
        curves["PairwiseGP with EUBO, best of all rows"] = [r["any"] for r in theirs.values()]
        curves["the same, best of the rows shown"] = [r["shown"] for r in theirs.values()]
    else:
        print('\nSkipped BoTorch: install the "benchmarks" extra.')
    ours, counts = np.array(curves["ensemble"])[:, -1], (5, 10, PAIRS)
    rows = [
        [
            name,
            *(with_error(curve[:, n - 1]) for n in counts),
            "–" if name == "ensemble" else with_error(ours - curve[:, -1]),
        ]
        for name, curve in zip(curves, map(np.array, curves.values()), strict=True)
    ]
    rows.append(
        ["no questions", *[with_error([r["no questions"] for r in results.values()])] * 3, "–"]
    )
    header = ("method", *(f"after {n} pairs" for n in counts), "ensemble's lead, run by run")
    print_table("Pairs on tables of 1,000 rows: mean quality ± standard error", header, rows)
    print_table("Its claims after those pairs", _HONESTY, [_honesty(results, tasks)])
