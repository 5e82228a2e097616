"""Random cvxpy and Pyomo models. Each ideal must be the library's own, or the model be refused."""

from __future__ import annotations

import importlib
import re
import warnings
from collections import Counter

import numpy as np

from experiments.common import command_line, print_table, run
from prefnet import PrefnetError, Study

VERDICTS = ("right", "refused", "not proved", "unchecked", "wrong", "traceback")
_SECONDS = 10  # for each solve, since on a few models SCIP never closes its gap
MODELS = {"cvxpy": 1000, "pyomo": 300}


def verdict_on(task: tuple[str, int], seconds: float = _SECONDS) -> tuple[str, str]:
    """One of `VERDICTS`, and why. Its own library cannot solve a model that is unchecked.

    An ideal that is not proved differs from the library's, but is not called exact.
    """
    library, seed = task
    models = importlib.import_module(f"experiments.random_{library}")
    with warnings.catch_warnings(action="ignore"):
        try:
            study = Study(models.problem_of(seed), "tchebycheff", time_limit=seconds)
            found = study.finish().ranges
        except PrefnetError as error:
            return "refused", str(error)
        except Exception as error:
            return "traceback", repr(error)
        optima = models.optima_of(seed)
    if optima is None:
        return "unchecked", ""
    if not np.allclose(found.ideal, optima, rtol=1e-4, atol=1e-4):
        return "wrong" if found.ideal_is_exact else "not proved", f"{found.ideal} for {optima}"
    return "right", ""


if __name__ == "__main__":
    parser = command_line(__doc__, list(MODELS))
    parser.add_argument("--models", type=int, help="of each library; by default 1000 and 300")
    parser.add_argument("--first", type=int, default=0, help="seed")
    arguments = parser.parse_args()
    for name in arguments.parts:
        seeds = range(arguments.first, arguments.first + (arguments.models or MODELS[name]))
        found = run(verdict_on, [(name, seed) for seed in seeds], arguments)
        counts = Counter(verdict for verdict, _ in found.values())
        print_table(name, VERDICTS, [[counts[verdict] for verdict in VERDICTS]])
        causes: dict[tuple[str, str], list[int]] = {}
        for (_, seed), (verdict, cause) in found.items():
            if cause:
                causes.setdefault((verdict, re.sub(r'".*?"', "…", cause)[:110]), []).append(seed)
        rows = [[*key, len(own), own[:3]] for key, own in sorted(causes.items())]
        print_table("Why", ("verdict", "cause", "models", "first seeds"), rows)
