"""The sampler on real panels, `logit` beside xlogit, and wide data beside scikit-learn."""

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
from scipy import sparse, special

from experiments.choice_baselines import installed
from experiments.common import command_line, data_files, print_table, run
from experiments.surveys import PANELS, panel
from prefnet import PreferenceModel, Preferences, fit
from prefnet.fitted.ranges import worths_of
from prefnet.inference.diagnostics import diagnose
from solvers.checks import Array

SWEEPS = 1200
_ROLES: dict[str, Any] = {"choice": "chosen", "set": "set"}


def _timed_fit(data: Preferences, *model: str, **options: Any) -> tuple[PreferenceModel, float]:
    importlib.import_module("prefnet.learning.fitting")
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        return fit(data, *model, **options), time.process_time() - start


def long_chains(task: tuple[Path, int, int]) -> dict[str, Any]:
    """With each part-worth's mean over the draws, and that mean's Monte Carlo error."""
    path, sweeps, seed = task
    frame, roles = panel(path), _ROLES | {"group": "person"} | PANELS[path.stem]
    training, held_out = (
        Preferences.from_frame(frame[own], **roles) for own in (~frame.held_out, frame.held_out)
    )
    model, seconds = _timed_fit(training, "tastes", max_iter=sweeps, seed=seed)
    worths = worths_of(model)
    draws = np.concatenate(worths.profile.worths(worths.typical))
    draws = draws[draws.std(axis=1) > 0]
    by_chain = draws.reshape(len(draws), -1, model.diagnostics["chains"])
    sizes = [diagnose(own.T[..., None])["ess_bulk"] for own in by_chain]
    return model.diagnostics | {
        "seconds": seconds,
        "loss": model.score(held_out)["set_log_loss"],
        "means": draws.mean(axis=1).tolist(),
        "errors": (draws.std(axis=1) / np.sqrt(sizes)).tolist(),
    }


def print_panels(arguments: Namespace) -> None:
    files = [f for name in PANELS for f in data_files(arguments.data / "choices", f"{name}.csv")]
    tasks = [(file, arguments.sweeps, seed) for file in files for seed in (0, 1)]
    results, rows = run(long_chains, tasks, arguments), []
    for file in files:
        both = [results[file, arguments.sweeps, seed] for seed in (0, 1)]
        gaps = np.subtract(*(own["means"] for own in both)) / np.hypot(*(o["errors"] for o in both))
        formats = {"seconds": ".0f", "ess": ".0f", "r_hat": ".3f", "loss": ".3f"}
        cells = (", ".join(format(own[key], f) for own in both) for key, f in formats.items())
        rows.append([file.stem, *cells, f"{np.abs(gaps).max():.1f}"])
    header = (
        "data",
        "CPU seconds",
        "`ess`",
        "`r_hat`",
        "log-loss",
        "the seeds' widest gap, in errors",
    )
    print_table(f"{arguments.sweeps} sweeps, with seeds 0 and 1", header, rows)


def print_logit(arguments: Namespace) -> None:
    if not (
        installed(["xlogit"])
        and (files := data_files(arguments.data / "choices", "swissmetro.csv"))
    ):
        return
    from xlogit import MultinomialLogit

    frame, numbers = pd.read_csv(files[0]), PANELS["swissmetro"]["minimize"]
    frame["set"] = frame.groupby(["person", "set"]).ngroup()
    model = _timed_fit(Preferences.from_frame(frame, **_ROLES, **PANELS["swissmetro"]), "logit")[0]
    modes = model.attributes[-1].levels
    every = pd.MultiIndex.from_product([frame["set"].unique(), modes], names=["set", "mode"])
    full = (
        frame.assign(offered=1)
        .set_index(["set", "mode"])
        .reindex(every, fill_value=0)
        .reset_index()
    )
    x = np.c_[full[numbers] / 100, pd.get_dummies(full["mode"])[list(modes[1:])]].astype(float)
    peer, names = MultinomialLogit(), [*numbers, *modes[1:]]
    about = {"alts": full["mode"], "ids": full["set"], "avail": full.offered, "verbose": 0}
    peer.fit(x, full.chosen, varnames=names, **about)
    draws = model.typical_draws(
        np.r_[np.zeros((1, 4)), 100 * np.eye(3, 4), np.outer([1, 2], [0, 0, 0, 1])]
    )
    rows = [
        [name, f"{np.median(own):.4f} ± {own.std():.4f}", f"{value:.4f} ± {error:.4f}"]
        for name, own, value, error in zip(
            names, draws[1:] - draws[0], peer.coeff_, peer.stderr, strict=True
        )
    ]
    print_table("Swissmetro: 100 of each number, and modes", ("", "prefnet", "xlogit"), rows)


def _pairs(rng: np.random.Generator) -> tuple[list[Preferences], Any, Array]:
    """Each simulation gives training and held-out data, and both as a peer's rows and labels."""
    first, second = rng.normal(size=(2, 8000, 256))
    wins = rng.random(8000) < special.expit((first - second) @ rng.normal(0, 0.1, 256))
    winners, losers = (np.where(own[:, None], first, second) for own in (wins, ~wins))
    halves = zip(np.split(winners, 2), np.split(losers, 2), strict=True)
    return [Preferences.pairs(*half, "free") for half in halves], first - second, wins


def _battles(rng: np.random.Generator) -> tuple[list[Preferences], Any, Array]:
    count, items = 10_000, 500
    rivals = np.array([rng.choice(items, 2, replace=False) for _ in range(count)])
    wins = rng.random(count) < special.expit(rng.normal(size=items)[rivals] @ [1, -1])
    battle = np.arange(count).repeat(2)
    frame = pd.DataFrame(
        {"set": battle, "item": rivals.ravel(), "chosen": np.c_[wins, ~wins].ravel()}
    )
    halves = (frame[:count], frame[count:])
    data = [Preferences.from_frame(half, **_ROLES, categories=["item"]) for half in halves]
    return data, sparse.csr_array((np.tile([1.0, -1.0], count), (battle, rivals.ravel()))), wins


WIDE = {"4,000 pairs in 256 dimensions": _pairs, "5,000 battles among 500 items": _battles}


def wide_figures(name: str) -> list[str]:
    from sklearn.linear_model import LogisticRegressionCV
    from sklearn.metrics import log_loss

    (training, held_out), rows, wins = WIDE[name](np.random.default_rng(0))
    half, times = len(wins) // 2, []
    model, seconds = _timed_fit(training)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    for given in (rows.toarray(), rows) if sparse.issparse(rows) else (rows,):
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            peer = LogisticRegressionCV(fit_intercept=False, scoring="neg_log_loss")
            peer.fit(given[:half], wins[:half])
        times.append(f"{time.process_time() - start:.2f}")
    losses = (
        model.score(held_out)["set_log_loss"],
        log_loss(wins[half:], peer.predict_proba(rows[half:])),
    )
    return [
        *(f"{own:.4f}" for own in losses),
        f"{seconds:.2f}",
        "; sparse ".join(times),
        f"{peak:.2f}",
    ]


def print_wide(arguments: Namespace) -> None:
    # One task a run, so that each has a process and a peak of its own.
    rows = [[name, *run(wide_figures, [name], arguments)[name]] for name in WIDE]
    header = ("data", "log-loss", "scikit-learn's", "CPU seconds", "scikit-learn's", "peak GB")
    print_table("The default on wide data", header, rows)


PARTS = {"panels": print_panels, "logit": print_logit, "wide": print_wide}

if __name__ == "__main__":
    parser = command_line(__doc__, list(PARTS))
    parser.add_argument("--sweeps", type=int, default=SWEEPS, help="of the panels' chains")
    chosen = parser.parse_args()
    for part in chosen.parts:
        PARTS[part](chosen)
