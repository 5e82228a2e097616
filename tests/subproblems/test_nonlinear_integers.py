"""Nonlinear problems with whole numbers, against brute force."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
import torch

import prefnet
from prefnet import PrefnetError, Problem, Study
from solvers.formulas.program import Formulas
from tests.helpers import CASES, QUICK, pareto, run, simulated, write


def test_two_gears_are_enumerated():
    problem = prefnet.load_problem(CASES / "faults" / "two-gears.toml")
    pairs = itertools.product(range(12, 41), range(12, 91))
    truth = -pareto([(-abs(large / small - 2.718), -small - large) for small, large in pairs])
    found = prefnet.front(problem)
    assert found.z == pytest.approx(truth[::-1])
    assert (found.is_complete, found.notes) == (True, ())
    assert prefnet.ranges(problem).nadir == pytest.approx([1.718, 119])
    result = prefnet.solve(problem, simulated(problem), "cones")
    assert (result.ranges.nadir_is_exact, result.x.sum()) == (True, result.z[1])


def test_waves_and_constants_in_formulas():
    assert prefnet.ranges(
        prefnet.load_problem(CASES / "faults" / "angle.toml")
    ).ideal == pytest.approx([2, 2])
    text = "tan(pi) + asin(pi/4) + acos(0.1*pi) + atan(pi) + tanh(pi) + ln(pi) + log10(pi) + 2π"
    source = "[variables]\npi = {min = 0.5, max = 0.5}\n"
    source += f'[objectives]\na = {{maximize = "{text}"}}\nb = {{maximize = "log2(pi)"}}'
    truth = np.tan(0.5) + np.arcsin(1 / 8) + np.arccos(0.05) + np.arctan(0.5) + np.tanh(0.5)
    truth += np.log(0.5) + np.log10(0.5) + 2 * np.pi
    assert prefnet.ranges(prefnet.load_problem(write("p.toml", source))).ideal == pytest.approx(
        [truth, -1]
    )


VESSEL = """
[variables]
plates = { min = 1, max = 30, type = "integer" }
bolts = { min = 2, max = 40, type = "integer" }
radius = { min = 1, max = 6 }
[objectives]
volume = { maximize = "radius^2 * plates + 3*sin(bolts)" }
cost = { minimize = "radius * plates * 0.7 + bolts^1.2 + 9/radius" }
[constraints]
holds = "radius * plates <= 2.3 * bolts"
"""


def test_a_mixed_problem_is_searched_and_labelled():
    plates, bolts, radius = np.meshgrid(range(1, 31), range(2, 41), np.linspace(1, 6, 1001))
    z = np.array(
        [radius**2 * plates + 3 * np.sin(bolts), radius * plates * 0.7 + bolts**1.2 + 9 / radius]
    )
    z = z[:, radius * plates <= 2.3 * bolts].T
    study = Study(
        prefnet.load_problem(write("p.toml", VESSEL)), "tchebycheff", rounds=1, candidates=2
    )
    assert study.ranges.ideal == pytest.approx([z[:, 0].max(), z[:, 1].min()], rel=0.005)
    question = study.ask()
    for (p, b, r), option in zip(question.x, question.options, strict=True):
        assert (p % 1, b % 1, r * p <= 2.3 * b + 1e-6) == (0, 0, True)
        assert ((z - option) * [1, -1] / np.ptp(z, axis=0)).min(axis=1).max() < 0.005
    assert "local optima" in study.finish().notes[0]


def test_a_search_in_whole_numbers_comes_near_the_enumerated_front(monkeypatch):
    names = "abcdef"
    source = "[variables]\n" + "".join(
        f'{n} = {{min = 1, max = 6, type = "integer"}}\n' for n in names
    )
    works = "*".join(f"(1 - {0.2 + 0.07 * i:.2f}^{n})" for i, n in enumerate(names))
    source += f'[objectives]\nworks = {{maximize = "{works}"}}\n'
    source += 'cost = {minimize = "3a + b*c + 2d + e + 4f"}\n'
    source += '[constraints]\nroom = "a*b + c + d + e*f <= 40"'
    truth = prefnet.front(prefnet.load_problem(write("p.toml", source))).z
    monkeypatch.setattr(Formulas, "enumerable", 0)
    found = prefnet.front(prefnet.load_problem("p.toml"), points=6)
    assert not found.is_complete
    assert found.z[[0, -1]] == pytest.approx(truth[[0, -1]], rel=0.03)
    for z in found.z:
        assert ((truth - z) * [1, -1] / np.ptp(truth, axis=0)).min(axis=1).max() < 0.02


def test_cvxpy_and_torch_models_with_integers():
    x = cp.Variable(2, integer=True, bounds=[0, 4], name="x")
    by_cvxpy = Problem.from_cvxpy(
        [cp.Maximize(cp.sum_squares(x)), cp.Minimize(cp.sum(x))], [x[0] <= 3]
    )
    goals = [lambda x: (x**2).sum(), torch.sum]
    by_torch = Problem.from_functions(goals, [(0, 3.5), (0, 4)], ["max", "min"], integer=True)
    for problem in (by_cvxpy, by_torch):
        assert prefnet.front(problem).z[:, 0].tolist() == [25, 20, 17, 16, 9, 4, 1, 0]
    study = Study(by_cvxpy, **QUICK["ensemble"])
    run(study, prefnet.SimulatedDM(lambda z: z[..., 0]))
    assert study.result.variables["x"].tolist() == [3, 4]


def test_no_whole_solution_is_called_infeasible():
    source = VESSEL.replace("max = 6 }", 'max = 6, type = "integer" }') + 'odd = "radius^2 = 2"'
    with pytest.raises(prefnet.InfeasibleError, match='"odd"'):
        prefnet.ranges(prefnet.load_problem(write("p.toml", source)))


def loss(v):
    return (1 - v[0]) ** 2 + 3 * np.sum(v[1:])


@pytest.mark.parametrize(
    "function",
    [
        loss,
        lambda x: loss(x.numpy()),
        lambda x: torch.tensor(loss(x.detach().numpy())),
        lambda x: x[0] ** 2 + 1e-3 * x[5].item(),
        lambda x: x.sum() * float(np.exp(x[2].item())),
    ],
)
def test_a_cut_gradient_points_to_from_simulator(function):
    with pytest.raises(PrefnetError, match=r'"loss".*from_simulator') as raised:
        Problem.from_functions({"cost": lambda x: x[0], "loss": function}, [(0, 1)] * 6, "min")
    assert "detach()" not in str(raised.value)


def test_kinks_constants_and_single_precision_are_not_cut_gradients():
    goals = [lambda x: (x - 0.618).abs().max(), lambda x: (50 + x.float().sin()).sum()]
    goals += [lambda x: torch.tensor(1.0), lambda x: (300 * x).sin().sum() + x.floor().sum()]
    assert len(Problem.from_functions(goals, [(0, 1)] * 60).objectives) == 4


def test_a_convex_model_keeps_to_its_domain():
    n = cp.Variable(2, integer=True, bounds=[-2, 5])
    goals = {"gain": cp.Maximize(cp.log(n[0])), "cost": cp.Minimize(cp.inv_pos(n[1]) + cp.sum(n))}
    problem = Problem.from_cvxpy(goals, [])
    found = prefnet.front(problem)
    assert found.z == pytest.approx(np.array([(np.log(a), a + 2) for a in range(5, 0, -1)]))
    assert found.is_complete
    with pytest.raises(prefnet.SolverError, match="undefined or infinite"):
        prefnet.front(problem, solver="SCIP")


def test_a_curved_front_by_a_solver_is_not_called_whole():
    n = cp.Variable(2, integer=True, bounds=[1, 4])
    goals = {"gain": cp.Maximize(cp.sum(n)), "cost": cp.Minimize(cp.sum_squares(n))}
    found = prefnet.front(Problem.from_cvxpy(goals, []), solver="SCIP")
    assert found.z.tolist() == [[8, 32], [7, 25], [6, 18], [5, 13], [4, 8], [3, 5], [2, 2]]
    assert not found.is_complete
