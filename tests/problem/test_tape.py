"""Values against a plain walk of the tree, and gradients against differences."""

import numpy as np
import pyomo.environ as pyo
import pytest

import prefnet
from solvers.formulas.expression import FUNCTIONS, evaluate
from solvers.formulas.parser import parse_expression
from solvers.formulas.tape import Tape

NAMES = {"x": 0, "y": 1, "d": 2}
DEFINITION = parse_expression("x*y + y/3", NAMES)
TEXTS = [f"{name}(d/2 + x/5)" for name in FUNCTIONS if name not in ("min", "max", "acosh")]
TEXTS += [
    "acosh(2 + d)",
    "min(x, y, 2*d) * max(x, 0.4, y^2)",
    "x^y + 2^d + (x - 3)^3",
    "4",
    "d - x",
]
TEXTS += ["x*y*d*(x + 1)*exp(y) / (1 + abs(x - y))"]


@pytest.mark.parametrize("seed", range(5))
def test_values_and_gradients(seed):
    formulas = [parse_expression(text, NAMES) for text in TEXTS]

    def walked(x):
        return np.array([evaluate(f, np.r_[x, evaluate(DEFINITION, x)]) for f in formulas])

    tape, x = Tape(2, {2: DEFINITION}, formulas), np.random.default_rng(seed).uniform(0.1, 0.9, 2)
    assert tape.values(np.array([x, x / 2])) == pytest.approx(np.array([walked(x), walked(x / 2)]))
    differences = [(walked(x + step) - walked(x - step)) / 2e-6 for step in 1e-6 * np.eye(2)]
    assert tape.jacobian(x) == pytest.approx(np.transpose(differences), abs=1e-6)


def test_an_infinite_slope_spoils_no_other_formula():
    tape = Tape(2, {}, [parse_expression(text, NAMES) for text in ("sqrt(x)", "x + y^2", "log(x)")])
    assert tape.jacobian(np.array([0.0, 3])).tolist() == [[np.inf, 0], [1, 6], [np.inf, 0]]
    assert tape.values(np.array([[0.0, 3]])).tolist() == [[0, 9, -np.inf]]


@pytest.mark.parametrize("zero", ["number", "parameter", "fixed variable"])
def test_a_pyomo_network_may_have_pruned_weights(zero):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), bounds=(0, 1))
    model.p, model.v = pyo.Param(initialize=0, mutable=True), pyo.Var()
    model.v.fix(0)
    nought, (a, b) = {"number": 0.0, "parameter": model.p}.get(zero, model.v), model.x.values()
    grip = pyo.tanh(1.5 * a + nought * b) + pyo.tanh(b - a / 2) + pyo.sin(nought * a) * b
    model.grip = pyo.Objective(expr=grip + pyo.tanh(nought * b), sense=pyo.maximize)
    model.wear = pyo.Objective(expr=a + b)
    a = np.linspace(0, 1, 2001)
    best = (np.tanh(1.5 * a) + np.tanh(1 - a / 2)).max()
    assert prefnet.ranges(prefnet.Problem.from_pyomo(model)).ideal == pytest.approx([best, 0], 1e-6)
