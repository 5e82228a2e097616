"""Held-out choices of real people: `fit`, beside logits, hierarchical Bayes and LightGBM."""

from __future__ import annotations

import importlib
import time
import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments import choice_baselines as baselines
from experiments.common import command_line, data_files, print_table, run
from experiments.figures import bar_panels
from experiments.surveys import PANELS, panel
from prefnet import Preferences, fit
from solvers.checks import Array

BASELINES = {
    "multinomial logit": baselines.logit,
    "xlogit": baselines.mixed_logit,
    "hierarchical Bayes": baselines.hierarchical_bayes,
    "LightGBM": baselines.boosted_trees,
}


def _sets(frame: Any, name: str) -> tuple[baselines.Sets, Array]:
    """All sets as the baselines take them, and their rows (s, j), or -1."""
    kinds = PANELS[name]
    numbers = frame[[c for kind in ("maximize", "minimize", "free") for c in kinds.get(kind, [])]]
    dummies = [pd.get_dummies(frame[c], drop_first=True) for c in kinds.get("categories", [])]
    scaled = [n if n.nunique() == 2 else (n - n.mean()) / n.std() for _, n in numbers.items()]
    x = np.column_stack([*scaled, *dummies]).astype(float)
    groups = list(frame.groupby(["person", "set"]).indices.values())
    rows = np.array(
        [np.pad(g, (0, max(map(len, groups)) - len(g)), constant_values=-1) for g in groups]
    )
    chosen = (frame.chosen.to_numpy()[rows] * (rows >= 0)).argmax(axis=1)
    person = pd.factorize(frame.person.to_numpy()[rows[:, 0]])[0]
    options = x[rows] * (rows >= 0)[..., None]
    return baselines.Sets(options, rows >= 0, chosen, person, np.empty((len(rows), 0))), rows


def measured(task: tuple[Path, str, int]) -> dict[str, Any]:
    """For each held-out set its loss, hit and claim, with the CPU time and any diagnostics."""
    path, method, seed = task
    frame = panel(path)
    sets, rows = _sets(frame, path.stem)
    is_held = frame.held_out.to_numpy()[rows[:, 0]]
    training, held_out = sets.only(~is_held), sets.only(is_held)
    importlib.import_module(method.lower() if method in ("xlogit", "LightGBM") else "narwhals")
    diagnostics = {}
    start = time.process_time()
    if method == "prefnet":
        roles: dict[str, Any] = {"choice": "chosen", "set": "set", "group": "person"}
        data = Preferences.from_frame(frame[~frame.held_out], **roles | PANELS[path.stem])
        with warnings.catch_warnings(action="ignore"):
            model = fit(data, seed=seed)
        diagnostics = model.diagnostics
        by_row = np.zeros(len(frame))
        by_row[frame.held_out] = model.probabilities(frame[frame.held_out].drop(columns="chosen"))
        chances = by_row[rows[is_held]] * held_out.offered
    else:
        with warnings.catch_warnings(action="ignore"):
            chances = BASELINES[method](training, held_out)
    return {
        "seconds": time.process_time() - start,
        "diagnostics": diagnostics,
        "person": held_out.person.tolist(),
        "losses": (-np.log(chances[np.arange(len(chances)), held_out.chosen])).tolist(),
        "hits": float((chances.argmax(axis=1) == held_out.chosen).mean()),
        "claims": float(chances.max(axis=1).mean()),
    }


def by_person(values: Array, person: list[int]) -> str:
    """The mean, and its standard error with people as the independent units."""
    totals = np.bincount(person, values - values.mean())
    return f"{values.mean():.3f} ± {np.sqrt(totals @ totals) / len(values):.3f}"


def accuracy(arguments: Namespace) -> None:
    files = [f for name in PANELS for f in data_files(arguments.data / "choices", f"{name}.csv")]
    others = baselines.installed(BASELINES)
    methods = ["prefnet", *others]
    results = run(measured, [(file, m, 0) for file in files for m in methods], arguments)
    losses, hits, times, panels = [], [], [], {}
    for file in files:
        own = {method: results[file, method, 0] for method in methods}
        each = {method: np.array(result["losses"]) for method, result in own.items()}
        panels[file.stem] = {method: float(each[method].mean()) for method in methods[:4]}
        best, person = min(others, key=lambda m: each[m].mean()), own["prefnet"]["person"]
        lead = by_person(each["prefnet"] - each[best], person)
        losses.append([file.stem, *(by_person(each[m], person) for m in methods), lead])
        hits.append(
            [file.stem, *(f"{own[m]['hits']:.1%} ({own[m]['claims']:.1%})" for m in methods)]
        )
        times.append([file.stem, *(f"{own[m]['seconds']:.1f}" for m in methods)])
    print_table(
        "Log-loss of held-out sets", ["data", *methods, "prefnet less the best other"], losses
    )
    print_table("Hit rate, and in brackets what each claims", ["data", *methods], hits)
    print_table("CPU seconds", ["data", *methods], times)
    keys = ("ess", "r_hat", "network_weight")
    rows = [[f.stem, *(results[f, "prefnet", 0]["diagnostics"][k] for k in keys)] for f in files]
    print_table("prefnet's diagnostics", ["data", *keys], rows)
    if arguments.figure and panels:
        bar_panels(arguments.figure, panels, "log-loss (lower is better)")


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--figure", type=Path, help="plot the log-losses")
    accuracy(parser.parse_args())
