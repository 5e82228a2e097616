"""Mixed-integer models whose tight equality leaves few solutions, against enumeration."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import numpy as np

from experiments.common import command_line, print_table, run
from prefnet import Problem, SimulatedDM, Study
from solvers.checks import Array
from solvers.statements.dominance import nondominated

_SLACK = 0.5


def ballast(seed: int) -> tuple[Problem, Array]:
    """Crates and a little sand must weigh exactly so much. Also its front (n, k), maximised."""
    rng = np.random.default_rng(seed)
    crates, k = int(rng.integers(14, 19)), 2 + seed % 2
    weights = rng.integers(600, 2000, crates) * rng.choice([1, 3]) + rng.integers(0, 3, crates)
    sand = rng.choice([0, _SLACK / 2])
    total = weights @ (rng.random(crates) < 0.55) + sand
    gains = rng.integers(10, 100, (k, crates + 1)) * np.array([1, -1, 1])[:k, None]
    bounds = [(0, 1)] * crates + [(0, _SLACK)]
    is_crate = np.arange(crates + 1) < crates
    problem = Problem.linear(gains, None, None, [[*weights, 1]], [total], bounds, is_crate)
    loads = np.arange(2**crates)[:, None] >> np.arange(crates) & 1
    loads = loads[loads @ weights + sand == total]
    z = np.unique(loads @ gains[:, :-1].T + sand * gains[:, -1], axis=0)
    return problem, z[nondominated(z)]


def measured(seed: int) -> dict[str, Any]:
    """A study of one round with a simulated person who never errs."""
    problem, front = ballast(seed)
    weights = np.random.default_rng([seed, 1]).dirichlet(np.ones(front.shape[1]))
    study = Study(problem, seed=seed, rounds=1)
    person = SimulatedDM(lambda z: z @ weights)
    while (question := study.ask()) is not None:
        study.tell(person.answer(question))
    z, values = study.finish().z, front @ weights
    return {
        "points": len(front),
        "is_asked": bool(study.history),
        "is_on_front": bool(np.isclose(front, z).all(axis=1).any()),
        "is_best": bool(np.isclose(z @ weights, values.max())),
    }


def main(arguments: Namespace) -> None:
    results = list(run(measured, range(arguments.problems), arguments).values())
    rows = []
    for name, least, most in (("1", 1, 1), ("2 to 7", 2, 7), ("more", 8, np.inf)):
        own = [result for result in results if least <= result["points"] <= most]
        counts = (sum(r[key] for r in own) for key in ("is_asked", "is_on_front", "is_best"))
        rows.append([name, len(own), *counts])
    header = ("points on the front", "models", "with a question", "result on it", "result the best")
    print_table("Scarce solutions: how many models", header, rows)


if __name__ == "__main__":
    main(command_line(__doc__, problems=200).parse_args())
