"""Turns published surveys and knapsack instances into the files that the experiments read.

docs/data.md says where to get each. Files that need no change are copied.
"""

from __future__ import annotations

import argparse
import shutil
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from experiments.common import DATA

_BRANDS = ["canon", "sony", "nikon", "panasonic"]
_CAMERA = ["pixels", "zoom", "video", "swivel", "wifi", "price"]
_CAMERAS_A_SET = 5  # the last is "none"


def _from_r(path: Path) -> Any:
    import rdata

    with warnings.catch_warnings(action="ignore"):  # of R classes that it reads as plain frames
        return rdata.read_rda(path)


def swissmetro(path: Path) -> Any:
    """Commuters and business trips with a known choice. A season ticket pays for rail."""
    wide = pd.read_csv(path).query("PURPOSE in (1, 3) and CHOICE > 0").reset_index(drop=True)
    modes = {"TRAIN": "train", "SM": "metro", "CAR": "car"}
    options = [
        pd.DataFrame(
            {
                "person": wide.ID,
                "set": wide.index,
                "chosen": 1 * (code == wide.CHOICE),
                "mode": mode,
                "minutes": wide[f"{prefix}_TT"],
                "cost": wide[f"{prefix}_CO"] * ((wide.GA == 0) | (mode == "car")),
                "headway": wide.get(f"{prefix}_HE", 0),
            }
        )[wide[f"{prefix}_AV"] == 1]
        for code, (prefix, mode) in enumerate(modes.items(), 1)
    ]
    return pd.concat(options).sort_values("set", kind="stable")


def electricity(path: Path) -> Any:
    given = pd.read_csv(path)
    is_known = [given["loc"] == 1, given.wk == 1]
    is_varying = [given.tod == 1, given.seas == 1]
    columns = {
        "person": given.id,
        "set": given.chid,
        "chosen": 1 * given.choice,
        "supplier": np.select(is_known, ["local", "well_known"], "unfamiliar"),
        "rate": np.select(is_varying, ["time_of_day", "seasonal"], "fixed"),
        "price": given.pf,
        "contract": given.cl,
    }
    return pd.DataFrame(columns)


def camera(path: Path) -> Any:
    people = _from_r(path)["camera"]
    options = pd.concat(
        [person["X"].to_pandas().assign(person=number) for number, person in enumerate(people)],
        ignore_index=True,
    )
    picks = np.concatenate([person["y"] for person in people])
    options["set"] = options.index // _CAMERAS_A_SET
    options["chosen"] = 1 * (options.index % _CAMERAS_A_SET + 1 == picks[options["set"]])
    options["brand"] = np.select([options[brand] == 1 for brand in _BRANDS], _BRANDS, "none")
    return options[["person", "set", "chosen", "brand", *_CAMERA]]


def only_frame(path: Path) -> Any:
    (frame,) = _from_r(path).values()
    return frame


def conjoint(path: Path) -> Any:
    return long_ratings(_from_r(path), is_deduplicated=path.stem == "tea")


def long_ratings(objects: dict[str, Any], is_deduplicated: bool) -> Any:
    """The package has coded profiles, all attributes' levels in one list, and a row a person."""
    profiles = next(frame for name, frame in objects.items() if name.endswith("prof")).astype(int)
    levels = next(frame for name, frame in objects.items() if name.endswith("levn")).iloc[:, 0]
    ratings = next(frame for frame in objects.values() if frame.shape[1] == len(profiles))
    ratings = ratings.set_axis(np.arange(1, len(ratings) + 1))
    ratings = ratings.drop_duplicates() if is_deduplicated else ratings
    firsts = profiles.max().cumsum() - profiles.max()
    named = profiles.apply(lambda codes: levels.to_numpy()[firsts[codes.name] + codes - 1])
    named.insert(0, "profile", np.arange(1, len(named) + 1))
    people = pd.DataFrame({"person": ratings.index})
    return people.merge(named, how="cross").assign(rating=ratings.to_numpy().ravel())


# By the end of a published file's path: the experiments' file, and what makes it.
CONVERTED: dict[str, tuple[str, Callable[[Path], Any]]] = {
    "swissmetro.csv.gz": ("choices/swissmetro.csv", swissmetro),
    "electricity.csv.gz": ("choices/electricity.csv", electricity),
    "train_data.csv.gz": ("choices/train.csv", pd.read_csv),
    "camera.RData": ("choices/camera.csv", camera),
    "Game2.rda": ("choices/game.csv", only_frame),
    "vdata.rda": ("choices/issues.csv", only_frame),
    "tea.rda": ("ratings/tea.csv", conjoint),
    "journey.rda": ("ratings/journey.csv", conjoint),
}
_PARTS = ("train", "test")
_KNAPSACKS = ("2D/25_1", "2D/50_1", "2D/100_1", "3D/25_1", "3D/50_1")
COPIED = {
    **{f"swissmetro_paper/*{p}.dat": f"choices/swissmetro_lmnl_{p}.dat" for p in _PARTS},
    **{f"optima_ext_{part}*.csv": f"choices/optima_{part}.csv" for part in _PARTS},
    "study_2_strict.csv": "choices/allocation.csv",
    **{f"random/{name}.in": f"knapsack/random_{name.replace('/', '_')}.in" for name in _KNAPSACKS},
    "neg_corr/2D/50_1_-0.800000.in": "knapsack/negative_2D_50_1_-0.800000.in",
}


def prepare(published: Path, data: Path) -> None:
    """From anywhere below `published`. A file that is in `data` already is left as it is."""
    targets = {name: target for name, (target, _) in CONVERTED.items()} | COPIED
    for name, target in targets.items():
        path = data / target
        source = next(iter(sorted(published.rglob(name))), None)
        if path.exists() or source is None:
            print(f"{target}: {'there already' if path.exists() else f'no {name} was found'}")
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        if name in CONVERTED:
            CONVERTED[name][1](source).to_csv(path, index=False, float_format="%.15g")
        else:
            shutil.copyfile(source, path)
        print(f"{target}: made from {source}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("published", type=Path, help="a folder with the downloads or clones")
    parser.add_argument("--data", type=Path, default=DATA, help="where the experiments look")
    arguments = parser.parse_args()
    prepare(arguments.published, arguments.data)
