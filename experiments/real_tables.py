"""Studies of tables with a category and a free number, beside ones that leave those out."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from experiments.common import command_line, print_table, run
from experiments.human_quality import with_error
from experiments.human_trials import sphere_rows
from experiments.noisy_trials import value_of
from prefnet import Problem, SimulatedDM, Study, ranges
from solvers.checks import Array
from solvers.dialogue.question import Question
from solvers.statements.objective import Objective

PEOPLE = {"2% noise": "noise=0.02", "careful": "noise=0.02, human", "typical": "typical"}
# Values of the objectives, and shapes of the taste for a middle value. Priors were chosen on the
# first part, with seeds from 100.
PARTS = {
    "usual": (("linear", "cubic", "square-root", "largest"), ("parabola", "tent")),
    "held-out": (("ruling", "loss-averse", "choquet", "cobb-douglas"), ("bell", "plateau")),
}
METHODS = ("all columns", "objectives only", "no questions")
_ROWS, _LEVELS, _FLOORS = (40, 200, 600), 5, 10


class Run(NamedTuple):
    part: str
    habits: str
    feedback: str
    method: str
    seed: int


def _middle(shape: str, distances: Array) -> Array:
    """From 1 at the best value to 0 at the farthest."""
    worths = {
        "parabola": -(distances**2),
        "tent": -distances,
        "bell": np.exp(-((distances / 0.25) ** 2) / 2),
        "plateau": -(distances - 0.15).clip(min=0),
    }[shape]
    return np.asarray((worths - worths.min()) / np.ptp(worths))


def table_and_worths(part: str, seed: int) -> tuple[dict[str, Any], list[str], Array]:
    """A table, its objectives, and each row's worth from 0 (worst in all) to 1 (best in all)."""
    rng = np.random.default_rng([seed, 5])
    values, shapes = PARTS[part]
    points = sphere_rows(_ROWS[seed % 3], 2 + seed // 3 % 3, seed)
    points *= rng.uniform(0.7, 1, (len(points), 1))  # so that many rows are dominated
    found = replace(ranges(Problem.from_points(points)), nadir=points.min(axis=0))
    value = value_of(values[seed % 4], found, seed)
    low, high = value(np.array([found.nadir, found.ideal]))
    districts, floors = (rng.integers(count, size=len(points)) for count in (_LEVELS, _FLOORS))
    liked = rng.normal(size=_LEVELS)
    distances = np.abs(floors / (_FLOORS - 1) - rng.uniform(0.3, 0.7))
    weights = rng.uniform(0.1, 0.3, 2)
    worths = (1 - weights.sum()) * (value(points) - low) / (high - low)
    worths += weights[0] * ((liked - liked.min()) / np.ptp(liked))[districts]
    worths += weights[1] * _middle(shapes[seed // 4 % 2], distances)
    columns: dict[str, Any] = {f"f{i}": column for i, column in enumerate(points.T, 1)}
    traits = {"District": [f"d{district}" for district in districts], "Floor": floors}
    return columns | traits, list(columns), worths


def answer_by_rows(person: SimulatedDM, question: Question, worths: Array) -> Any:
    """The answer of a `person` whose value is the identity, and who sees each row's worth."""
    assert question.x is not None
    zero, one = np.zeros(1), np.ones(1)
    ends: dict[str, Any] = {
        "ideal": one,
        "nadir": zero,
        "anchor": None if question.anchor is None else zero,
    }
    seen = replace(question, objectives=(Objective("worth"),), options=worths[question.x], **ends)
    return person.answer(seen)


def measured(own: Run) -> dict[str, float]:
    frame, objectives, worths = table_and_worths(own.part, own.seed)
    traits: dict[str, Any] = {"categories": ["District"], "free": ["Floor"]}
    problem = Problem.from_table(frame, objectives, **traits if own.method == METHODS[0] else {})
    study = Study(problem, seed=own.seed, feedback=own.feedback)
    shares = (worths - worths.min()) / np.ptp(worths)
    # Half of the people count from the table's worst row to its best.
    felt = shares if own.seed // 8 % 2 else worths
    person = SimulatedDM(lambda z: z[..., 0], seed=own.seed, habits=own.habits)
    while own.method != "no questions" and (question := study.ask()) is not None:
        study.tell(answer_by_rows(person, question, felt))
    result = study.finish()
    row = int(result.x[0])
    figures = {"quality": 100 * shares[row]}
    if result.standings and result.standings.rows:
        figures["claimed"] = result.standings.rows["best"][row]
        figures["is best"] = float(worths[row] == worths.max())
        figures["order"] = stats.kendalltau(result.standings.rows["worths"], worths).statistic
    return figures


def main() -> None:
    parser = command_line(__doc__, list(PARTS), problems=48)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--people", nargs="+", choices=PEOPLE, default=list(PEOPLE))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--feedback", default="ratings")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.problems)
    rows = []
    for part in arguments.parts:
        for person in arguments.people:
            cells = [
                [Run(part, PEOPLE[person], arguments.feedback, method, seed) for seed in seeds]
                for method in arguments.methods
            ]
            results = run(measured, (own for cell in cells for own in cell), arguments)
            first = [results[own] for own in cells[0]]
            claims = [
                np.mean([r.get(key, np.nan) for r in first])
                for key in ("claimed", "is best", "order")
            ]
            qualities = [with_error([results[own]["quality"] for own in cell], 1) for cell in cells]
            worst = min(figures["quality"] for figures in first)
            rows.append(
                [
                    part,
                    person,
                    *qualities,
                    f"{worst:.1f}",
                    *(f"{c:.0%}" for c in claims[:2]),
                    claims[2],
                ]
            )
    header = (
        "tastes",
        "person",
        *arguments.methods,
        "worst run",
        "claimed chance",
        "truly best",
        "ranking's τ",
    )
    print_table("Mean quality", header, rows)


if __name__ == "__main__":
    main()
