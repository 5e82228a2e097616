"""Studies of tables with simulated people who are as noisy as real ones, and with careful ones."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np

from experiments.common import command_line, print_table, run
from experiments.human_quality import with_error
from experiments.noisy_trials import Run, measured
from prefnet.benchmark.habits import Habits

PEOPLE = {"typical": "typical", "careful": "noise=0.02, human"}
FEEDBACK = ("ratings", "ranking", "best-worst", "choice")
# Each part's values, people and kinds of feedback. Defaults were chosen with the last family, and
# with L1, L2, L∞ and exponential values of Dirichlet(2) weights, all on seeds from 100.
PARTS = {
    "usual": (("linear", "cubic", "square-root", "largest"), PEOPLE, FEEDBACK),
    "held-out": (("ruling", "loss-averse", "choquet", "cobb-douglas"), ["typical"], FEEDBACK),
    "uneven": (
        tuple(f"uneven {name}" for name in ("l1", "l2", "loss-averse", "cobb-douglas")),
        ["typical"],
        ["ratings", "choice"],
    ),
    "either-or": (("close-either-or",), PEOPLE, ["ratings"]),
}
METHODS = ("ensemble", "tchebycheff", "nimbus", "no questions", "bayesian")
_SMOOTH = ("linear", "cubic", "square-root", "cobb-douglas")  # whose rates are defined everywhere


def _runs(
    values: tuple[str, ...], habits: str, feedback: str, method: str, count: int
) -> list[Run]:
    feedback = "" if method in ("nimbus", "no questions") else feedback
    return [Run(values[n % len(values)], habits, feedback, n, method) for n in range(count)]


def _claims(results: dict[Run, Any], runs: list[Run]) -> list[str]:
    def column(figure: str) -> list[Any]:
        return [results[own][figure] for own in runs]

    smooth = [results[own] for own in runs if own.value in _SMOOTH]
    held = [holds for result in smooth for holds in result["held"]]
    errors = np.array(column("noise")) / Habits.of(runs[0].habits).noise
    low, high = (0.75, 1.25) if runs[0].feedback == "ratings" else (0.5, 2)
    return [
        f"{np.median(column('noise')):.1%} ({np.mean((low <= errors) & (errors <= high)):.0%})",
        f"{len(held)} of {sum(result['rates'] for result in smooth)}" if smooth else "–",
        f"{np.mean(held):.0%}" if held else "–",
        f"{np.mean(column('claimed')):.2%}",
        f"{np.mean(column('lost')):.2%}",
        str(sum(column("cut-off"))),
        str(sum(column("offered"))),
    ]


def report(title: str, arguments: Namespace) -> None:
    values, people, kinds = PARTS[title]
    cells = {
        (person, feedback, method): _runs(values, PEOPLE[person], feedback, method, arguments.runs)
        for person in people
        for feedback in kinds
        for method in arguments.methods
    }
    # Runs on one table follow each other, so that the Bayesian's draws are made once.
    tasks = sorted((own for runs in cells.values() for own in runs), key=lambda own: own.seed)
    results = run(measured, tasks, arguments)
    rows = [
        [
            person,
            feedback,
            *(
                with_error([results[own]["quality"] for own in cells[person, feedback, method]], 1)
                for method in arguments.methods
            ),
        ]
        for person in people
        for feedback in kinds
    ]
    print_table(f"{title}: mean quality", ("person", "feedback", *arguments.methods), rows)
    rows = [
        [
            person,
            feedback,
            f"{min(results[own]['quality'] for own in runs):.1f}",
            *_claims(results, runs),
        ]
        for (person, feedback, method), runs in cells.items()
        if method == "ensemble"
    ]
    claims = (
        "median noise (runs near the truth)",
        "rates given",
        "ranges that hold",
        "left to gain",
        "true loss",
    )
    header = ("person", "feedback", "worst run", *claims, "cut-offs claimed", "offered a round")
    print_table(f"{title}: what ensemble claims", header, rows)


if __name__ == "__main__":
    parser = command_line(__doc__, list(PARTS))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--runs", type=int, default=48, help="in a cell")
    chosen = parser.parse_args()
    for part in chosen.parts:
        report(part, chosen)
