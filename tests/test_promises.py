"""Promises of the docs that hold across the whole interface."""

import inspect
import warnings

import numpy as np
import pytest
import torch

import prefnet
from prefnet import Preferences, PrefnetError, Problem, Study
from tests.helpers import ROOT
from tests.study import saved_cases

pytestmark = pytest.mark.hasty

POINTS = np.array([[1.0, 4], [2, 3], [4, 1], [3, 2.5]])
TABLE = Problem.from_points(POINTS)
FRAME = {"a": [1, 2, 3, 0], "b": [2, 1, 0, 3], "set": [0, 0, 1, 1], "chosen": [1, 0, 0, 1]}
PEOPLE = prefnet.PreferenceModel.load(
    ROOT / "tests/fixtures/v3-own/pooled.model.json", model=saved_cases.rectified
)
NONSENSE = ["text", -1, 2.5, [], [["a"], None], {"a": None}, object(), float("nan")]
CALLS = [
    (Problem.linear, {"C": np.eye(2), "bounds": (0, 1)}),
    (Problem.from_points, {"Z": POINTS}),
    (Problem.from_table, {"path": FRAME, "maximize": ["a", "b"]}),
    (Problem.from_functions, {"objectives": [sum, max], "bounds": [(0, 1)]}),
    (Problem.from_simulator, {"function": np.sin, "bounds": [(0, 1)] * 2, "names": ["a", "b"]}),
    (Problem.from_simulator, {"function": len, "bounds": {"a": [1]}, "names": ["a", "b"]}),
    (Problem.from_cvxpy, {"objectives": []}),
    (prefnet.load_problem, {"path": "absent.toml"}),
    (prefnet.ranges, {"problem": TABLE}),
    (prefnet.front, {"problem": TABLE}),
    (prefnet.optimize, {"problem": TABLE, "model": torch.nn.Linear(2, 1)}),
    (prefnet.optimize, {"problem": TABLE, "model": PEOPLE}),
    (prefnet.optimize_all, {"problem": TABLE, "model": PEOPLE}),
    (PEOPLE.trained_module, {}),
    (PEOPLE.encode, {"Z": POINTS}),
    (Study, {"problem": TABLE, "method": "tchebycheff"}),
    (Study.load, {"path": "absent.json"}),
    (prefnet.PreferenceModel.load, {"path": "absent.json"}),
    (prefnet.SimulatedDM, {"value": sum}),
    (Preferences.ratings, {"Z": POINTS, "values": [1, 2, 3, 4]}),
    (Preferences.pairs, {"winners": POINTS, "losers": POINTS[::-1]}),
    (Preferences.rankings, {"sets": [POINTS]}),
    (Preferences.choices, {"sets": [POINTS], "chosen": [0]}),
    (Preferences.from_frame, {"frame": FRAME, "choice": "chosen", "set": "set", "maximize": ["a"]}),
    (prefnet.fit, {"data": Preferences.ratings(POINTS, [1, 2, 3, 4]), "max_iter": 1, "members": 1}),
]


@pytest.mark.parametrize(("function", "good"), CALLS, ids=[call[0].__qualname__ for call in CALLS])
def test_a_bad_argument_raises_only_a_prefnet_error(function, good):
    escaped = {}
    for name, parameter in inspect.signature(function).parameters.items():
        for value in () if parameter.kind is parameter.VAR_KEYWORD else NONSENSE:
            try:
                with warnings.catch_warnings(action="ignore"):
                    function(**good | {name: value})
            except PrefnetError:
                pass
            except Exception as error:
                escaped[name] = f"{value!r}: {error!r}"
    assert not escaped


@pytest.mark.parametrize("value", [np.inf, np.float32("inf"), np.float16("-inf")])
def test_infinity_is_no_wish_and_no_limit_in_any_precision(value):
    study = Study(Problem.from_points([[1, 3], [2, 2], [3, 1]]), "reference-point")
    study.ask()
    with pytest.raises(PrefnetError, match="number"):
        study.tell([value, 1])
    with pytest.raises(PrefnetError, match="must be a number"):
        study.limit("f1", value)
