"""prefnet learns what a person prefers, and finds the solution they would like best."""

import importlib
from typing import TYPE_CHECKING, Any

from prefnet import own_solvers  # noqa: F401
from solvers.errors import InfeasibleError, PrefnetError, SolverError, StorageError, UnboundedError

if TYPE_CHECKING:
    from prefnet.benchmark.comparison import compare
    from prefnet.benchmark.people import SimulatedDM
    from prefnet.data.preferences import Preferences
    from prefnet.fitted.model import PreferenceModel
    from prefnet.group.group import Group
    from prefnet.inference.trainers import PolakRibiere
    from prefnet.learning.fitting import fit
    from prefnet.models.utility import Utility
    from prefnet.optimization.optima import optimize, optimize_all
    from prefnet.study.result import Result
    from prefnet.study.study import Study, solve
    from prefnet.study.whole_front import Front, front
    from prefnet.ui.showing import serve, widget
    from solvers.dialogue.question import Question
    from solvers.formats import load_problem
    from solvers.methods.base import Method, Outcome
    from solvers.methods.rounds import RoundMethod
    from solvers.problem import Problem
    from solvers.search.ranges import ranges

__version__ = "0.1.0"
__all__ = [
    "Front",
    "Group",
    "InfeasibleError",
    "Method",
    "Outcome",
    "PolakRibiere",
    "PreferenceModel",
    "Preferences",
    "PrefnetError",
    "Problem",
    "Question",
    "Result",
    "RoundMethod",
    "SimulatedDM",
    "SolverError",
    "StorageError",
    "Study",
    "UnboundedError",
    "Utility",
    "compare",
    "fit",
    "front",
    "load_problem",
    "optimize",
    "optimize_all",
    "ranges",
    "serve",
    "solve",
    "widget",
]

# Loaded on first use, so that `prefnet --help` waits for neither torch nor cvxpy.
_HOMES = {
    "Front": "prefnet.study.whole_front",
    "Group": "prefnet.group.group",
    "Method": "solvers.methods.base",
    "Outcome": "solvers.methods.base",
    "PolakRibiere": "prefnet.inference.trainers",
    "PreferenceModel": "prefnet.fitted.model",
    "Preferences": "prefnet.data.preferences",
    "Problem": "solvers.problem",
    "Question": "solvers.dialogue.question",
    "Result": "prefnet.study.result",
    "RoundMethod": "solvers.methods.rounds",
    "SimulatedDM": "prefnet.benchmark.people",
    "Study": "prefnet.study.study",
    "Utility": "prefnet.models.utility",
    "compare": "prefnet.benchmark.comparison",
    "fit": "prefnet.learning.fitting",
    "front": "prefnet.study.whole_front",
    "load_problem": "solvers.formats",
    "optimize": "prefnet.optimization.optima",
    "optimize_all": "prefnet.optimization.optima",
    "ranges": "solvers.search.ranges",
    "serve": "prefnet.ui.showing",
    "solve": "prefnet.study.study",
    "widget": "prefnet.ui.showing",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    if name in ("benchmark", "models", "plots"):
        return importlib.import_module(f"prefnet.{name}")
    raise AttributeError(f"module 'prefnet' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "benchmark", "models", "plots"]
