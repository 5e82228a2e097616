"""Objectives and constraints written as torch functions."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import torch

from solvers.checks import Array
from solvers.errors import PrefnetError, quote
from solvers.problem.program import Program
from solvers.problem.region import Region
from solvers.problem.stored import Sampled, StoredRegion

Function = Callable[[torch.Tensor], torch.Tensor]


class Functions(Program):
    """Each function maps a float64 tensor (n,) to one number."""

    def __init__(
        self,
        objectives: Mapping[str, Function],
        constraints: Mapping[str, Function],
        region: Region,
    ) -> None:
        self.objectives = [_guarded(f, f"Objective {quote(n)}") for n, f in objectives.items()]
        self.constraints = [_guarded(g, f"Constraint {quote(n)}") for n, g in constraints.items()]
        self.region = region
        self.nonlinear_names = tuple(constraints)
        self.nonlinear_equalities = (False,) * len(constraints)
        self.jacobian(probe_points(region)[0])

    def objective_values(self, x: Array) -> Array:
        return _values(self.objectives, x)

    def constraint_values(self, x: Array) -> Array:
        return _values(self.constraints, x)

    def jacobian(self, x: Array) -> Array:
        return autograd_jacobian(self.objectives + self.constraints, x)

    def stored(self) -> Sampled:
        functions = self.objectives + self.constraints
        samples = [f"{v:.8g}" for x in probe_points(self.region) for v in _values(functions, x)]
        return Sampled(StoredRegion.of(self.region), samples)


def probe_points(region: Region) -> Array:
    """Three fixed points (3, n) within the bounds, at which functions can be told apart."""
    low = np.where(np.isfinite(region.lower), region.lower, np.minimum(region.upper, 1.0) - 1)
    high = np.where(np.isfinite(region.upper), region.upper, low + 1)
    shares = np.modf(np.arange(1, 3 * len(low) + 1) * 0.6180339887)[0].reshape(3, -1)
    return np.asarray(low + shares * (high - low))


def autograd_jacobian(functions: Sequence[Function], x: Array) -> Array:
    """Gradients (len(functions), n). Each function has its own copy of x, so one pass does all."""
    with torch.enable_grad():
        copies = [torch.tensor(x, dtype=torch.float64, requires_grad=True) for _ in functions]
        total = torch.stack([f(copy) for f, copy in zip(functions, copies, strict=True)]).sum()
        if not total.requires_grad:
            return np.zeros((len(functions), len(x)))
        return torch.stack(torch.autograd.grad(total, copies, materialize_grads=True)).numpy()


def _values(functions: Sequence[Function], x: Array) -> Array:
    with torch.no_grad():
        return np.array([float(f(torch.tensor(x, dtype=torch.float64))) for f in functions])


def _guarded(function: Function, what: str) -> Function:
    def guarded(x: torch.Tensor) -> torch.Tensor:
        try:
            value = function(x)
        except (ValueError, ArithmeticError, torch.linalg.LinAlgError):  # type: ignore[attr-defined]
            return x.sum() * torch.nan  # outside the function's domain
        except Exception as error:
            raise PrefnetError(
                f"{what} failed on a tensor of shape ({len(x)},): {error}"
            ) from error
        if not isinstance(value, torch.Tensor) or value.numel() != 1:
            raise PrefnetError(f"{what} must return one number as a torch tensor.")
        return value.reshape(()).double()

    return guarded
