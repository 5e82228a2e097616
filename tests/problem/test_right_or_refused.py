"""Nothing in another library's model is let through unread."""

import importlib
import json
import pkgutil
from pathlib import Path

import cvxpy as cp
import numpy as np
import optuna
import pyomo.environ as pyo
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Choice
from pyomo.dae import ContinuousSet, DerivativeVar

import prefnet
from experiments import random_cvxpy
from experiments.other_libraries import verdict_on
from prefnet import PrefnetError, Problem, SolverError, Study
from prefnet.ui.web.downloads import result_csv
from solvers.adapters import cvxpy_constraints, pyomo_forms
from solvers.statements.program import LinearProgram
from solvers.statements.region import Region

pytestmark = pytest.mark.filterwarnings("ignore::cvxpy.utilities.warn.CvxpyDeprecationWarning")


@pytest.mark.parametrize(("library", "count"), [("cvxpy", 12), ("pyomo", 20)])
def test_random_models_have_their_librarys_optima(library, count):
    verdicts = {seed: verdict_on((library, seed), seconds=1) for seed in range(count)}
    assert not {seed: own for seed, own in verdicts.items() if own[0] in ("wrong", "traceback")}
    assert sum(verdict == "right" for verdict, _ in verdicts.values()) > count / 2


@pytest.mark.parametrize("seed", [5054, 5146, 5354])
def test_models_that_cvxpy_itself_bounds_or_evaluates_wrongly(seed):
    assert verdict_on(("cvxpy", seed)) == ("right", "")


@pytest.mark.parametrize("seed", [136, 824])
def test_an_optimum_at_another_objectives_pole_is_right_or_not_called_exact(seed):
    assert verdict_on(("cvxpy", seed))[0] in ("right", "not proved")


def test_every_constraint_class_of_cvxpy_is_taken_or_refused():
    def below(kind):
        return {own for child in kind.__subclasses__() for own in (child, *below(child))}

    for module in pkgutil.walk_packages(cp.constraints.__path__, "cvxpy.constraints."):
        importlib.import_module(module.name)
    classes = {c.__name__ for c in below(cp.Constraint) if c.__module__.startswith("cvxpy.")}
    assert classes - {"Cone"} <= {*cvxpy_constraints.TAKEN, *cvxpy_constraints.REFUSED}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", random_cvxpy.CONES)
def test_a_cones_excess_says_what_a_solver_says(name):
    x, point = cp.Variable(9), cp.Parameter(9)
    cone = random_cvxpy.CONES[name](x[:3], cp.reshape(x[3:], (2, 3), order="C"))
    program = cp.Problem(cp.Minimize(0), [cone, x == point])
    found = []
    for point.value in np.random.default_rng(0).normal(2, np.linspace([0.3] * 9, [3] * 9, 30)):
        program.solve(cp.CLARABEL)
        x.value = point.value
        found.append(program.status == cp.OPTIMAL)
        assert (cvxpy_constraints.excess(cone).max() <= 0) == found[-1]
    assert 0 < sum(found) < 30


def ideal_of(goals, rows):
    return prefnet.ranges(Problem.from_cvxpy(goals, rows)).ideal


@pytest.mark.parametrize(
    ("limit", "sign", "ideal"),
    [
        (lambda x: cp.FiniteSet(x, [0, 2, 5]), 1, [5, 5]),
        (lambda x: cp.NonPos(cp.sum(x) - 4), 1, [4, 4]),
        (lambda x: cp.ExpCone(x[0], cp.Constant(1), x[1]), -1, [2, -1]),
        (lambda x: cp.PowCone3D(x[1], cp.Constant(1), x[0], 0.5), -1, [3, 0]),
        (lambda x: x <= np.array([3, np.inf]), 1, [3, 9]),
    ],
)
def test_constraints_on_integers(limit, sign, ideal):
    x = cp.Variable(2, integer=True, bounds=[0, 9])
    assert ideal_of([cp.Maximize(x[0]), cp.Maximize(sign * x[1])], [limit(x)]).tolist() == ideal


def test_a_finite_set_of_continuous_variables_is_not_relaxed():
    y = cp.Variable(2, bounds=[0, 9])
    rows = [cp.FiniteSet(y, [0, 2, 5]), cp.sum(y) <= 9]
    problem = Problem.from_cvxpy([cp.Maximize(y[0]), cp.Maximize(y[1])], rows)
    assert sorted(Study(problem, "tchebycheff").finish().x) == pytest.approx([2, 5])


@pytest.mark.parametrize("order", [1, "inf"])
def test_a_norm_keeps_its_shape(order):
    x = cp.Variable((2, 2))
    rows = [cp.norm(x, order, axis=1, keepdims=True) <= np.array([[1.0], [5.0]])]
    assert ideal_of([cp.Maximize(x[0, 0]), cp.Maximize(x[1, 0])], rows) == pytest.approx([1, 5])


def test_bounds_count_as_they_were_and_the_users_variables_are_left_alone():
    top = np.array([1.0, 2.0])
    x = cp.Variable(2, bounds=[np.zeros(2), top])
    problem = Problem.from_cvxpy([cp.Maximize(x[0]), cp.Maximize(x[1])], [cp.norm(x) <= 9])
    top[:] = 0.5
    assert prefnet.ranges(problem).ideal == pytest.approx([1, 2], abs=1e-6)
    assert x.value is None


class Homemade(cp.constraints.Inequality):
    pass


@pytest.mark.parametrize(
    ("limit", "name"),
    [
        (lambda v, t: cp.perspective(cp.square(v[0]), cp.Variable(nonneg=True)) <= 4, "perspect"),
        (lambda v, t: cp.suppfunc(t, [cp.norm(t) <= 1])(v) <= 2, "SuppFunc"),
        (lambda v, t: cp.transforms.indicator([v <= 2]) <= 0, "indicator"),
        (
            lambda v, t: partial_optimize(cp.Problem(cp.Minimize(cp.sum(t)), [v <= t]), [t]) <= 2,
            "PartialProblem",
        ),
        (lambda v, t: Homemade(v, t), "Homemade"),
        (lambda v, t: v <= np.array([1, -np.inf]), "infinite"),
    ],
)
def test_what_is_not_read_is_refused_by_name(limit, name):
    v = cp.Variable(2)
    with pytest.raises(PrefnetError, match=f'"mine".*{name}'):
        ideal_of([cp.Maximize(v[0]), cp.Maximize(v[1])], {"mine": limit(v, cp.Variable(2))})


def square():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(64), bounds=(0, 1))
    model.f = pyo.Objective(expr=model.x[0], sense=pyo.maximize)
    model.g = pyo.Objective(expr=model.x[1], sense=pyo.maximize)
    return model


def test_a_mistranslation_is_caught_by_the_models_own_library(monkeypatch):
    monkeypatch.setattr(Region, "with_rows", lambda region, *rows: region)
    x, model = cp.Variable(2, bounds=[0, 9]), square()
    model.mine = pyo.Constraint(expr=model.x[0] <= 0.5)
    problems = {
        "cvxpy": Problem.from_cvxpy([cp.Maximize(x[0]), cp.Minimize(x[1])], {"mine": x[0] <= 4}),
        "Pyomo": Problem.from_pyomo(model),
    }
    monkeypatch.undo()
    for library, problem in problems.items():
        with pytest.raises(SolverError, match=f'misread "mine": by {library}'):
            prefnet.ranges(problem)


def logic(model):
    model.on = pyo.BooleanVar([1, 2])
    model.one = pyo.LogicalConstraint(expr=pyo.exactly(1, model.on[1], model.on[2]))
    pyo.TransformationFactory("core.logical_to_linear").apply_to(model)


def derivative(model):
    model.t = ContinuousSet(bounds=(0, 1))
    model.s = pyo.Var(model.t)
    model.rate = DerivativeVar(model.s)
    model.ode = pyo.Constraint(model.t, rule=lambda m, t: m.rate[t] == m.x[0])
    pyo.TransformationFactory("dae.finite_difference").apply_to(model, nfe=3)


@pytest.mark.parametrize(
    ("change", "kind"),
    [
        (logic, "mixed-integer linear"),
        (derivative, "linear"),
        (lambda m: m.add_component("again", pyo.Reference(m.f)), "linear"),
        (lambda m: m.add_component("c", pyo.Constraint(expr=pyo.prod(m.x.values()) >= 0.5)), "non"),
    ],
)
def test_pyomo_models_that_pyomo_can_solve_are_read(change, kind):
    change(model := square())
    problem = Problem.from_pyomo(model)
    assert (problem.kind.startswith(kind), len(problem.objectives)) == (True, 2)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (lambda m: pyo.Constraint(expr=m.x[0] <= m.unset), '"mine" cannot be read: "unset" has no'),
        (lambda m: pyo.Constraint(expr=m.unset * m.x[0] <= 1), '"mine" cannot be read: "unset"'),
        (lambda m: pyo.Constraint(expr=pyo.inequality(m.x[1], m.x[0], 5)), '"mine" cannot be read'),
        (lambda m: pyo.Var(bounds=(0, m.unset)), 'A bound of "mine"'),
        (
            lambda m: pyo.Suffix(direction=pyo.Suffix.EXPORT, initialize=[(m.x[0], 1)]),
            '"mine", a Suffix',
        ),
    ],
)
def test_a_faulty_pyomo_part_is_named(part, message, caplog):
    model = square()
    model.unset = pyo.Param(mutable=True)
    model.mine = part(model)
    with pytest.raises(PrefnetError, match=message):
        Problem.from_pyomo(model)
    assert not caplog.records


def pond(seasons):
    """A pond's stock, in which each season's expression uses the last one three times."""
    model = pyo.ConcreteModel()
    model.share = pyo.Var(bounds=(0, 0.4))
    model.stock = pyo.Expression(range(seasons + 1))
    model.stock[0] = 0.5
    for season in range(seasons):
        stock = model.stock[season]
        model.stock[season + 1] = (1 - model.share) * stock + 0.5 * stock * (1 - stock)
    catch = model.share * sum(model.stock[season] for season in range(seasons))
    model.taken = pyo.Objective(expr=catch, sense=pyo.maximize)
    model.left = pyo.Objective(expr=model.stock[seasons], sense=pyo.maximize)
    return model


def test_shared_steps_are_read_once_and_keep_their_values_and_gradients():
    def by_hand(share, seasons=60):
        stocks = [0.5]
        for _ in range(seasons):
            stocks.append((1 - share) * stocks[-1] + 0.5 * stocks[-1] * (1 - stocks[-1]))
        return np.array([share * sum(stocks[:-1]), stocks[-1]])

    stored = Problem.from_pyomo(pond(60)).stored()
    assert sum(len(text) for _, text in stored.program.definitions) < 60 * 200
    program = Problem.restored(stored).program
    assert program.objective_values(np.array([0.3])) == pytest.approx(by_hand(0.3))
    slopes = by_hand(0.3 + 1e-20j).imag * 1e20
    assert program.jacobian(np.array([0.3]))[:, 0] == pytest.approx(slopes)
    ideal = prefnet.ranges(Problem.from_pyomo(pond(8))).ideal
    assert ideal == pytest.approx([1.1292, 0.99294], abs=1e-4)


def test_shared_parts_leave_a_model_linear_or_convex():
    model = square()
    level = model.x[0]
    for step in range(1, 60):
        level = 0.25 * level + model.x[step] + level / 4
    model.c = pyo.Constraint(expr=level <= 1)
    problem = Problem.from_pyomo(model)
    assert isinstance(problem.program, LinearProgram)
    assert problem.matrices.region.matrix.toarray()[0, :60] == pytest.approx(0.5 ** np.r_[59:-1:-1])
    model.risk = pyo.Expression(expr=sum(x**2 for x in model.x.values()))
    model.limits = pyo.Constraint(range(2), rule=lambda m, i: m.risk + m.x[i] <= 1)
    assert Problem.from_pyomo(model).kind == "convex"


def test_a_study_knows_its_pyomo_model_however_that_was_translated(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(pyomo_forms, "_LARGEST_REPEATED", np.inf)
        Study(Problem.from_pyomo(pond(4)), "tchebycheff", path="s.json")
    assert "definitions" not in json.loads(Path("s.json").read_text())["problem"]["program"]
    assert Study.load("s.json", problem=Problem.from_pyomo(pond(4))).ask().kind == "choice"
    with pytest.raises(PrefnetError, match="differs"):
        Study.load("s.json", problem=Problem.from_pyomo(pond(5)))


@pytest.mark.skipif(not hasattr(optuna.Trial, "set_constraint"), reason="needs Optuna 5")
def test_a_trial_that_sets_no_constraint_is_feasible():
    study = optuna.create_study(directions=["minimize", "minimize"])
    for a, b, memory in [(1, 9, None), (5, 5, -1), (9, 1, None), (0, 0, 3)]:
        trial = study.ask()
        if memory is not None:
            trial.set_constraint("memory", memory)
        study.tell(trial, [a, b])
    front = prefnet.front(Problem.from_optuna(study))
    assert front.x.ravel().tolist() == [trial.number for trial in study.best_trials] == [0, 1, 2]
    assert front.notes == (
        "Trials left out, as unfinished, infeasible or not finite: 1 (trial 3).",
    )


def test_a_pymoo_choice_is_exported_as_its_option():
    class Beam(ElementwiseProblem):
        name = "beam"

        def _evaluate(self, x, out, *args, **kwargs):
            out["F"] = [x["width"], -x["width"]]

    problem = Problem.from_pymoo(Beam(vars={"width": Choice(options=[16, 32, 64])}, n_obj=2), 10)
    result = Study(problem, "tchebycheff").finish()
    assert (problem.name, result.to_dict()["x"]) == ("beam", {"width": 32})
    assert result_csv(result).splitlines()[-1] == "variable,width,32,"
