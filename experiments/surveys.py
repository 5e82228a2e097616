"""The public surveys as long frames: one option a row, and `held_out` for those to predict."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

PANELS: dict[str, dict[str, Any]] = {
    "swissmetro": {"minimize": ["minutes", "cost", "headway"], "categories": ["mode"]},
    "electricity": {
        "minimize": ["price"],
        "free": ["contract"],
        "categories": ["supplier", "rate"],
    },
    "train": {"minimize": ["price", "time", "change", "comfort"]},
    "camera": {
        "maximize": ["pixels", "zoom", "video", "swivel", "wifi"],
        "minimize": ["price"],
        "categories": ["brand"],
    },
}
_TRAVELLER = ["GROUP", "PURPOSE", "FIRST", "TICKET", "WHO", "LUGGAGE", "AGE", "MALE", "INCOME"]
_HOUSEHOLD = ["age", "NbChild", "NbCar", "NbMoto", "NbBicy", "OccupStat_fulltime"]
# Nobody is known by name in these, so all that can help is the context of a choice.
TRIPS: dict[str, dict[str, Any]] = {
    "swissmetro_lmnl": {
        "minimize": ["minutes", "cost", "headway"],
        "free": ["seats"],
        "categories": ["mode"],
        "covariates": [*_TRAVELLER, "GA", "ORIGIN", "DEST"],
    },
    "optima": {
        "minimize": ["minutes", "cost"],
        "categories": ["mode"],
        "covariates": ["distance_km", *_HOUSEHOLD, "Gender_man", "Gender_woman"],
    },
}
RATINGS: dict[str, dict[str, Any]] = {
    "tea": {"categories": ["price", "variety", "kind", "aroma"]},
    "journey": {"categories": ["purpose", "form", "season", "accommodation"]},
}


def panel(path: Path) -> Any:
    """Each person's 4th, 8th, … set is held out."""
    frame = pd.read_csv(path)
    if path.stem == "train":
        frame = pd.wide_to_long(frame, PANELS["train"]["minimize"], ["id", "choiceid"], "option")
        frame = frame.reset_index().rename(columns={"id": "person", "choiceid": "set"})
        frame["chosen"] = (frame.choice == "choice" + frame.option.astype(str)).astype(int)
    return _each_fourth_set(frame)


def _each_fourth_set(frame: Any) -> Any:
    frame = frame.sort_values(["person", "set"], kind="stable")
    frame["held_out"] = frame.groupby("person")["set"].rank(method="dense") % 4 == 0
    return frame


def trips(path: Path) -> Any:
    """The published split, of which `path` is the training file."""
    paths = [path, path.with_name(path.name.replace("_train", "_test"))]
    parts = [pd.read_csv(own, sep="\t" if path.suffix == ".dat" else ",") for own in paths]
    wide = pd.concat([parts[0].assign(held_out=False), parts[1].assign(held_out=True)])
    wide = wide.assign(set=range(len(wide)))
    modes = _optima_modes(wide) if path.stem == "optima_train" else _swissmetro_modes(wide)
    return pd.concat(modes).sort_values("set", kind="stable").reset_index(drop=True)


def _swissmetro_modes(wide: Any) -> list[Any]:
    wide = wide[(wide.CAR_AV == 1) & (wide.CHOICE > 0)]
    return [
        wide.assign(
            mode=mode,
            minutes=wide[f"{mode}_TT"],
            cost=wide[f"{mode}_CO"] * ((wide.GA == 0) | (mode == "CAR")),
            headway=wide.get(f"{mode}_HE", 0),
            seats=wide.get(f"{mode}_SEATS", 0),
            chosen=code == wide.CHOICE,
        )
        for code, mode in enumerate(["TRAIN", "SM", "CAR"], 1)
    ]


def _optima_modes(wide: Any) -> list[Any]:
    """The survey has no time or cost for walking and cycling, only the trip's distance."""
    modes = [
        wide.assign(mode="transit", minutes=wide.TimePT, cost=wide.MarginalCostPT),
        wide.assign(mode="car", minutes=wide.TimeCar, cost=wide.CostCarCHF),
        wide.assign(mode="slow", minutes=0, cost=0),
    ]
    return [mode.assign(chosen=wide.Choice == code) for code, mode in enumerate(modes)]


def ratings(path: Path) -> Any:
    """A random quarter of each person's ratings is held out."""
    frame = pd.read_csv(path).sample(frac=1, random_state=0)
    frame["held_out"] = frame.groupby("person").cumcount() % 4 == 3
    return frame.sort_values(["person", "profile"])


def _allocation(path: Path) -> Any:
    wide = pd.read_csv(path).rename(columns={"user_id": "person", "decision_rank": "set"})
    sides = [
        wide.assign(
            age=wide[f"{side}_1"],
            drinks=wide[f"{side}_2"],
            dependants=wide[f"{side}_3"],
            chosen=wide.decision == code,
        )
        for code, side in enumerate(["left", "right"])
    ]
    return _each_fourth_set(pd.concat(sides))


def _issues(path: Path) -> Any:
    frame = pd.read_csv(path).rename(columns={"id": "person", "block": "set"})
    return _each_fourth_set(frame.assign(chosen=frame.value == 1))


def _game(path: Path) -> Any:
    """Everybody gave one ranking, so every fourth person is held out."""
    frame = pd.read_csv(path)
    return frame.assign(held_out=frame.chid % 4 == 0)


_ROLES = {"choice": "chosen", "set": "set", "group": "person"}
_GAME = {"rank": "ch", "set": "chid", "free": ["own"], "categories": ["platform"]}
# For each: the file, its reader, and the arguments of `Preferences.from_frame`.
EVERY_SET: dict[str, tuple[str, Callable[[Path], Any], dict[str, Any]]] = {
    "L-MNL split": (
        "choices/swissmetro_lmnl_train.dat",
        trips,
        {"choice": "chosen", "set": "set"} | TRIPS["swissmetro_lmnl"],
    ),
    "optima": (
        "choices/optima_train.csv",
        trips,
        {"choice": "chosen", "set": "set"} | TRIPS["optima"],
    ),
    **{name: (f"choices/{name}.csv", panel, _ROLES | own) for name, own in PANELS.items()},
    "allocation": (
        "choices/allocation.csv",
        _allocation,
        _ROLES | {"free": ["age", "drinks", "dependants"]},
    ),
    "game": ("choices/game.csv", _game, _GAME | {"covariates": ["age", "hours"]}),
    "issues": ("choices/issues.csv", _issues, _ROLES | {"categories": ["issue"]}),
    **{
        name: (f"ratings/{name}.csv", ratings, {"rating": "rating", "group": "person"} | own)
        for name, own in RATINGS.items()
    },
}
