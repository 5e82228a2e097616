"""Fixed points at which programs can be told apart."""

import numpy as np

from solvers.checks import Array
from solvers.statements.program import Program
from solvers.statements.region import Region


def probed_box(region: Region) -> tuple[Array, Array]:
    low = np.where(np.isfinite(region.lower), region.lower, np.minimum(region.upper, 1.0) - 1)
    return low, np.where(np.isfinite(region.upper), region.upper, low + 1)


def probe_points(region: Region) -> Array:
    """Three fixed points (3, n) within the bounds, at which functions can be told apart."""
    low, high = probed_box(region)
    shares = np.modf(np.arange(1, 3 * len(low) + 1) * 0.6180339887)[0].reshape(3, -1)
    return np.asarray(low + shares * (high - low))


def are_alike(first: Program, second: Program) -> bool:
    """Whether two programs differ only in rounding and in how their formulas are written."""

    def numbers(program: Program) -> list[Array]:
        region = program.region
        points = probe_points(region)
        limits = [region.lower, region.upper, region.integer, region.row_lower, region.row_upper]
        equalities = np.array(program.nonlinear_equalities)
        return [*limits, equalities, region.matrix @ points.T, *program.values_at(points)]

    return all(
        ours.shape == theirs.shape and np.allclose(ours, theirs, rtol=1e-11, atol=0)
        for ours, theirs in zip(numbers(first), numbers(second), strict=True)
    )
