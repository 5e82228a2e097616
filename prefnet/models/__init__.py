"""Value networks as torch modules, each a batch of models."""

import importlib
import os
import sys
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import nn

from prefnet.models.ffann import FFANN
from prefnet.models.module import ModuleNetwork
from prefnet.models.network import Network
from prefnet.models.softmin import ConcaveNetwork, MonotoneNetwork
from solvers import checks
from solvers.errors import PrefnetError, quote

__all__ = ["FFANN", "ConcaveNetwork", "MonotoneNetwork"]

Architecture = str | nn.Module | Callable[[int], nn.Module]
NAMES = ("concave", "monotone", "ffann")


def build_network(
    model: Architecture, inputs: int, hidden: Sequence[int] | None = None, temperature: float = 10.0
) -> Network:
    """The network for a name, a module, or a function from the number of inputs to a module."""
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
    if not isinstance(module, Network):
        return ModuleNetwork(inputs, module)
    if module.inputs != inputs:
        raise PrefnetError(f"The model takes {module.inputs} inputs, but there are {inputs}.")
    return module


def named_architecture(name: str) -> Architecture:
    """A built-in name as it is, or what "module:attribute" imports from the working directory."""
    module, colon, attribute = name.partition(":")
    if not colon:
        return name
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found: Architecture = getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, ValueError, SyntaxError) as error:
        raise PrefnetError(f"Cannot load the architecture {quote(name)}: {error}.") from None
    return found


def _made_by(factory: Callable[[int], nn.Module], inputs: int) -> Any:
    # A fixed seed, so that the same function always gives the same results.
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        try:
            return factory(inputs)
        except Exception as error:
            raise PrefnetError(f"Making the model for {inputs} inputs failed: {error}") from error
