"""How often the 80% ranges of `fit` and of a study hold the truth, on simulated people."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np

from experiments import study_claims
from experiments.common import command_line, print_table, run
from experiments.simulated_surveys import Cell, covered

# Each is run as it stands and as a wrong model's, under the name of what `fit` makes of it.
SURVEYS = {
    "`logit`, 150 choices": Cell("logit", 1, 150),
    "`logit`, 30 people × 10": Cell("logit", 30, 10),
    "`tastes`, 150 choices": Cell("auto", 1, 150),
    "`tastes`, 25 people × 10": Cell("auto", 25, 10),
    "`concave`, 120 pairs": Cell("auto", 1, 120, is_plain=True),
    "`concave`, 40 ratings": Cell("auto", 1, 40, is_plain=True, is_rated=True),
    "`concave`, 20 people × 12 ratings": Cell("auto", 20, 12, is_plain=True, is_rated=True),
    "own module, 120 pairs": Cell("own module", 1, 120, is_plain=True),
    "own linear `Utility`, 300 choices": Cell("linear Utility", 1, 300),
    "`mlp`, 30 people × 10": Cell("mlp", 30, 10),
}
SLOW_SURVEYS = {
    "the default, 400 choices": Cell("auto", 1, 400),
    "`tastes`, 20 people × 12 ratings": Cell("auto", 20, 12, is_rated=True),
    "`attention`, 300 choices": Cell("attention", 1, 300),
    "own `Utility` with `latent`, 25 people × 10": Cell("latent Utility", 25, 10),
}


def share_held(ranges: list[list[bool]]) -> str:
    """With its standard error, for which a data set counts as one."""
    held, given = np.array([[sum(own), len(own)] for own in ranges]).T
    share = held.sum() / max(1, given.sum())
    return f"{share:.0%} ± {100 * np.linalg.norm(held - share * given) / max(1, given.sum()):.0f}"


def _figures(results: list[dict[str, Any]]) -> list[str]:
    unwarned = [own for own in results if not own["warnings"]]
    shares = (share_held([own[kind] for own in unwarned]) for kind in ("part-worths", "prices"))
    return [*(shares if unwarned else "––"), f"{1 - len(unwarned) / len(results):.0%}"]


def _print_surveys(cells: dict[str, Cell], arguments: Namespace) -> None:
    seeds = range(arguments.problems)
    both = {name: (cell, cell._replace(is_wrong=True)) for name, cell in cells.items()}
    tasks = [(cell, seed) for seed in seeds for pair in both.values() for cell in pair]
    results = run(covered, tasks, arguments)
    rows = [
        [name, *(text for cell in pair for text in _figures([results[cell, s] for s in seeds]))]
        for name, pair in both.items()
    ]
    columns = ("part-worths", "willingness to pay", "warned")
    header = ("model and data", *columns, *(f"wrong model: {own}" for own in columns))
    print_table("Ranges that hold the truth, of fits with no warning", header, rows)


def print_studies(arguments: Namespace) -> None:
    values = study_claims.VALUES
    cells = {
        (problem, person): [
            study_claims.Run(problem, person, values[seed % len(values)], seed)
            for seed in range(arguments.problems)
        ]
        for problem in ("table", "linear")
        for person in study_claims.PEOPLE
    }
    tasks = sorted((own for runs in cells.values() for own in runs), key=lambda own: own.seed)
    results = run(study_claims.measured, tasks, arguments)
    rows = []
    for names, runs in cells.items():
        found = [results[own] for own in runs]
        held_out = [results[own]["held"] for own in runs if own.value in values[4:]]
        given = sum(len(own["held"]) for own in found) / sum(own["rates"] for own in found)
        gains = (f"{np.mean([own[key] for own in found]):.2%}" for key in ("claimed", "lost"))
        held = share_held([own["held"] for own in found])
        rows.append([*names, f"{given:.0%}", held, share_held(held_out), *gains])
    header = ("problem", "person", "rates given", "ranges that hold", "with held-out values")
    print_table("What a study claims", (*header, "left to gain", "true loss"), rows)


if __name__ == "__main__":
    parser = command_line(__doc__, ["surveys", "slow-surveys", "studies"], problems=100)
    chosen = parser.parse_args()
    for part in chosen.parts:
        if part == "studies":
            print_studies(chosen)
        else:
            _print_surveys(SURVEYS if part == "surveys" else SLOW_SURVEYS, chosen)
