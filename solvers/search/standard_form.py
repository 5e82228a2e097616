"""Linear constraints in standard form, and the directions that a basis gives.

Each inequality and bound has a slack that must stay nonnegative. Choosing the smallest
independent slacks as nonbasic is the same as choosing the largest variables as the basis.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from solvers.checks import Array
from solvers.statements.region import Region

_ZERO = 1e-9


class StandardForm:
    """The slacks are `offsets` + `slopes` x, with `slopes` (s, n). Redundant rows do no harm."""

    def __init__(self, region: Region) -> None:
        matrix, lower, upper = region.limits_with_bounds()
        rows = matrix.toarray()
        sizes = np.linalg.norm(rows, axis=1)
        equal = (lower == upper) & (sizes > 0)
        below, above = (np.isfinite(side) & ~equal & (sizes > 0) for side in (lower, upper))
        self.slopes = np.r_[rows[below], -rows[above]]
        self.offsets = np.r_[-lower[below], upper[above]]
        self.sizes = np.r_[sizes[below], sizes[above]]
        # Directions (n, d) along which the equalities go on holding.
        self.freedom = np.eye(rows.shape[1])
        if equal.any():
            self.freedom = linalg.null_space(rows[equal] / sizes[equal, None], rcond=_ZERO)

    def slacks(self, x: Array) -> Array:
        """The slacks (s,) at `x`, with those within rounding of zero set to zero."""
        slacks = self.offsets + self.slopes @ x
        noise = 1e-7 * (np.abs(self.slopes) @ np.abs(x) + 1e-2 * self.sizes)
        return np.where(slacks > noise, slacks, 0.0)

    def basis(self, x: Array, preferred: Sequence[int] = ()) -> tuple[list[int], Array]:
        """The nonbasic slacks (d,), and the moves (d, n) that raise one of them by 1 each.

        Ties go to `preferred` slacks. A direction that no constraint limits is numbered -1.
        """
        slacks, dimension = self.slacks(x), self.freedom.shape[1]
        ranks = {slack: rank for rank, slack in enumerate(preferred)}
        order = sorted(range(len(slacks)), key=lambda i: (slacks[i], ranks.get(i, len(ranks))))
        reduced = np.r_[self.slopes[order] @ self.freedom, self.freedom]
        sizes = np.r_[self.sizes[order], np.ones(len(self.freedom))]
        chosen: list[int] = []
        spanned = np.zeros((dimension, dimension))
        for position, row in enumerate(reduced):
            if len(chosen) == dimension:
                break
            rest = row - (spanned @ row) @ spanned
            if np.linalg.norm(rest) > 1e-7 * sizes[position]:
                spanned[len(chosen)] = rest / np.linalg.norm(rest)
                chosen.append(position)
        moves = (self.freedom @ np.linalg.inv(reduced[chosen])).T
        return [order[i] if i < len(order) else -1 for i in chosen], moves

    def longest_step(self, x: Array, direction: Array) -> tuple[float, int]:
        """How many times `direction` fits in from `x`, and the slack that then reaches zero."""
        rates = self.slopes @ direction
        falling = np.flatnonzero(rates < -_ZERO * self.sizes * np.linalg.norm(direction))
        if not len(falling):
            return np.inf, -1
        lengths = self.slacks(x)[falling] / -rates[falling]
        return float(lengths.min()), int(falling[lengths.argmin()])
