"""Test problems."""

from __future__ import annotations

import numpy as np

from solvers import checks
from solvers.problem import Problem


def paper_example() -> Problem:
    """The three-objective example in section 5 of Sun, Stam and Steuer (1996).

    Returns:
        A linear `Problem` with three objectives to maximise.

    Example:
        >>> prefnet.benchmark.paper_example().size
        {'objectives': 3, 'variables': 6, 'constraints': 5}
    """
    return Problem.linear(
        [[0, 2, 5, 5, -2, 5], [-1, -2, 0, 0, 4, -1], [5, 3, -2, 0, -1, -1]],
        [
            [0, 0, 0, 7, 2, 6],
            [3, 0, 0, 0, 0, 4],
            [4, 0, 4, 1, 0, 0],
            [0, 1, 6, 7, 0, 4],
            [2, 5, 5, 5, 8, 0],
        ],
        [28, 23, 23, 23, 29],
        names=["z1", "z2", "z3"],
        name="Sun, Stam and Steuer's example",
    )


def random_problem(
    objectives: int, constraints: int, variables: int, seed: int = 0, *, density: float = 0.6
) -> Problem:
    """A linear problem in the style of `paper_example`.

    Args:
        objectives, constraints, variables: How many of each.
        seed: Of the coefficients.
        density: The share of nonzeros in the constraints.

    Returns:
        A linear `Problem` whose objectives are all maximised.

    Raises:
        PrefnetError: If a count is out of its range.

    Example:
        >>> prefnet.benchmark.random_problem(4, 6, 10, seed=1).name
        '4x6x10'
    """
    checks.whole(objectives, "objectives")
    checks.whole(constraints, "constraints")
    checks.whole(variables, "variables")
    rng = np.random.default_rng([objectives, constraints, variables, checks.whole(seed, "seed", 0)])
    shape = (constraints, variables)
    present = rng.random(shape) < checks.positive(density, "density")
    empty = np.flatnonzero(~present.any(axis=0))
    present[rng.integers(constraints, size=len(empty)), empty] = True
    matrix, limits = rng.integers(1, 9, shape) * present, rng.integers(20, 31, constraints)
    costs = rng.integers(-2, 6, (objectives, variables))
    return Problem.linear(costs, matrix, limits, name=f"{objectives}x{constraints}x{variables}")
