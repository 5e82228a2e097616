import subprocess
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import prefnet
from prefnet import PrefnetError, Problem
from tests.helpers import CASES, simulated

EYE = np.eye(2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Problem.linear([[1, np.nan], [0, 1]]), r"C\[0, 1\] is NaN"),
        (
            lambda: Problem.linear(EYE, sparse.csr_array([[0, np.inf]]), [1]),
            r"A_ub\[0, 1\] is infinite",
        ),
        (lambda: Problem.linear([1, 2]), r"C must be a table.*\(2,\)"),
        (lambda: Problem.linear([[1, 2], [3]]), "rows of equal length"),
        (lambda: Problem.linear([[1, 2]]), "at least two objectives"),
        (lambda: Problem.linear(EYE, [[1, 1, 1]], [1]), "A_ub has 3 columns"),
        (lambda: Problem.linear(EYE, [[1, 1]], [1, 2]), "b_ub has shape"),
        (lambda: Problem.linear(EYE, A_eq=[[1, 1]]), "A_eq and b_eq"),
        (lambda: Problem.linear(EYE, bounds=[(0, 1)] * 3), "each of the 2 variables"),
        (lambda: Problem.linear(EYE, bounds=(0, np.nan)), r"bounds\[0\] is NaN"),
        (lambda: Problem.linear(EYE, integer=[0, 1, 1]), "mask of 2"),
        (lambda: Problem.linear(EYE, sense="mx"), 'Did you mean "max"'),
        (lambda: Problem.linear(EYE, sense=["max"]), "sense has 1 entries"),
        (lambda: Problem.linear(EYE, names=["a", "a"]), '"a" twice'),
        (lambda: Problem.from_points(np.empty((0, 2))), "no rows"),
        (lambda: Problem.from_points([[1, 2], [3, None]]), r"Z\[1, 1\] is NaN"),
        (
            lambda: Problem.from_cvxpy({"a": cp.Variable(), "b": cp.Variable()}),
            '"a" must be cp.Maximize',
        ),
        (
            lambda: Problem.from_functions([sum, lambda x: x], [(0, 1)] * 2),
            '"f2" must return one number',
        ),
        (lambda: Problem.from_functions([sum, lambda x: x[5]], [(0, 1)] * 2), '"f2" failed'),
        (lambda: prefnet.ranges("plan.toml"), "load_problem"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(PrefnetError, match=message):
        build()


def test_a_problem_keeps_its_own_copy_and_stays_sparse():
    costs = sparse.eye_array(2, 100_000, format="csr")
    problem = Problem.linear(costs, sparse.eye_array(100_000), np.ones(100_000))
    costs.data[:] = 7
    assert problem.matrices.costs.data.tolist() == [1, 1]
    assert problem.matrices.region.matrix.nnz == 100_000


def test_a_linear_cvxpy_model_equals_its_matrices():
    plan, extra = (
        cp.Variable((2, 3), nonneg=True, name="plan"),
        cp.Variable(bounds=[0, 2], name="extra"),
    )
    gains = np.random.default_rng(0).integers(-2, 6, (3, 2, 3))
    goals = {
        f"g{i}": cp.Maximize(cp.sum(cp.multiply(gains[i], plan)) - i * extra) for i in range(3)
    }
    problem = Problem.from_cvxpy(
        goals, [cp.sum(plan, axis=1) <= np.array([3, 4]) + extra, plan[0, 1] == 1]
    )
    rows = [[1, 1, 1, 0, 0, 0, -1], [0, 0, 0, 1, 1, 1, -1]]
    costs, bounds = np.c_[gains.reshape(3, 6), [0, -1, -2]], [(0, None)] * 6 + [(0, 2)]
    twin = Problem.linear(costs, rows, [3, 4], [[0, 1, 0, 0, 0, 0, 0]], [1], bounds)
    assert problem.variables[1::5] == ("plan[0,1]", "extra")
    assert prefnet.ranges(problem).nadir == pytest.approx(prefnet.ranges(twin).nadir)
    result = prefnet.solve(problem, simulated(problem), "tchebycheff", rounds=1)
    assert costs @ result.x == pytest.approx(result.z)
    assert plan.value is None


def test_minimum_variance_portfolio():
    variances, w = np.array([1e-4, 4e-4, 9e-4]), cp.Variable(3)
    goals = {
        "return": cp.Maximize(np.array([0.01, 0.02, 0.04]) @ w),
        "risk": cp.Minimize(cp.quad_form(w, np.diag(variances))),
    }
    found = prefnet.ranges(Problem.from_cvxpy(goals, [w >= 0, cp.sum(w) == 1]))
    safest = (1 / variances) / (1 / variances).sum()
    assert found.ideal == pytest.approx([0.04, safest**2 @ variances], rel=1e-5)
    assert found.nadir == pytest.approx([safest @ [0.01, 0.02, 0.04], 9e-4], rel=2e-3)


def test_boolean_cvxpy_variables():
    pick = cp.Variable(3, boolean=True)
    goals = {
        "a": cp.Maximize(np.array([5, 3, 1]) @ pick),
        "b": cp.Maximize(np.array([1, 3, 6]) @ pick),
    }
    problem = Problem.from_cvxpy(goals, [cp.sum(pick) <= 1.5])
    assert (problem.kind, prefnet.ranges(problem).nadir.tolist()) == ("integer linear", [1, 1])


def test_reprs_are_readable_and_escaped():
    problem = Problem.from_points(
        [[1, 2], [2, 1]], names=["<b>cost</b>", "time\x1b[2J"], units=["EUR", ""]
    )
    study = prefnet.Study(problem, "acp")
    for shown in (problem, study.ask(), study.finish()):
        assert "<b>cost</b>" in repr(shown)
        assert "\x1b" not in repr(shown)
        assert "&lt;b&gt;cost" in shown._repr_html_()
        assert "<b>" not in shown._repr_html_()


def test_heavy_libraries_load_only_when_needed():
    script = f"""
import sys
from prefnet.cli import app
app(["--help"], standalone_mode=False)
assert not {{"torch", "cvxpy"}} & set(sys.modules)
app(["inspect", {str(CASES / "constant-term.toml")!r}], standalone_mode=False)
app(["demo", "--method", "tchebycheff"], standalone_mode=False)
assert "torch" not in sys.modules
"""
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (finished.returncode, finished.stderr) == (0, "")


@pytest.mark.parametrize("name", ["solvers.py", "solvers/__init__.py"])
def test_a_users_own_solvers_module_gets_one_message(name):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text("print('ran')")
    Path("script.py").write_text("import prefnet")
    failed = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True)
    last = failed.stderr.splitlines()[-1]
    assert (failed.stdout, failed.stderr.count("Traceback")) == ("", 1)
    assert last.startswith("ImportError")
    assert f"{Path(name.split('/')[0]).resolve()} hides it. Rename yours" in last
