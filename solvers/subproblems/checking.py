"""Whether a solution holds in the user's own model, whatever a solver says of it."""

import numpy as np

from solvers.checks import Array
from solvers.errors import SolverError, quote
from solvers.problem import Problem
from solvers.statements.program import Program
from solvers.statements.region import Region
from solvers.subproblems.numerics.scaling import extremes

_ROUNDING = 1e-14  # of a sum, as a share of its terms
_OF_A_STEP = 0.01  # the most that a row may miss by, as a share of its smallest integer entry
_PROBE = 1e-3  # how far variables are moved, to see how much a nonlinear constraint responds
_NEGLIGIBLE = 1e-6
_MISREAD = 1e-4  # a miss that moving the variables by this share cannot explain is a misreading


class RowCheck:
    """A row may miss by a share `tolerance` of what its variables, of `sizes` (n,), put into it."""

    def __init__(self, region: Region, sizes: Array, tolerance: float = 1e-6) -> None:
        self.region, self.tolerance, self.magnitudes = region, tolerance, abs(region.matrix)
        self.units = extremes(region.matrix, np.where(region.integer, 0.0, sizes))[1]
        self.steps = extremes(region.matrix, region.integer)[0]

    def broken(self, x: Array) -> str | None:
        """The name of a row that `x` (n,) breaks, if there is one."""
        region, size = self.region, np.abs(x)
        values, terms = region.matrix @ x, self.magnitudes @ size
        continuous = self.magnitudes @ np.where(region.integer, 0.0, size)
        allowed = self.tolerance * (continuous + self.units) + _ROUNDING * terms
        # Files often give a third as 0.333333, but no whole step may pass for such an error.
        whole = np.minimum(self.tolerance * (terms - continuous), _OF_A_STEP * self.steps)
        allowed += np.where(self.units > 0, np.minimum(whole, allowed), whole)
        misses = np.maximum(values - region.row_upper, region.row_lower - values)
        faults = np.flatnonzero(~(misses <= allowed))
        return region.row_names[faults[0]] if len(faults) else None


def broken_nonlinear(program: Program, x: Array, sizes: Array, tolerance: float) -> str | None:
    """The name of a nonlinear constraint that `x` breaks by more than its response allows."""
    if not program.nonlinear_names:
        return None
    values = program.constraint_values(x)
    misses = np.where(program.nonlinear_equalities, np.abs(values), values)
    if (misses <= 0).all():
        return None
    moves = np.random.default_rng(0).choice([-_PROBE, _PROBE], (4, len(x)))
    moves *= np.where(program.region.integer, 0.0, np.abs(x) + sizes)
    responses = np.abs([program.constraint_values(x + move) - values for move in (*moves, *-moves)])
    response = np.where(np.isfinite(responses), responses, 0.0).max(axis=0) / _PROBE
    # A value that is undefined lies a hair outside a root's domain.
    faults = np.flatnonzero(misses > tolerance * np.where(response > 0, response, 0.1))
    return program.constraint_name(int(faults[0])) if len(faults) else None


def confirm(problem: Problem, z: Array, x: Array) -> None:
    """Refuse a solution that the library in which the model was written would not accept.

    Accuracy has been checked already. This looks for mistranslations, so its tolerance is wide.
    """
    original = problem.program.original
    if original is None:
        return
    their_z, excess = original.values(x)
    # A value that is not finite lies a hair outside its domain.
    misses = np.nan_to_num(np.r_[np.abs(their_z - z), excess], posinf=0.0)
    allowed = _NEGLIGIBLE * np.r_[1 + np.abs(z), np.ones(len(excess))]
    if not (misses > allowed).any():
        return
    here = np.r_[their_z, excess]
    sizes = np.abs(x) + np.abs(x).max(initial=1)
    moves = np.random.default_rng(0).choice([-_MISREAD, _MISREAD], (3, len(x))) * sizes
    with np.errstate(invalid="ignore"):
        responses = np.abs([np.r_[original.values(x + move)] - here for move in (*moves, *-moves)])
    allowed += np.where(np.isfinite(responses), responses, 0.0).max(axis=0)
    names = [*(objective.name for objective in problem.objectives), *original.constraint_names]
    for fault in np.flatnonzero(misses > allowed).tolist():
        raise SolverError(
            f"prefnet has misread {quote(names[fault])}: by {original.library}'s own arithmetic, a "
            f"solution is off by {misses[fault]:.3g} there. State that part in another way."
        )


def refusal(row: str) -> SolverError:
    return SolverError(
        f"The solver's solution breaks the constraint {quote(row)}, and could not be repaired. "
        "Its numbers differ too much in size: use a smaller big-M, give its variables bounds, "
        "or change their units."
    )
