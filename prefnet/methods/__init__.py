"""The methods by name. Those that learn a network live here; the others are in `solvers`."""

import importlib
from dataclasses import fields
from typing import Any

from solvers import checks
from solvers.errors import PrefnetError, listing, quote, suggest
from solvers.methods.base import Method
from solvers.methods.rounds import FEEDBACK
from solvers.problem import Problem

# Imported on demand, since the first two load torch.
_CLASSES = {
    "ensemble": "prefnet.methods.ensemble:Ensemble",
    "ffann": "prefnet.methods.ffann:InteractiveFFANN",
    "tchebycheff": "solvers.methods.tchebycheff:Tchebycheff",
    "acp": "solvers.methods.acp:CuttingPlane",
    "aksoy": "solvers.methods.aksoy:BranchAndBound",
    "cones": "solvers.methods.cones:Cones",
    "reduced-gradient": "solvers.methods.reduced_gradient:ReducedGradient",
    "utopian": "solvers.methods.utopian:UtopianWalk",
}
_GENERAL = ("ensemble", "ffann", "tchebycheff")
_SHARED_OPTIONS = ("feedback", "rounds", "candidates")
NAMES = tuple(_CLASSES)


def method_class(name: str) -> type[Method]:
    module, _, attribute = _CLASSES[checks.one_of(name, "method", NAMES)].partition(":")
    found: type[Method] = getattr(importlib.import_module(module), attribute)
    return found


def methods_for(problem: Problem) -> list[str]:
    """The names of the methods that fit `problem`."""
    return [name for name in NAMES if name in _GENERAL or not method_class(name).unfit(problem)]


def build_method(name: str, problem: Problem, options: dict[str, Any]) -> Method:
    """The method with its options. It takes the shared ones even if it has no use for them."""
    cls = method_class(name)
    if need := cls.unfit(problem):
        raise PrefnetError(
            f"The method {quote(name)} needs {need}. This problem can be solved with "
            f"{listing(methods_for(problem))}."
        )
    known = [field.name for field in fields(cls)]
    options = {option: value for option, value in options.items() if value is not None}
    for option, value in options.items():
        if option == "feedback":
            checks.one_of(value, option, FEEDBACK)
        elif option in _SHARED_OPTIONS:
            checks.whole(value, option)
        elif option not in known:
            raise PrefnetError(
                f"The method {quote(name)} has no option {quote(option)}. {suggest(option, known)}"
            )
    return cls(**{option: value for option, value in options.items() if option in known})
