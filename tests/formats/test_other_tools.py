"""LP and MPS files as other tools write them."""

import subprocess
import sys

import highspy
import numpy as np
import pulp
import pyomo.environ as pyo
import pytest
from scipy import optimize

import prefnet
from prefnet import PrefnetError, load_problem
from tests.helpers import CASES, write

BOXES = [(0, 9), (-4, 3), (-7, -2), (0, 1), (2, 2), (0, None), (None, 4), (None, None)]


class Model:
    """Maximise or minimise `costs` x + 3. Rows of both senses keep every variable within ±20."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.boxes = [BOXES[i] for i in rng.permutation(8)[:5]]
        self.integer, self.sign = rng.random(5) < 0.4, int(rng.choice([-1, 1]))
        self.costs = rng.integers(-40, 40, 5) / 8
        inside = [high if high is not None else 0 for _, high in self.boxes]
        self.rows = np.r_[rng.integers(1, 40, (3, 5)) * rng.choice([-1, 1], (3, 5)) / 8, np.eye(5)]
        values = self.rows @ inside
        self.lower = np.r_[-np.inf, values[1] - 3, values[2], [-20] * 5]
        self.upper = np.r_[values[0] + 5, np.inf, values[2], [20] * 5]
        self.ends = np.array(self.boxes, dtype=float).T
        self.ends = np.where(np.isnan(self.ends), [[-np.inf], [np.inf]], self.ends)

    def best(self, costs):
        rows = optimize.LinearConstraint(self.rows, self.lower, self.upper)
        options = {"constraints": rows, "integrality": self.integer, "bounds": tuple(self.ends)}
        return -optimize.milp(-costs, options={"mip_rel_gap": 0}, **options).fun

    def highs(self, path):
        model = highspy.Highs()
        model.silent()
        x = [
            (model.addIntegral if whole else model.addVariable)(*ends, name=f"x{j}")
            for j, (ends, whole) in enumerate(zip(self.ends.T, self.integer, strict=True))
        ]
        for i, row in enumerate(self.rows):
            model.addRow(self.lower[i], self.upper[i], 5, np.arange(5), row)
            model.passRowName(i, f"row{i}")
        sense = highspy.ObjSense.kMaximize if self.sign > 0 else highspy.ObjSense.kMinimize
        model.setObjective(sum(c * v for c, v in zip(self.costs, x, strict=True)) + 3, sense)
        model.writeModel(path)
        return "obj" if path.endswith("lp") else "Obj", "x1", 3

    def pulp(self, path):
        model = pulp.LpProblem("plan", pulp.LpMaximize if self.sign > 0 else pulp.LpMinimize)
        x = [
            pulp.LpVariable(f"x{j}", *box, "Integer" if whole else "Continuous")
            for j, (box, whole) in enumerate(zip(self.boxes, self.integer, strict=True))
        ]
        model += pulp.lpDot(self.costs.tolist(), x), "goal"
        for i, row in enumerate(self.rows.tolist()):
            if np.isfinite(self.upper[i]):
                model += pulp.lpDot(row, x) <= self.upper[i], f"row{i}"
            if np.isfinite(self.lower[i]):
                model += pulp.lpDot(row, x) >= self.lower[i], f"low{i}"
        (model.writeLP if path.endswith("lp") else model.writeMPS)(path)
        return "goal", "x1", 0

    def pyomo(self, path):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(
            range(5),
            bounds=lambda _, j: self.boxes[j],
            domain=lambda _, j: pyo.Integers if self.integer[j] else pyo.Reals,
        )
        sums = [sum(row[j] * model.x[j] for j in range(5)) for row in (self.costs, *self.rows)]
        model.goal = pyo.Objective(expr=sums[0] + 3, sense=-self.sign)
        for i, limits in enumerate(zip(self.lower.tolist(), self.upper.tolist(), strict=True)):
            model.add_component(f"row{i}", pyo.Constraint(expr=(limits[0], sums[i + 1], limits[1])))
        model.write(path, io_options={"symbolic_solver_labels": True})
        return "goal", "x(1)", 3


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("tool", ["highs", "pulp", "pyomo"])
def test_random_models_read_back_with_the_same_optima(tool, suffix):
    for model in map(Model, range(8)):
        goal, variable, constant = getattr(model, tool)(f"m.{suffix}")
        names = {"maximize": ["row0"], "minimize": [variable]}
        names["maximize" if model.sign > 0 else "minimize"].append(goal)
        problem = load_problem(f"m.{suffix}", **names)
        ideal = dict(
            zip((o.name for o in problem.objectives), prefnet.ranges(problem).ideal, strict=True)
        )
        assert ideal == pytest.approx(
            {
                goal: model.sign * model.best(model.sign * model.costs) + constant,
                "row0": model.best(model.rows[0]),
                variable: -model.best(-np.eye(5)[1]),
            },
            abs=1e-5,
        )


@pytest.mark.parametrize(
    ("name", "ideal", "nadir"),
    [
        ("hyphen-names.lp", (23, 16), (44, 37)),
        ("two-bounds.mps", (1, 3, -2), (1, 3, -2)),
        ("pulp-sense.mps", (60, 48), (36, 12)),
    ],
)
def test_dialects(name, ideal, nadir):
    found = prefnet.ranges(load_problem(CASES / "faults" / name))
    assert [*found.ideal, *found.nadir] == pytest.approx([*ideal, *nadir])


def lp(first, second, rest):
    text = f"Maximize multi-objectives\n a:\n {first}\n b:\n {second}\nSubject To\n {rest}\nEnd"
    return load_problem(write("m.lp", text))


@pytest.mark.parametrize(
    ("parts", "variables"),
    [
        (("3x+2y", "x-y", "x+y<=4"), ("x", "y")),
        (("x", "y", "c: x-y<=4"), ("x", "y")),
        (("2 a-b", "- c-d", "up-1: a-b + c-d <= 1e-3"), ("a-b", "c-d")),
        (("x[a-1]", "x(b,-2)", "x[a-1]+x(b,-2)<=4"), ("x[a-1]", "x(b,-2)")),
        (("a + b", "a-b", "a + b <= 3\nBounds\n -1 <= a-b <= 4"), ("a", "b", "a-b")),
    ],
)
def test_signs_inside_words(parts, variables):
    assert lp(*parts).variables == variables


def test_an_ambiguous_word_is_refused():
    with pytest.raises(PrefnetError, match='line 5: "a-b" could be one name or a subtraction'):
        lp("a + b", "a-b", "a + b <= 3")


def test_a_file_with_one_objective(cli):
    write("m.lp", "Max\n profit: 3 a + 5 b\nst\n cap: a + b <= 4\n waste: 2 b <= 6\nEnd")
    assert "--maximize" in cli("inspect", "m.lp").err
    assert 'Did you mean "waste"' in cli("inspect", "m.lp", "--minimize", "a,wast").err
    found = prefnet.ranges(load_problem("m.lp", maximize=["profit"], minimize=["waste"]))
    assert [*found.ideal, *found.nadir] == pytest.approx([18, 0, 12, 6])


def test_contradictory_bounds_and_infinite_demands_are_refused():
    text = (CASES / "faults" / "two-bounds.mps").read_text()
    with pytest.raises(PrefnetError, match='line 21: "y" has another UP bound'):
        load_problem(write("m.mps", text.replace(" UP B z", " UP B y")))
    with pytest.raises(prefnet.InfeasibleError, match='"c"'):
        lp("x", "y", "c: x + y >= 1e30")


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_a_vlp_file_that_declares_millions_of_columns():
    write("m.vlp", "p vlp max 1 5000000 0 100 0\nj 4999999 d 0 2\no 1 4999999 3\no 2 4999999 -1\ne")
    script = """
import resource, prefnet
resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))
print(*prefnet.ranges(prefnet.load_problem("m.vlp")).ideal[:3])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "6.0 0.0 0.0\n"


@pytest.mark.parametrize("row", ["kiln_0 + kiln_1- Rgfirings", "kiln_0+ 1 kiln_1- Rgfirings"])
def test_a_range_as_docplex_writes_it(row):
    text = f"""Maximize multi-objectives
 margin: Priority=1 Weight=1 AbsTol=0 RelTol=0
       7 kiln_0 + 3 kiln_1
 smoke: Priority=1 Weight=-1 AbsTol=0 RelTol=0
       5 kiln_0 + kiln_1
Subject To
 firings: {row} = 8
Bounds
 kiln_0 <= 5
 kiln_1 <= 6
 -5 <= Rgfirings <= 0
Generals
 kiln_0 kiln_1
End"""
    found = prefnet.ranges(prefnet.load_problem(write("kilns.lp", text)))
    assert (found.ideal.tolist(), found.nadir.tolist()) == ([44, 3], [9, 28])
