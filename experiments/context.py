"""`fit` where context matters and nobody is known, on real ratings, and on a million choices."""

from __future__ import annotations

import importlib
import resource
import time
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments import choice_baselines as baselines
from experiments import surveys
from experiments.choices import by_person
from experiments.common import command_line, data_files, print_table, run
from prefnet import Preferences, fit
from solvers.checks import Array

MODELS = ("auto", "logit", "tastes", "mlp", "attention")
PEERS = {
    "LightGBM": baselines.boosted_trees,
    "LightGBM, eight fits": baselines.bagged_trees,
    "xlogit": baselines.multinomial_logit,
}


def _trip_sets(frame: Any, columns: dict[str, Any]) -> baselines.Sets:
    def standardised(names: list[str]) -> Array:
        return np.asarray((frame[names] - frame[names].mean()) / frame[names].std(), dtype=float)

    numbers = standardised(columns["minimize"] + columns.get("free", []))
    x = numbers.reshape(-1, 3, numbers.shape[1])
    chosen = frame.chosen.to_numpy().reshape(-1, 3).argmax(axis=1)
    covariates = standardised(columns["covariates"])[::3]
    return baselines.Sets(x, np.ones(x.shape[:2], bool), chosen, 0 * chosen, covariates)


def trip_losses(task: tuple[Path, str, int]) -> dict[str, Any]:
    """The loss of each held-out trip, and the CPU time to fit and predict, imports aside."""
    path, method, seed = task
    frame = surveys.trips(path)
    columns = surveys.TRIPS[path.stem.removesuffix("_train")]
    is_held = frame.held_out.to_numpy()[::3]
    sets = _trip_sets(frame, columns)
    importlib.import_module(method.split(",")[0].lower() if method in PEERS else "narwhals")
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        if method in PEERS:
            chances = PEERS[method](sets.only(~is_held), sets.only(is_held), seed)
        else:
            data = Preferences.from_frame(
                frame[~frame.held_out], choice="chosen", set="set", **columns
            )
            model = fit(data, method, seed=seed)
            chances = model.probabilities(frame[frame.held_out]).reshape(-1, 3)
    return {
        "seconds": time.process_time() - start,
        "losses": (-np.log(chances[np.arange(len(chances)), sets.chosen[is_held]])).tolist(),
        "person": pd.factorize(frame.ID.to_numpy()[::3][is_held])[0].tolist(),
    }


def trips(arguments: Namespace) -> None:
    folder = arguments.data / "choices"
    files = [file for name in surveys.TRIPS for file in data_files(folder, f"{name}_train.*")]
    methods = [*MODELS, *baselines.installed(PEERS)]
    seeds = range(arguments.seeds)
    results = run(
        trip_losses, [(f, m, s) for f in files for s in seeds for m in methods], arguments
    )
    for file in files:
        runs = {method: [results[file, method, seed] for seed in seeds] for method in methods}
        losses = {m: np.array([one["losses"] for one in own]) for m, own in runs.items()}
        person = runs["auto"][0]["person"]
        rows = [
            [
                method,
                by_person(losses[method].mean(axis=0), person),
                f"{losses[method].mean(axis=1).max():.3f}",
                by_person((losses["auto"] - losses[method]).mean(axis=0), person),
                f"{np.mean([one['seconds'] for one in runs[method]]):.1f}",
            ]
            for method in methods
        ]
        header = ("model", "log-loss", "worst seed", "the default less this", "CPU seconds")
        print_table(file.stem.removesuffix("_train"), header, rows)


def rating_errors(path: Path) -> dict[str, Any]:
    """Each method's squared error on each held-out rating."""
    frame = surveys.ratings(path)
    columns = surveys.RATINGS[path.stem]
    training, held_out = frame[~frame.held_out], frame[frame.held_out]
    data = Preferences.from_frame(training, rating="rating", group="person", **columns)
    x = np.c_[np.ones(len(frame)), pd.get_dummies(frame[columns["categories"]], drop_first=True)]
    person = pd.factorize(frame.person)[0]
    is_held = frame.held_out.to_numpy()
    known = (x[~is_held].astype(float), training.rating.to_numpy(float), person[~is_held])
    tastes = baselines.hierarchical_linear(*known)
    with warnings.catch_warnings(action="ignore"):
        predictions = {model: fit(data, model).predict(held_out) for model in ("auto", "tastes")}
    predictions["hierarchical linear"] = (x * tastes[person]).sum(axis=1)[is_held]
    predictions["each person's mean"] = held_out.person.map(
        training.groupby("person").rating.mean()
    )
    errors = {m: np.square(held_out.rating - own).tolist() for m, own in predictions.items()}
    return {"errors": errors, "person": person[is_held].tolist()}


def ratings(arguments: Namespace) -> None:
    folder = arguments.data / "ratings"
    files = [file for name in surveys.RATINGS for file in data_files(folder, f"{name}.csv")]
    rows = []
    for file, result in run(rating_errors, files, arguments).items():
        errors = {method: np.array(own) for method, own in result["errors"].items()}
        errors["the default less the linear"] = errors["auto"] - errors["hierarchical linear"]
        rows.append([file.stem, *(by_person(own, result["person"]) for own in errors.values())])
    if rows:
        print_table("Mean squared error of held-out ratings", ["data", *errors], rows)


def _simulated_choices(sets: int, each: int) -> Any:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(1, 5, (3 * sets, 3)), columns=["price", "minutes", "room"])
    frame["brand"] = rng.choice(["ash", "elm", "oak"], len(frame))
    frame["set"] = frame.index // 3
    frame["person"] = frame.set // each
    thrift = rng.lognormal(0, 0.3, sets)[frame.person]
    value = (frame.brand == "elm") - thrift * frame.price + (frame.room - frame.minutes) / 2
    felt = (value + rng.gumbel(size=len(frame))).to_numpy().reshape(-1, 3)
    return frame.assign(chosen=(felt == felt.max(axis=1, keepdims=True)).ravel())


def cost_of_many(task: tuple[int, int]) -> list[float]:
    """CPU seconds to read and fit so many sets, so many a person; and the peak memory in GB."""
    frame = _simulated_choices(*task)
    columns: dict[str, Any] = {"minimize": ["price", "minutes"], "maximize": ["room"]}
    columns |= {"categories": ["brand"], "choice": "chosen", "set": "set", "group": "person"}
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        fit(Preferences.from_frame(frame, **columns))
    return [time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20]


def million(arguments: Namespace) -> None:
    rows = []
    for label, each in (("20 sets a person", 20), ("nobody known", 10**6)):
        # One task a run, so that each has a process and a peak of its own.
        tasks = [(10**5, each), (10**6, each)]
        (tenth, _), (whole, peak) = (run(cost_of_many, [task], arguments)[task] for task in tasks)
        rows.append([label, f"{tenth:.0f}", f"{whole:.0f}", whole / tenth, peak])
    header = ("people", "100,000 sets, s", "1,000,000 sets, s", "ratio", "peak GB")
    print_table("Simulated choices among three", header, rows)


PARTS = {"trips": trips, "ratings": ratings, "million": million}

if __name__ == "__main__":
    parser = command_line(__doc__, list(PARTS))
    parser.add_argument("--seeds", type=int, default=3, help="fits of each model to the trips")
    chosen = parser.parse_args()
    for part in chosen.parts:
        PARTS[part](chosen)
