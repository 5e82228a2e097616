"""What the argument `model` means. It is resolved once, and networks are built from the result."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from torch import nn

from prefnet.models.alone import StudyInputs, UtilityNetwork
from prefnet.models.attention import Attention
from prefnet.models.ffann import FFANN
from prefnet.models.logit import Logit
from prefnet.models.mlp import MLP
from prefnet.models.module import ModuleNetwork
from prefnet.models.network import Network
from prefnet.models.shared import SharedNetwork
from prefnet.models.softmin import ConcaveNetwork, MonotoneNetwork
from prefnet.models.utility import Sizes, Utility
from prefnet.torch_state import seeded
from solvers import checks
from solvers.errors import PrefnetError

Architecture = str | nn.Module | Callable[[Any], nn.Module]

PERSONAL = ("concave", "monotone", "ffann")  # built in, with a network for each person
UTILITIES: dict[str, type[Utility]] = {"logit": Logit, "mlp": MLP, "attention": Attention}
NAMES = ("auto", "tastes", *PERSONAL, *UTILITIES)


class TrainedModule(nn.Module):
    """A fitted model as a module. Unlike an architecture, it takes the user's units."""


@dataclass(frozen=True)
class Spec:
    """An architecture, from which networks of any size are built."""

    source: Any  # as the user gave it: a name, a class, a function or a module
    name: str | None  # of a built-in model
    is_utility: bool  # whether it takes whole sets

    @property
    def is_own(self) -> bool:
        return self.name is None

    def shares_weights(self, is_plain: bool) -> bool:
        """Whether everybody has the same trained weights, on data that are plain or are not."""
        is_module = self.is_own and not isinstance(self.source, TrainedModule)
        return self.is_utility or (is_module and not is_plain)

    def build(
        self,
        inputs: int,
        hidden: Sequence[int] | None = None,
        temperature: float = 10.0,
        *,
        tracks: bool = False,
        study: StudyInputs | None = None,
    ) -> Network:
        """One person's network, which shares nothing with the source.

        With `tracks`, a module's running statistics will be trained. A `Utility` gets all of a
        `study`'s inputs, and anything else only the objectives.
        """
        if self.name == "ffann":
            return FFANN(inputs, (6,) if hidden is None else hidden, temperature)
        if hidden is not None:
            raise PrefnetError('hidden applies to model="ffann" only.')
        if self.name is not None:
            checks.one_of(self.name, "model", PERSONAL)
            return ConcaveNetwork(inputs) if self.name == "concave" else MonotoneNetwork(inputs)
        if self.is_utility:
            return UtilityNetwork(self.source, study or StudyInputs(inputs), tracks)
        module = self._module(inputs)
        if isinstance(module, UtilityNetwork):  # as a file has restored it
            return copy.deepcopy(module)
        # Trainers never call `forward`, so a network that has its own is a module like any other.
        if not isinstance(module, Network) or type(module).forward is not Network.forward:
            return ModuleNetwork(inputs, module, tracks)
        if module.inputs != inputs:
            raise PrefnetError(f"The model takes {module.inputs} inputs, but there are {inputs}.")
        return copy.deepcopy(module)

    def build_shared(self, sizes: Sizes, widths: list[int]) -> SharedNetwork:
        """The network that everybody shares, for sets of each of `widths` options."""
        model: Any = self.source if self.name is None else UTILITIES[self.name]
        if _is_factory(model):
            model = partial(model, sizes if self.is_utility else sizes.features + sizes.covariates)
        return SharedNetwork(model, sizes, widths, self.name or "utility")

    def _module(self, inputs: int) -> nn.Module:
        module = self.source
        if _is_factory(module):
            # A fixed seed, so that the same function always gives the same results.
            with seeded(0):
                try:
                    module = module(inputs)
                except Exception as error:
                    raise PrefnetError(
                        f"Making the model for {inputs} inputs failed: {error}"
                    ) from error
        if not isinstance(module, nn.Module):
            raise PrefnetError(
                f"model must be a name, a torch.nn.Module or a function that makes one, "
                f"not {type(module).__name__}."
            )
        return module


def resolve(model: Any, inputs: int) -> Spec:
    """`model` is a name, a module, or a class or function that makes one for so many `inputs`."""
    if isinstance(model, str):
        return Spec(model, checks.one_of(model, "model", NAMES), model in UTILITIES)
    if not _is_factory(model):
        return Spec(model, None, isinstance(model, Utility))
    if isinstance(model, type) and issubclass(model, nn.Module):
        return Spec(model, None, issubclass(model, Utility))
    return Spec(model, None, _makes_utility(model, inputs))


def _is_factory(model: Any) -> bool:
    return callable(model) and not isinstance(model, nn.Module)


class _AskedForSizesError(Exception):
    pass


class _Count(int):
    """A number of inputs that gives away a function which treats it as `Sizes`."""

    def __getattr__(self, name: str) -> Any:
        raise _AskedForSizesError if hasattr(Sizes, name) else AttributeError(name)

    def __getitem__(self, place: Any) -> Any:
        raise _AskedForSizesError  # unpacking comes here too


def _makes_utility(factory: Callable[[Any], Any], inputs: int) -> bool:
    for argument in (inputs, _Count(inputs)):
        try:
            with seeded(0):
                return isinstance(factory(argument), Utility)
        except _AskedForSizesError:
            return True
        except Exception:
            continue  # building it will report the fault
    return False
