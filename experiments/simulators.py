"""Studies of black boxes, beside PI-NSGA-II and beside NSGA-II followed by a study of its front.

All get the same calls, the same simulated person, and five questions.
"""

from __future__ import annotations

import itertools
import warnings
from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pymoo.algorithms.base.genetic import GeneticAlgorithm
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.pinsga2 import PINSGA2, AutomatedDM
from pymoo.core.repair import Repair
from pymoo.optimize import minimize
from scipy.stats import rankdata

import prefnet
from experiments.black_boxes import NAMES, black_box, true_front
from experiments.common import command_line, print_table, run
from prefnet.benchmark.people import ValueFunction
from prefnet.benchmark.values import value_over
from solvers.checks import Array
from solvers.search.ranges import Ranges

QUESTIONS, RANKED = 5, 4
# By budget: the size that did best on average on seeds from 100, of those tried from 10 to 100.
NSGA2_SIZES, PINSGA2_SIZES = {600: 20, 3000: 20}, {600: 20, 3000: 40}
VALUES = ("l2", "l4")  # by seed


class Task(NamedTuple):
    method: str
    problem: str
    calls: int
    feedback: str
    seed: int


class _Whole(Repair):  # type: ignore[misc]
    def _do(self, problem: Any, x: Array, **_: Any) -> Array:
        return np.where(getattr(problem, "integer", False), x.round(), x)


class _Patient(PINSGA2):  # type: ignore[misc]
    """pymoo's own fails while no point is feasible. This one then goes on as NSGA-II."""

    def _advance(self, infills: Any = None, **options: Any) -> None:
        is_ready = self.pop.get("feas").any() or (infills is not None and infills.get("feas").any())
        (PINSGA2 if is_ready else GeneticAlgorithm)._advance(self, infills, **options)


def _study(problem: prefnet.Problem, task: Task, value: ValueFunction) -> Array:
    """A ranking is of three new solutions and, after the first, the best so far."""
    study = prefnet.Study(
        problem,
        seed=task.seed,
        feedback=task.feedback,
        candidates=RANKED - 1 if task.feedback == "ranking" else None,
    )
    person = prefnet.SimulatedDM(value)
    while (question := study.ask()) is not None:
        assert task.feedback != "ranking" or len(question.options) <= RANKED
        study.tell(person.answer(question))
    assert len(study.calls) <= task.calls
    return study.finish().z


def _simulator(task: Task) -> prefnet.Problem:
    box = black_box(task.problem)
    return prefnet.Problem.from_simulator(
        lambda x: np.concatenate(box.evaluate(x, return_values_of=["F", "G"])),
        np.c_[box.xl, box.xu],
        ["min"] * box.n_obj,
        task.calls,
        integer=getattr(box, "integer", False),
        constraints=box.n_ieq_constr,
    )


def _nsga2(task: Task, value: ValueFunction) -> Array:
    """The study gets the front of all the points that NSGA-II met, and not only of its last."""
    met: list[Array] = []
    algorithm = NSGA2(NSGA2_SIZES[task.calls], repair=_Whole())
    minimize(
        black_box(task.problem),
        algorithm,
        ("n_eval", task.calls),
        seed=task.seed,
        callback=lambda state: met.extend(one.F for one in state.off if one.feas),
    )
    return _study(prefnet.Problem.from_points(met, "min"), task, value)


def _pinsga2(task: Task, value: ValueFunction) -> Array:
    """Its result is the best of all that the person has ranked."""
    shown: list[Array] = []

    class Person(AutomatedDM):  # type: ignore[misc]
        def makeDecision(self, z: Array) -> Array:
            shown.extend(z)
            return np.asarray(rankdata(-value(z), method="ordinal"))

    size = PINSGA2_SIZES[task.calls]
    algorithm = _Patient(
        size,
        tau=task.calls // size // QUESTIONS,
        eta=RANKED,
        vf_type="linear",
        ranking_type="absolute",
        automated_dm=Person(),
        repair=_Whole(),
    )
    box, stop = black_box(task.problem), ("n_gen", task.calls // size)
    with warnings.catch_warnings(action="ignore"):
        ended = minimize(box, algorithm, stop, seed=task.seed, copy_algorithm=False)
    # A last population with one nondominated point leads to no question, but that point counts.
    points = np.array([*shown, *(ended.F if len(np.unique(ended.F, axis=0)) == 1 else ())])
    return np.asarray(points[value(points).argmax()])


METHODS: dict[str, Callable[[Task, ValueFunction], Array]] = {
    "prefnet": lambda task, value: _study(_simulator(task), task, value),
    "NSGA-II, then a study": _nsga2,
    "PI-NSGA-II": _pinsga2,
    "no questions": lambda task, _: prefnet.Study(_simulator(task), seed=task.seed).finish().z,
}


def quality(task: Task) -> float:
    """100 at the best point of the true front, and 0 at its worst."""
    front = true_front(task.problem)
    ends = Ranges(front.min(axis=0), front.max(axis=0), nadir_is_exact=True)
    value = value_over(VALUES[task.seed % 2], ends, "random", task.seed)
    on_front, reached = value(front), value(METHODS[task.method](task, value))
    return float(100 * (reached - on_front.min()) / np.ptp(on_front))


def main(arguments: Namespace) -> None:
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.problems)
    for part in arguments.parts:
        feedback, calls = part.split("-")
        methods = [m for m in arguments.methods if feedback == "ranking" or m != "PI-NSGA-II"]
        if feedback == "ratings" or calls != "600":
            methods = [m for m in methods if m != "no questions"]
        cells = {
            (name, method): [Task(method, name, int(calls), feedback, seed) for seed in seeds]
            for name, method in itertools.product(NAMES, methods)
        }
        results = run(quality, itertools.chain(*cells.values()), arguments)
        found = {cell: np.array([results[t] for t in tasks]) for cell, tasks in cells.items()}
        rows = [[name, *(_mean(found[name, method]) for method in methods)] for name in NAMES]
        asked = "rankings of four" if feedback == "ranking" else "rounds of seven ratings"
        print_table(f"{int(calls):,} calls, five {asked}", ["problem", *methods], rows)


def _mean(values: Array) -> str:
    return f"{values.mean():.2f} ± {values.std(ddof=1) / len(values) ** 0.5:.2f}"


if __name__ == "__main__":
    parser = command_line(__doc__, ["ranking-600", "ranking-3000", "ratings-600"], problems=10)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--first-seed", type=int, default=0)
    main(parser.parse_args())
