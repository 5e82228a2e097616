"""The methods by name. Those that learn a network live here; the others are in `solvers`."""

import copy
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
    "reference-point": "solvers.methods.reference_point:ReferencePoint",
    "nimbus": "solvers.methods.nimbus:Nimbus",
    "acp": "solvers.methods.acp:CuttingPlane",
    "aksoy": "solvers.methods.aksoy:BranchAndBound",
    "cones": "solvers.methods.cones:Cones",
    "reduced-gradient": "solvers.methods.reduced_gradient:ReducedGradient",
    "utopian": "solvers.methods.utopian:UtopianWalk",
}
_GENERAL = ("ensemble", "ffann", "tchebycheff")
_SHARED_OPTIONS = ("feedback", "rounds", "candidates")
NAMES = tuple(_CLASSES)


def method_class(name: str) -> type[Method[Any]]:
    module, _, attribute = _CLASSES[checks.one_of(name, "method", NAMES)].partition(":")
    found: type[Method[Any]] = getattr(importlib.import_module(module), attribute)
    return found


def methods_for(problem: Problem) -> list[str]:
    """The names of the methods that fit `problem`."""
    return [
        name
        for name in NAMES
        if not _lacks(name, problem) and (name in _GENERAL or not method_class(name).unfit(problem))
    ]


def _lacks(name: str, problem: Problem) -> str | None:
    """What a built-in method needs of a table's columns."""
    if name in NAMES and name != "ensemble" and problem.program.traits:
        return "a table without categories or free numbers"
    if name in NAMES and name not in _GENERAL and problem.has_features:
        return "a table without blanks"
    return None


def name_of(method: Any) -> str:
    """A built-in method's name, or the name of the class of the user's own."""
    if isinstance(method, str):
        return checks.one_of(method, "method", NAMES)
    cls = method if isinstance(method, type) else type(method)
    if not issubclass(cls, Method):
        raise PrefnetError(
            f"method must be one of {listing(NAMES)} or a prefnet.Method, not {cls.__name__}."
        )
    built_in = {path: name for name, path in _CLASSES.items()}
    return built_in.get(f"{cls.__module__}:{cls.__name__}", cls.__name__)


def build_method(method: Any, problem: Problem, options: dict[str, Any]) -> Method[Any]:
    """A name, a class or an instance, with `options` set. Any method takes the shared ones."""
    name = name_of(method)
    given = method_class(method) if isinstance(method, str) else method
    if need := _lacks(name, problem) or given.unfit(problem):
        raise PrefnetError(
            f"The method {quote(name)} needs {need}. This problem can be solved with "
            f"{listing(methods_for(problem))}."
        )
    known = [field.name for field in fields(given)]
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
    return _with_options(given, {o: value for o, value in options.items() if o in known})


def _with_options(given: Any, options: dict[str, Any]) -> Method[Any]:
    method: Method[Any] = given
    if isinstance(given, type):
        try:
            method = given(**options)
        except TypeError as error:
            name = quote(given.__name__)
            raise PrefnetError(f"Cannot make the method {name}: {error}.") from error
    elif options:
        # dataclasses.replace would fail on a subclass with an __init__ of its own.
        method = copy.copy(method)
        vars(method).update(options)
        getattr(method, "__post_init__", lambda: None)()
    return method
