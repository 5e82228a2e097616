"""What a study gains from a model fitted to 200 similar simulated people, as `model` or `prior`."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np

from experiments.common import command_line, print_table, run
from experiments.human_quality import with_error
from experiments.trials import problem_of
from prefnet import Preferences, SimulatedDM, Study, benchmark, fit, ranges

PEOPLE, RATINGS, NEWCOMERS = 200, 12, 6
LIKENESS = 30.0  # of the Dirichlet around the population's weights: each differs by about a third


def population(seed: int) -> dict[str, list[list[float]]]:
    """Each newcomer's quality after no, one and two rounds, for each way to start.

    A last entry is 1 if the result then calls them unlike the population.
    """
    problem, rng = problem_of((4, 6, 10), seed), np.random.default_rng(seed)
    found, name = ranges(problem), ("l1", "l2", "l4", "linf")[seed % 4]
    usual = rng.dirichlet(np.full(4, 2.0))
    values = [
        benchmark.value_function(name, problem, weights + 1e-6)
        for weights in rng.dirichlet(LIKENESS * usual, PEOPLE + NEWCOMERS)
    ]
    strangers = [
        benchmark.value_function(name, problem, w)
        for w in rng.dirichlet(np.full(4, 2.0), NEWCOMERS // 2)
    ]
    options = found.nadir + rng.random((PEOPLE, RATINGS, 4)) * (found.ideal - found.nadir)
    ratings = []
    for value, z in zip(values, options, strict=False):
        low, high = value(np.array([found.nadir, found.ideal]))
        ratings.append(
            5 * (20 * ((value(z) - low) / (high - low) + rng.normal(0, 0.02, RATINGS))).round()
        )
    group = np.repeat(range(PEOPLE), RATINGS)
    model = fit(Preferences.ratings(options.reshape(-1, 4), np.ravel(ratings), group=group))
    qualities: dict[str, list[list[float]]] = {}
    for who, people in (("similar", values[PEOPLE:]), ("unrelated", strangers)):
        for number, value in enumerate(people):
            quality = benchmark.Quality(problem, value, concave=True)
            for start in ("model", "prior", "neither"):
                given: dict[str, Any] = {} if start == "neither" else {start: model}
                study = Study(problem, seed=number, **given)
                person = SimulatedDM(value, seed=NEWCOMERS * seed + number, habits="typical")
                reached = [quality(study.finish().z)]
                for _ in range(2):
                    study.undo()
                    question = study.ask()
                    assert question is not None
                    study.tell(person.answer(question))
                    reached.append(quality(study.finish().z))
                is_unlike = any("unlike" in note for note in study.finish().notes)
                qualities.setdefault(f"{who}, {start}", []).append([*reached, is_unlike])
    return qualities


def main(arguments: Namespace) -> None:
    results = list(run(population, range(arguments.problems), arguments).values())
    rows = []
    for name in results[0]:
        *reached, is_unlike = np.concatenate([result[name] for result in results]).T
        cells = [with_error(own, 1) for own in (*reached, reached[1] - reached[0])]
        rows.append([name, *cells, f"{is_unlike.mean():.0%}" if name.endswith("model") else "–"])
    header = ["newcomer, and the option", "no questions", "one round", "two rounds"]
    header += ["one round less none", "called unlike"]
    print_table("Starting from a population: mean quality ± standard error", header, rows)


if __name__ == "__main__":
    main(command_line(__doc__, problems=8).parse_args())
