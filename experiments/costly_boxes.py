"""Published test problems as functions on the unit cube, all minimised, each with its front."""

from __future__ import annotations

import math
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from botorch.test_functions import multi_objective
from filelock import FileLock
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.optimize import minimize
from pymoo.problems.many.wfg import WFG4

from solvers.checks import Array
from solvers.search.ranges import Ranges
from solvers.statements.dominance import nondominated

TUNED_ON: dict[str, dict[str, int]] = {
    "VehicleSafety": {},
    "CarSideImpact": {},
    "Penicillin": {},
    "GMM": {"num_objectives": 3},
}
HELD_OUT: dict[str, dict[str, int]] = {
    "BraninCurrin": {},
    "DTLZ7": {"dim": 6, "num_objectives": 3},
    "DH3": {"dim": 4},
    "WFG4": {"dim": 6, "num_objectives": 2},
}
_POPULATION, _GENERATIONS = 300, 150
_LEAST_TRADE = 0.001  # a point that gains less for all that it loses is left off the front


class _WFG4:
    """pymoo's problem, with the interface of BoTorch's, which has none of this family."""

    def __init__(self, dim: int, num_objectives: int) -> None:
        self.dim = dim
        self.num_objectives = num_objectives
        self.problem = WFG4(n_var=dim, n_obj=num_objectives)
        self.bounds = torch.tensor(np.array(self.problem.bounds()))

    def evaluate_true(self, x: torch.Tensor) -> torch.Tensor:
        return torch.tensor(self.problem.evaluate(x.numpy()))


@dataclass
class Box:
    name: str
    original: Any

    @classmethod
    def named(cls, name: str) -> Box:
        sizes = (TUNED_ON | HELD_OUT)[name]
        if name == "WFG4":
            return cls(name, _WFG4(**sizes))
        return cls(name, getattr(multi_objective, name)(**sizes).double())

    @property
    def size(self) -> int:
        return int(self.original.dim)

    def __call__(self, shares: Array) -> Array:
        """The objectives (k,) at one point (n,)."""
        if self.name == "Penicillin":
            return _fermented(self.original, *self._placed(shares).tolist())
        return np.asarray(self.at_many(shares[None])[0])

    def at_many(self, shares: Array) -> Array:
        return np.asarray(self.original.evaluate_true(self._placed(shares)).numpy())

    def _placed(self, shares: Array) -> Any:
        low, high = self.original.bounds
        return torch.lerp(low, high, torch.tensor(shares, dtype=torch.float64)).clamp(low, high)

    @cached_property
    def front(self) -> Array:
        """The best of 45,000 calls by NSGA-II, kept in the temporary folder."""
        path = Path(tempfile.gettempdir()) / f"prefnet-front-{self.name}.npy"
        with FileLock(f"{path}.lock"):
            if not path.exists():
                np.save(path, self._searched_front())
            return np.asarray(np.load(path))

    @property
    def ranges(self) -> Ranges:
        return Ranges(self.front.min(axis=0), self.front.max(axis=0), nadir_is_exact=True)

    def _searched_front(self) -> Array:
        met: list[Array] = []
        at_many = self.at_many

        class Recorded(Problem):  # type: ignore[misc]
            def _evaluate(self, x: Array, out: dict[str, Any], *_: Any, **__: Any) -> None:
                out["F"] = at_many(x)
                met.append(out["F"])

        problem = Recorded(n_var=self.size, n_obj=self.original.num_objectives, xl=0, xu=1)
        minimize(problem, NSGA2(_POPULATION), ("n_gen", _GENERATIONS), seed=0)
        points = np.random.default_rng(0).random((5, self.size))
        np.testing.assert_allclose([self(point) for point in points], at_many(points), rtol=1e-6)
        z = np.vstack(met)
        z = z[nondominated(-z)]
        gains = -z / np.ptp(z, axis=0)
        return np.asarray(z[nondominated(gains + _LEAST_TRADE * gains.sum(axis=1, keepdims=True))])


def _fermented(
    c: Any,
    volume: float,
    biomass: float,
    kelvin: float,
    glucose: float,
    feed: float,
    feed_glucose: float,
    ph: float,
) -> Array:
    """Penicillin with the constants `c`, in plain floats: on one point, tensors are far slower."""
    acid = 10**-ph
    growth = c.k_g * math.exp(-c.E_g / (c.R * kelvin))
    death = c.k_d * math.exp(-c.E_d / (c.R * kelvin))
    top_rate = c.mu_X * (growth - death) / (1 + c.K_1 / acid + acid / c.K_2)
    evaporation = c.lambd * math.expm1(5 * (kelvin - c.T_o) / (c.T_v - c.T_o))
    penicillin = co2 = 0.0
    hours = 0
    while hours < 2500:
        hours += 1
        inflow = feed - evaporation * volume
        dilution = inflow / volume
        grown = biomass * top_rate * glucose / (c.K_X * biomass + glucose)
        made = biomass * c.mu_p * glucose / (c.K_p + glucose + glucose**2 / c.K_I)
        eaten = grown / c.Y_xs + made / c.Y_ps + c.m_X * biomass
        more_biomass = grown - dilution * biomass
        more_penicillin = made - (c.K + dilution) * penicillin
        co2 += c.alpha_1 * more_biomass + c.alpha_2 * biomass + c.alpha_3
        glucose += feed * feed_glucose / volume - eaten - dilution * glucose
        penicillin += more_penicillin
        biomass += more_biomass
        volume += inflow
        if volume > c.V_max or glucose < 0 or more_penicillin < 1e-11:
            break
    return np.array([-penicillin, co2, hours])
