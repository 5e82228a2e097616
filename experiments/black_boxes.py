"""pymoo's test problems as black boxes, each with its true front."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from pymoo.core.problem import Problem
from pymoo.problems import get_problem
from pymoo.util.ref_dirs import get_reference_directions

from solvers.checks import Array
from solvers.statements.dominance import nondominated

NAMES = ("DTLZ2", "ZDT1", "ZDT3", "OSY", "mixed ZDT1")
_WHOLE, _LEVELS = 6, 10


class MixedZdt1(Problem):  # type: ignore[misc]
    """ZDT1 in 12 variables, of which 6 are whole numbers that are best inside their bounds."""

    def __init__(self) -> None:
        self.integer = np.arange(2 * _WHOLE) >= _WHOLE
        super().__init__(n_var=2 * _WHOLE, n_obj=2, xl=0.0, xu=np.where(self.integer, _LEVELS, 1.0))

    def _evaluate(self, x: Array, out: dict[str, Any], *_: Any, **__: Any) -> None:
        offsets = np.abs(x[:, _WHOLE:].round() - np.arange(2, 2 + _WHOLE)) / _LEVELS
        g = 1 + 9 * np.c_[x[:, 1:_WHOLE], offsets].mean(axis=1)
        out["F"] = np.c_[x[:, 0], g * (1 - np.sqrt(x[:, 0] / g))]


def black_box(name: str) -> Any:
    if name == "mixed ZDT1":
        return MixedZdt1()
    return get_problem("dtlz2", n_var=8, n_obj=3) if name == "DTLZ2" else get_problem(name.lower())


@cache
def true_front(name: str) -> Array:
    if name == "DTLZ2":
        directions = get_reference_directions("das-dennis", 3, n_partitions=400)
        return np.asarray(black_box(name).pareto_front(directions))
    if name == "OSY":
        return _osy_front()
    problem = get_problem("zdt3" if name == "ZDT3" else "zdt1")
    z = problem.evaluate(np.c_[np.linspace(0, 1, 20_001), np.zeros((20_001, 29))])
    return np.asarray(z[nondominated(-z)])


def _osy_front() -> Array:
    """Five segments along which constraints bind. pymoo would download this front."""
    t, one = np.linspace(0, 1, 4001), np.ones(4001)
    third, fifth = 4.056 + 0.944 * t, t
    pieces = [
        (5 * one, one, 1 + 4 * t, 5 * one),
        (5 * one, one, 1 + 4 * t, one),
        (third, (third - 2) / 3, one, one),
        (0 * one, 2 * one, 1 + 2.732 * t, one),
        (fifth, 2 - fifth, one, one),
    ]
    x = np.vstack([np.c_[a, b, c, 0 * one, e, 0 * one] for a, b, c, e in pieces])
    z = black_box("OSY").evaluate(x, return_values_of=["F"])
    return np.asarray(z[nondominated(-z)])
