"""How uneven real people's weights are, and studies with simulated people who have such weights."""

from __future__ import annotations

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from experiments.common import command_line, data_files, print_table, run
from experiments.earlier import RELEASE, run_at
from experiments.human_quality import with_error
from experiments.learner_trials import Run, column, measured
from experiments.surveys import EVERY_SET
from prefnet import Preferences, fit
from prefnet.benchmark.values import uneven_weights
from solvers.checks import Array

SURVEYS = ("allocation", "camera", "electricity", "swissmetro", "train", "tea", "journey")
_ROWS, _MOST_NOISE, _LEAST_WEIGHT = 300, 0.2, 1e-3
_DRAWS = 4000
# How importances are stated: the points for a factor of e in the weight, and their error.
STATED = {"well": (0.6, 0.5), "badly": (0.3, 1.2)}


def people_of(task: tuple[Path, str]) -> dict[str, Any]:
    """Each person's weights and noise, as shares of the sum of their attributes' swings.

    They are one draw from each one's posterior under "tastes", since estimates are too alike.
    """
    file, read, columns = EVERY_SET[task[1]]
    with warnings.catch_warnings(action="ignore"):
        model = fit(Preferences.from_frame(read(task[0] / file), **columns), "tastes")
    points, owners = [], []
    for place, attribute in enumerate(model.attributes):
        spread = np.linspace(model.quantiles[0, place], model.quantiles[-1, place], 5)
        for level in range(len(attribute.levels)) or spread:
            points.append(model.profile().reference.copy())
            points[-1][place] = level
            owners.append(place)
    draws = model.draws(np.array(points), len(model.noise))
    swings = np.array([np.ptp(draws[:, np.equal(owners, own)], axis=1) for own in set(owners)]).T
    totals = swings.sum(axis=1)
    return {
        "weights": (swings / totals[:, None]).round(4).tolist(),
        "noise": (np.median(model.noise) / totals).round(3).tolist(),
    }


def _people(arguments: Namespace) -> dict[str, dict[str, Any]]:
    names = [name for name in SURVEYS if data_files(arguments.data, EVERY_SET[name][0])]
    found = run(people_of, [(arguments.data, name) for name in names], arguments)
    return {task[1]: own for task, own in found.items()}


def _top_share(weights: Array) -> float:
    return float(np.median(weights.max(axis=1) / weights.sum(axis=1)))


def _unevenness(name: str, weights: Array) -> list[str]:
    """With the Dirichlet and the log-normal whose median person has the same top share."""
    rng, k, top = np.random.default_rng(0), weights.shape[1], _top_share(weights)
    normals = rng.normal(size=(_DRAWS, k))
    concentration = min(
        np.geomspace(0.2, 8, 80),
        key=lambda own: abs(_top_share(rng.dirichlet(np.full(k, own), _DRAWS)) - top),
    )
    deviation = min(
        np.arange(0.2, 3, 0.05), key=lambda s: abs(_top_share(np.exp(s * normals)) - top)
    )
    slight = (weights < weights.max(axis=1, keepdims=True) / 10).mean()
    return [name, str(k), f"{top:.0%}", f"{slight:.0%}", f"{concentration:.1f}", f"{deviation:.1f}"]


def surveys(arguments: Namespace) -> None:
    rows = [_unevenness(name, np.array(own["weights"])) for name, own in _people(arguments).items()]
    drawn = np.random.default_rng(0).dirichlet(np.full(4, 2.0), _DRAWS)
    rows.append(_unevenness('simulated, "random"', drawn))
    drawn = np.array([uneven_weights(4, seed) for seed in range(_DRAWS)])
    rows.append(_unevenness('simulated, "uneven"', drawn))
    header = ("people", "attributes", "top weight", "weights under a tenth of it")
    print_table("Unevenness", (*header, "Dirichlet's α", "deviation of the logarithm"), rows)


def _run_of(people: dict[str, dict[str, Any]], objectives: int, seed: int) -> Run:
    """People of one survey stand side by side until they have enough attributes."""
    own, rng = list(people.values())[seed % len(people)], np.random.default_rng([seed, objectives])
    drawn = rng.integers(len(own["weights"]), size=objectives)
    weights = np.ravel([rng.permutation(own["weights"][person]) for person in drawn])[:objectives]
    weights = rng.permutation(weights).clip(min=_LEAST_WEIGHT)
    noise = min(own["noise"][drawn[0]], _MOST_NOISE)
    return Run(objectives, _ROWS, seed, "l1", tuple(weights.tolist()), noise)


def _stating(own: Run, how: str, rounds: int) -> Run:
    slope, error = STATED[how]
    logs = np.log(np.array(own.weights).clip(min=max(map(float, own.weights)) / 50))
    errors = np.random.default_rng([own.seed, 1]).normal(0, error, len(logs))
    stated = (3 + slope * (logs - logs.mean()) + errors).round().clip(1, 5).astype(int)
    return own._replace(importances=tuple(stated.tolist()), rounds=rounds)


def _cells(arguments: Namespace, count: int) -> list[list[Run]]:
    people = _people(arguments)
    return [[_run_of(people, k, seed) for seed in range(count)] for k in (6, 12) if people]


def studies(arguments: Namespace) -> None:
    rows = []
    for runs in _cells(arguments, arguments.runs):
        unasked = [own._replace(rounds=0) for own in runs]
        results = run(measured, runs + unasked, arguments)
        now = column(results, runs)
        before = column(run_at(arguments.against, measured, runs, arguments), runs)
        cells = (
            with_error(own, 1) for own in (now, before, now - before, column(results, unasked))
        )
        rows.append([runs[0].objectives, f"{np.median([own.noise for own in runs]):.0%}", *cells])
    header = ("objectives", "median noise", "the default", arguments.against, "gain, paired")
    print_table("Real weights and noise: mean quality", (*header, "no questions"), rows)


def importances(arguments: Namespace) -> None:
    rows = []
    for runs in _cells(arguments, min(48, arguments.runs)):
        for how in ("not at all", *STATED):
            cells = [
                [_stating(own, how, n) if how in STATED else own._replace(rounds=n) for own in runs]
                for n in (0, 2, 5)
            ]
            results = run(measured, [own for cell in cells for own in cell], arguments)
            rows.append(
                [runs[0].objectives, how, *(with_error(column(results, c), 1) for c in cells)]
            )
    header = ("objectives", "importances stated", "no round", "two rounds", "five rounds")
    print_table("Stated importances: mean quality", header, rows)


PARTS = {"surveys": surveys, "studies": studies, "importances": importances}

if __name__ == "__main__":
    parser = command_line(__doc__, list(PARTS))
    parser.add_argument("--runs", type=int, default=98, help="in a cell of studies")
    parser.add_argument("--against", default=RELEASE, help="the commit to compare with")
    chosen = parser.parse_args()
    for part in chosen.parts:
        PARTS[part](chosen)
