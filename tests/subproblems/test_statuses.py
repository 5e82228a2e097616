"""What solvers report is checked, and what is not exact reaches the notes."""

import signal
import subprocess
import sys
import time

import cvxpy as cp
import numpy as np
import pytest
import torch

import prefnet
from prefnet import Problem, Study
from prefnet.benchmark import paper_example
from solvers.errors import TimeLimitError
from solvers.search import tangents
from solvers.subproblems.engines import engine, highs
from tests.helpers import CASES, QUICK, run, simulated

pytestmark = pytest.mark.hasty


def disc():
    x = cp.Variable(2)
    return Problem.from_cvxpy({"a": cp.Maximize(x[0]), "b": cp.Maximize(x[1])}, [cp.norm(x) <= 1])


@pytest.mark.parametrize("status", ["unbounded", "infeasible", "failed"])
def test_a_false_status_gets_a_second_opinion(status, monkeypatch):
    real, truth = highs.maximize, prefnet.ranges(paper_example()).ideal

    def lying(costs, region, start=None, **options):
        is_first = options == {"presolve": "off"} and len(costs) < 20
        return highs.HighsResult(status) if is_first else real(costs, region, start, **options)

    monkeypatch.setattr(highs, "maximize", lying)
    linear = paper_example().matrices
    rows = (linear.region.matrix, linear.region.row_upper)
    assert prefnet.ranges(Problem.linear(linear.costs, *rows)).ideal == pytest.approx(truth)


@pytest.mark.parametrize("is_linear", [True, False])
def test_a_failure_is_not_called_a_time_out(is_linear, monkeypatch):
    def fail(*arguments, **options):
        raise cp.SolverError("Out of order")

    monkeypatch.setattr(cp.Problem, "solve", fail)
    monkeypatch.setattr(
        highs, "maximize", lambda *_, **__: highs.HighsResult("failed", None, "broken")
    )
    problem = Problem.linear(np.eye(2), [[1, 1]], [1]) if is_linear else disc()
    with pytest.raises(prefnet.SolverError, match="failed") as raised:
        prefnet.ranges(problem, time_limit=60)
    assert not isinstance(raised.value, TimeLimitError)


@pytest.mark.parametrize("in_ranges", [True, False])
def test_reduced_accuracy_reaches_the_notes(in_ranges, monkeypatch):
    problem = disc()
    if not in_ranges:
        assert not Study(problem, "tchebycheff").finish().notes
    monkeypatch.setitem(engine._STATUSES, cp.OPTIMAL, "inaccurate")
    Study(problem, "tchebycheff", path="s.json").finish()
    assert sum("accuracy" in n for n in Study.load("s.json", problem=problem).result.notes) == 1


def test_an_unfinished_search_reaches_the_notes(set_effort):
    set_effort(tangent_passes=1)
    problem = paper_example()
    options = QUICK["ensemble"] | {"model": "concave", "trainer": "levenberg-marquardt"}
    assert tangents.UNFINISHED in prefnet.solve(problem, simulated(problem), **options).notes


def test_ctrl_c_stops_scip():
    script = """
import cvxpy as cp, numpy as np
from solvers.subproblems.engines import engine
rows = np.random.default_rng(0).integers(0, 100, (6, 60))
x = cp.Variable(60, boolean=True)
program = cp.Problem(cp.Minimize(cp.norm(rows @ x - rows.sum(axis=1) // 2)))
print(flush=True)
engine.run(program, linear=False)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    restore = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with subprocess.Popen([sys.executable, "-c", restore + script], **pipes) as process:
        process.stdout.readline()
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=120)[1].endswith("KeyboardInterrupt\n")


def test_a_thin_region():
    problem = prefnet.load_problem(CASES / "faults" / "thin-region.toml")
    study = Study(problem, "tchebycheff", rounds=1, candidates=2)
    assert study.ranges.ideal == pytest.approx([0.004833, 2521.55], rel=2e-4)
    assert len(study.ask().options) == 2


@pytest.mark.parametrize("method", ["ensemble", "tchebycheff"])
def test_no_option_is_dominated_by_an_earlier_one(method):
    def second(x):
        g = 1 + 9 * x[1:].mean()
        return g - torch.sqrt(x[0] * g) - x[0] * torch.sin(10 * torch.pi * x[0])

    problem = Problem.from_functions([lambda x: x[0], second], [(0, 1)] * 6, "min")
    person = prefnet.SimulatedDM(lambda z: -(z[..., 0] ** 2 + (z[..., 1] + 0.8) ** 2))
    study, seen = Study(problem, method, **QUICK[method] | {"rounds": 3}), np.empty((0, 2))
    for options in [*(q.options for q in run(study, person)), study.result.z[None]]:
        seen = np.r_[seen, options]
        assert not any((seen < z - 1e-5).all(axis=1).any() for z in options)
