"""Small simulated surveys with known worths, and how often a model's ranges hold those."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy import stats
from torch import Tensor, nn

import prefnet
from prefnet.data.batch import Batch
from solvers.checks import Array

BRANDS = ("ash", "elm", "oak")
_LIKE_LOGIT = 1.702 / 2**0.5  # the normal error whose probit lies closest to the logit


class LinearUtility(prefnet.Utility):
    def __init__(self, sizes: Any) -> None:
        super().__init__()
        self.layer = nn.Linear(sizes.features, 1)

    def forward(self, batch: Batch) -> Tensor:
        return torch.as_tensor(self.layer(batch.features)[..., 0])


class RandomEffects(LinearUtility):
    def __init__(self, sizes: Any) -> None:
        super().__init__(sizes)
        self.latent = sizes.features

    def forward(self, batch: Batch) -> Tensor:
        return super().forward(batch) + (batch.features * batch.latent[:, None]).sum(dim=2) / 2


def perceptron(inputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, 8), nn.Tanh(), nn.Linear(8, 1))


OWN: dict[str, Any] = {"linear Utility": LinearUtility, "latent Utility": RandomEffects}
OWN |= {"own module": perceptron}


class Cell(NamedTuple):
    """With `is_plain` there is no brand. A wrong model's people have normal errors, skewed tastes,
    more bent curves, and an interaction."""

    model: str
    people: int
    sets: int  # a person
    is_wrong: bool = False
    is_plain: bool = False
    is_rated: bool = False


def _value_of(cell: Cell, rng: np.random.Generator) -> Callable[[Array, Array], Array]:
    """From options (..., 3) and tastes (..., 4) to utilities."""
    is_straight = cell.model == "logit" or "Utility" in cell.model
    most = 0.15 * cell.is_wrong if is_straight else 0.35 + 0.25 * cell.is_wrong
    # Curves of plain numbers have diminishing returns, unless the model is to be wrong.
    bends = rng.uniform(0 if cell.is_plain and not cell.is_wrong else -most, most, 2)
    interaction = rng.uniform(-0.1, 0.1) * cell.is_wrong

    def value(options: Array, tastes: Array) -> Array:
        costs = (options[..., :2] - [2.5, 40]) / [1.5, 20]
        curved = -(costs + bends * costs**2 / 2) * tastes[..., :2]
        brands = (options[..., 2:] == [1, 2]) * tastes[..., 2:]
        return np.asarray(curved.sum(-1) + brands.sum(-1) + interaction * costs.prod(-1))

    return value


def _tastes_of(cell: Cell, rng: np.random.Generator) -> tuple[Array, Array]:
    """The typical person's (4,), and everybody's (people, 4)."""
    typical = np.r_[rng.uniform(0.6, 2.0, 2), rng.normal(0, 0.7, 2)]
    may_differ = cell.model in ("auto", "latent Utility") or cell.is_wrong
    if cell.people == 1 or not may_differ:
        return typical, np.tile(typical, (cell.people, 1))
    spreads = rng.uniform(0.2, 0.6, 4)
    if cell.is_wrong:
        shifts = spreads * rng.normal(size=(cell.people, 4))
        tastes = np.c_[typical[:2] * np.exp(shifts[:, :2]), typical[2:] + shifts[:, 2:]]
        # Only "tastes" aims at the median of skewed tastes. The other models aim at their mean.
        is_median = cell.model == "auto" and not cell.is_plain
        return typical * np.r_[np.exp(spreads[:2] ** 2 / 2 * (not is_median)), 1, 1], tastes
    shifts = stats.multivariate_t.rvs(
        shape=np.diag(spreads**2), df=6, size=cell.people, random_state=rng
    )
    if cell.model != "auto" or cell.is_plain:
        return typical, typical + shifts
    signed = np.logaddexp(0, np.log(np.expm1(typical[:2])) + shifts[:, :2])
    return typical, np.c_[signed, typical[2:] + shifts[:, 2:]]


def survey(cell: Cell, seed: int) -> tuple[prefnet.Preferences, Callable[[Array], Array]]:
    """The judgments, and the typical person's utility of options (n, 3)."""
    rng = np.random.default_rng([seed, *cell[1:]])
    value, (typical, tastes) = _value_of(cell, rng), _tastes_of(cell, rng)
    shape = (cell.people, cell.sets, 1 if cell.is_rated else 2 if cell.is_plain else 3)
    brands = rng.integers(1 if cell.is_plain else 3, size=shape)
    options = np.stack([rng.integers(1, 5, shape), rng.uniform(20, 60, shape), brands], axis=-1)
    noise = rng.normal(0, _LIKE_LOGIT, shape) if cell.is_wrong else rng.gumbel(size=shape)
    noise = rng.normal(0, 0.5, shape) if cell.is_rated else noise
    felt = value(options, tastes[:, None, None]) + noise
    frame = pd.DataFrame(options.reshape(-1, 3)[:, :2], columns=["price", "minutes"])
    frame["person"], frame["task"], _ = np.indices(shape).reshape(3, -1)
    frame["brand"] = np.array(BRANDS)[brands.ravel()]
    roles: dict[str, Any] = {"choice": "answer", "set": "task"}
    frame["answer"] = (felt == felt.max(axis=2, keepdims=True)).ravel()
    if cell.is_rated:
        roles, frame["answer"] = {"rating": "answer"}, felt.ravel()
    roles |= {"group": "person"} if cell.people > 1 else {}
    roles |= {} if cell.is_plain else {"categories": ["brand"]}
    data = prefnet.Preferences.from_frame(frame, minimize=["price", "minutes"], **roles)
    return data, lambda points: value(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), typical)


def covered(task: tuple[Cell, int]) -> dict[str, Any]:
    """Whether each range of one fit holds the truth, and whether it was warned of."""
    cell, seed = task
    data, truth = survey(cell, seed)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        model = prefnet.fit(data, OWN.get(cell.model, cell.model), seed=seed)
        worths, prices = model.part_worths(), model.willingness_to_pay("price")
    profile = model.profile()
    price, minutes, *brands = (
        own[:, 0] for own in profile.worths(truth(profile.points())[:, None])
    )
    true_worths = np.concatenate([price[:-1], minutes[:-1], *brands])
    true_prices = np.concatenate([minutes[-1:], *(own[1:] - own[0] for own in brands)]) / -price[-1]

    def held(entries: list[dict[str, Any]], truths: Array) -> list[bool]:
        both = zip(entries, truths, strict=True)
        # A number's least level is worth 0 by definition.
        return [bool(e["low"] <= own <= e["high"]) for e, own in both if own != 0]

    return {
        "part-worths": held(worths, true_worths),
        "prices": held(prices, true_prices),
        "warnings": [str(warning.message) for warning in raised],
    }
