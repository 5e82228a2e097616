"""Value networks as torch modules, each a batch of models."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

from torch import nn

from prefnet.models.calling import seeded
from prefnet.models.ffann import FFANN
from prefnet.models.flexible import FlexibleNetwork
from prefnet.models.module import ModuleNetwork
from prefnet.models.network import Network
from prefnet.models.shared import is_utility
from prefnet.models.softmin import ConcaveNetwork, MonotoneNetwork
from solvers import checks
from solvers.errors import PrefnetError

__all__ = ["FFANN", "ConcaveNetwork", "MonotoneNetwork"]

Architecture = str | nn.Module | Callable[[Any], nn.Module]
BUILT_IN = {
    network.name: network for network in (ConcaveNetwork, MonotoneNetwork, FFANN, FlexibleNetwork)
}
NAMES = ("concave", "monotone", "ffann")  # those that a user may ask for


def build_network(
    model: Architecture,
    inputs: int,
    hidden: Sequence[int] | None = None,
    temperature: float = 10.0,
    *,
    tracks: bool = False,
) -> Network:
    """The network for a name, a module, or a function from the number of inputs to a module.

    It shares nothing with `model`. With `tracks`, a module's running statistics will be trained.
    """
    if is_utility(model, inputs):
        raise PrefnetError(
            "A study's model values one option at a time, and a Utility whole sets. Fit the "
            "Utility to people's judgments, and give the study that as prior=."
        )
    if isinstance(model, str) and checks.one_of(model, "model", NAMES) == "ffann":
        return FFANN(inputs, (6,) if hidden is None else hidden, temperature)
    if hidden is not None:
        raise PrefnetError('hidden applies to model="ffann" only.')
    if isinstance(model, str):
        return ConcaveNetwork(inputs) if model == "concave" else MonotoneNetwork(inputs)
    module: Any = model
    if callable(model) and not isinstance(model, nn.Module):
        module = _made_by(model, inputs)
    if not isinstance(module, nn.Module):
        raise PrefnetError(
            f"model must be a name, a torch.nn.Module or a function that makes one, "
            f"not {type(module).__name__}."
        )
    # Trainers never call `forward`, so a network that has its own is a module like any other.
    if not isinstance(module, Network) or type(module).forward is not Network.forward:
        return ModuleNetwork(inputs, module, tracks)
    if module.inputs != inputs:
        raise PrefnetError(f"The model takes {module.inputs} inputs, but there are {inputs}.")
    return copy.deepcopy(module)


def _made_by(factory: Callable[[int], nn.Module], inputs: int) -> Any:
    # A fixed seed, so that the same function always gives the same results.
    with seeded(0):
        try:
            return factory(inputs)
        except Exception as error:
            raise PrefnetError(f"Making the model for {inputs} inputs failed: {error}") from error
