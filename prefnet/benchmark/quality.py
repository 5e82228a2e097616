"""How good a solution is for a simulated person."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from prefnet.benchmark.people import ValueFunction
from solvers import checks
from solvers.checks import Array
from solvers.errors import PrefnetError
from solvers.problem import Problem
from solvers.search.maximum import maximize
from solvers.search.on_front import OnFront
from solvers.search.ranges import survey
from solvers.search.sampling import dispersed
from solvers.search.surrogate import Surrogate
from solvers.statements.calls import BlackBox
from solvers.subproblems import subproblems_for


class Quality:
    """Equation 6.2 of the 1996 paper: 100 at the optimum of `value`, 0 at the worst solution.

    The worst is the lowest nondominated extreme point where those are known, and else the nadir.

    Args:
        problem: Any problem.
        value: The simulated person's value function.
        front: All nondominated points (n, k), if you know them. A simulator needs them.
        concave: Whether `value` is concave, which spares a local search.

    Raises:
        PrefnetError: If the problem is a simulator, and no `front` is given.

    Example:
        >>> problem = prefnet.Problem.from_points([[0, 4], [3, 3], [4, 0]])
        >>> value = prefnet.benchmark.value_function("l2", problem)
        >>> quality = prefnet.benchmark.Quality(problem, value)
        >>> quality([3, 3]), quality([0, 4])
        (100.0, 0.0)
    """

    def __init__(
        self, problem: Problem, value: ValueFunction, front: Any = None, *, concave: bool = False
    ) -> None:
        self._value = value
        if front is not None:
            values = value(checks.numbers(front, "front", ndim=2))
            self.worst, self.best = float(np.min(values)), float(np.max(values))
            return
        if isinstance(problem.program, BlackBox) and not problem.program.is_exhaustible:
            raise PrefnetError(
                "A simulator's optimum is unknown, so quality needs its true front: "
                "Quality(problem, value, front), which run_trial takes as quality=."
            )
        subproblems = subproblems_for(problem)
        found, corners, _ = survey(subproblems)
        self.worst = float(np.min(value(found.nadir[None] if corners is None else corners)))
        if corners is not None and problem.is_discrete:
            self.best = float(np.max(value(corners)))
            return
        subproblems.rescale(found.ideal, found.nadir)
        height = abs(float(np.ptp(value(np.array([found.nadir, found.ideal]))))) or 1.0
        surrogate = _by_differences(lambda u: value(subproblems.denormalize(u)) / height)
        rng = np.random.default_rng(0)
        # Tangent cuts are exact for a concave value, kinks and all; the climb covers the others.
        optima = []
        if not concave:
            known = dispersed(subproblems, 12, rng)
            optima.append(maximize(subproblems, surrogate, OnFront(known, starts=12)).solution)
        guess = subproblems.points(optima) if optima else np.full((1, subproblems.count), 0.6)
        as_if_concave = replace(surrogate, is_increasing=True, is_concave=True)
        optima.append(maximize(subproblems, as_if_concave, OnFront((), guess, rng)).solution)
        z = np.array([optimum.z for optimum in optima])
        self.best = float(np.max(value(z if corners is None else np.r_[z, corners])))

    def __call__(self, z: Any) -> float:
        """The quality of the objective values `z` (k,)."""
        value = float(self._value(np.asarray(z, dtype=float)[None])[0])
        # A local search can miss the optimum of a value that is not concave.
        best = max(self.best, value)
        return 100.0 if best <= self.worst else 100 * (value - self.worst) / (best - self.worst)


def _by_differences(function: Callable[[Array], Any]) -> Surrogate:
    def surrogate(points: Array) -> tuple[Array, Array]:
        steps = 1e-7 * np.eye(points.shape[-1])
        around = points[..., None, :]
        return function(points), (function(around + steps) - function(around - steps)) / 2e-7

    return Surrogate(surrogate)
