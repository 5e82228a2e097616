"""Objectives and constraints written as torch functions."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import torch

from solvers.checks import Array
from solvers.errors import PrefnetError, plain, quote
from solvers.statements.probes import probe_points, probed_box
from solvers.statements.program import Program
from solvers.statements.region import Region
from solvers.statements.stored import Sampled, StoredRegion

Function = Callable[[torch.Tensor], torch.Tensor]

_WITHOUT_TORCH = "For a function that is not written in torch, use Problem.from_simulator."
_MOST_DIRECTIONS = 40  # along which a gradient is checked; more variables are checked in groups
_STEP = 1e-3  # of the bounds; large enough for a function that computes in float32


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
        names = [f"Objective {quote(n)}" for n in objectives]
        names += [f"Constraint {quote(n)}" for n in constraints]
        for name, function in zip(names, self.objectives + self.constraints, strict=True):
            if _is_gradient_cut(function, region):
                raise PrefnetError(
                    f"{name} changes with x in a way that its gradient does not show. Does it "
                    f"use detach, item, float or NumPy? {_WITHOUT_TORCH}"
                )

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


def _is_gradient_cut(function: Function, region: Region) -> bool:
    """Whether, along some direction, finite differences agree with each other but not with it."""
    low, high = probed_box(region)
    groups = np.arange(len(low)) % _MOST_DIRECTIONS
    lengths = _STEP * (high - low) * np.random.default_rng(0).uniform(0.5, 1, len(low))
    faults = np.zeros(groups.max() + 1)
    for x in probe_points(region):
        gradient, here = autograd_jacobian([function], x)[0], _values([function], x)[0]
        for group in range(len(faults)):
            step = np.where(groups == group, lengths, 0.0) * np.where(x < (low + high) / 2, 1, -1)
            far, near = ((_values([function], x + t * step)[0] - here) / t for t in (1, 0.25))
            # Unless the gradient is plainly missing, the change must be far above float32's noise.
            least = abs(here) * (1e-4 if gradient @ step else 1e-11)
            is_clear = abs(far - near) < 0.02 * abs(near) and abs(near) > least
            faults[group] += is_clear and abs(gradient @ step - near) > 0.1 * abs(near)
    return bool((faults >= 2).any())


def autograd_jacobian(functions: Sequence[Function], x: Array) -> Array:
    """Gradients (len(functions), n). Each function has its own copy of x, so one pass does all."""
    with torch.inference_mode(False), torch.enable_grad():
        copies = [torch.tensor(x, dtype=torch.float64, requires_grad=True) for _ in functions]
        total = torch.stack([f(copy) for f, copy in zip(functions, copies, strict=True)]).sum()
        if not total.requires_grad:
            return np.zeros((len(functions), len(x)))
        gradients = torch.autograd.grad(total, copies, materialize_grads=True)
    return torch.stack(gradients).detach().numpy()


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
            # torch's own advice, to detach the tensor, would silently lose the gradient.
            cause = "it leaves torch" if "detach" in str(error) else plain(str(error)).rstrip(".")
            raise PrefnetError(
                f"{what} failed on a tensor of shape ({len(x)},): {cause}. {_WITHOUT_TORCH}"
            ) from error
        if not isinstance(value, torch.Tensor) or value.numel() != 1:
            raise PrefnetError(f"{what} must return one number as a torch tensor. {_WITHOUT_TORCH}")
        return value.reshape(()).double()

    return guarded
